"""Dataclasses of a tool's parameters, which check their values when they are made.

A field has the name of the user's parameter. Its declaration is the one place that gives the
parameter's unit, or any special way of reading it, to both the command line and the Python API.
"""

import math
from collections.abc import Callable
from dataclasses import Field, dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

from gtbkg.errors import ParameterError

Value = TypeVar("Value")


class Declaration(NamedTuple):
    """What a dataclass field says of its parameter, beyond its type and its default."""

    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    # Any: it takes whatever the user gave, and returns the field's own type.
    reader: Callable[[Any], Any] | None = None
    may_be_text: bool = False
    takes_edges: bool = True

    @classmethod
    def of(cls, item: Field[Any]) -> "Declaration":
        """Return a field's declaration, which is empty for a plain field."""
        found: Declaration = item.metadata.get("declaration", cls())
        return found


@dataclass(frozen=True)
class Checked:
    """Fields declared with `within` or `one_of` are checked when the object is made."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value, declared = getattr(self, item.name), Declaration.of(item)
            if declared.choices and value not in declared.choices:
                raise rejection(item.name, value, f"one of {'|'.join(declared.choices)}")
            if declared.limits and isinstance(value, int | float):
                check_range(item.name, value, *declared.limits)


# Any: like `dataclasses.field`, these stand in for a default of the field's own type.
def within(
    low: float,
    high: float = math.inf,
    default: float | None = None,
    unit: str = "",
    reader: Callable[[Any], Any] | None = None,
) -> Any:
    """Declare a number from `low` to `high`, in one of the units of `values.number`."""
    return _declared(default, Declaration(unit, (low, high), reader=reader))


def one_of(default: str, *others: str) -> Any:
    """Declare a choice among upper-case words, of which the first is the default."""
    return _declared(default, Declaration(choices=(default, *others)))


def text_file() -> Any:
    """Declare an input file that may be text. Any other takes a text file for a list of paths."""
    return _declared(None, Declaration(may_be_text=True))


def bins_in(unit: str, takes_edges: bool = True) -> Any:
    """Declare bins, given as a file or an array. A flat array holds edges, or else pairs."""
    return _declared(None, Declaration(unit, may_be_text=True, takes_edges=takes_edges))


def read_by(reader: Callable[[Any], Any]) -> Any:
    """Declare an optional parameter whose value this function makes from what the user gave."""
    return _declared(None, Declaration(reader=reader))


def _declared(default: object, declaration: Declaration) -> Any:
    return field(default=default, metadata={"declaration": declaration})


def check_range(name: str, value: float, low: float, high: float) -> None:
    """Raise a ParameterError that names the parameter unless low <= value <= high."""
    if not low <= value <= high:
        ends = ":".join(f"{end:.10g}" if math.isfinite(end) else "" for end in (low, high))
        hint = f"; it is a fraction, so {value:g}% is {value / 100:g}" if high <= 1 < value else ""
        raise rejection(name, f"{value:.12g}", f"a value in the range {ends}{hint}")


def rejection(name: str, value: object, wanted: str) -> ParameterError:
    """Return the error "name=value is not allowed. Give <wanted>.", for the caller to raise."""
    shown = " ".join(str(value).split())
    shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
    return ParameterError(f"{name}={shown} is not allowed. Give {wanted}.")


def required(name: str, value: Value | None, reason: str) -> Value:
    """Return the value, or raise "<name> is needed <reason>" if it is None."""
    if value is None:
        raise ParameterError(f"{name} is needed {reason}. Give it a value.")
    return value


def given(**values: object) -> list[str]:
    """Return the names of the keywords whose values are not None."""
    return [name for name, value in values.items() if value is not None]


def otherwise(value: Value | None, default: Value) -> Value:
    """Return the value, or the default if it is None. Unlike `or`, this keeps a 0."""
    return default if value is None else value
