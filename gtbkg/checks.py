"""Settings that check themselves. A field has the name of the user's parameter, for the messages."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from gtbkg.errors import ParameterError

Value = TypeVar("Value")


@dataclass(frozen=True)
class Checked:
    """Fields declared with `within` or `one_of` are checked when the object is made."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value, choices = getattr(self, item.name), item.metadata.get("choices")
            if choices and value not in choices:
                raise rejection(item.name, value, f"one of {'|'.join(choices)}")
            if "range" in item.metadata and isinstance(value, int | float):
                check_range(item.name, value, *item.metadata["range"])


# Any: like `dataclasses.field`, these stand in for a default of the field's own type.
def within(low: float, high: float = math.inf, default: float | None = None) -> Any:
    return field(default=default, metadata={"range": (low, high)})


def one_of(default: str, *others: str) -> Any:
    return field(default=default, metadata={"choices": (default, *others)})


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        ends = ":".join(f"{end:.10g}" if math.isfinite(end) else "" for end in (low, high))
        hint = f"; it is a fraction, so {value:g}% is {value / 100:g}" if high <= 1 < value else ""
        raise rejection(name, f"{value:.12g}", f"a value in the range {ends}{hint}")


def rejection(name: str, value: object, wanted: str) -> ParameterError:
    shown = " ".join(str(value).split())
    shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
    return ParameterError(f"{name}={shown} is not allowed. Give {wanted}.")


def required(name: str, value: Value | None, reason: str) -> Value:
    if value is None:
        raise ParameterError(f"{name} is needed {reason}. Give it a value.")
    return value


def given(**values: object) -> list[str]:
    """The names of those that have a value."""
    return [name for name, value in values.items() if value is not None]


def otherwise(value: Value | None, default: Value) -> Value:
    return default if value is None else value
