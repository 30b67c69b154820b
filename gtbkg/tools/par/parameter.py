"""One parameter: its type, mode and range, and the conversion of text to its value."""

import os
from dataclasses import dataclass

from gtbkg.errors import ParameterError
from gtbkg.lat.event_class import EventClass
from gtbkg.utils import values
from gtbkg.utils.checks import Declaration, check_range, rejection

Value = bool | int | float | str | None
_UNDECLARED = Declaration()
_FILE_CHECKS = {
    "r": (lambda path: os.access(path, os.R_OK), "cannot be read"),
    "e": (os.path.exists, "does not exist"),
    "n": (lambda path: not os.path.exists(path), "exists already"),
    "w": (
        lambda path: os.access(
            path if os.path.exists(path) else os.path.dirname(path) or ".", os.W_OK
        ),
        "cannot be written",
    ),
}


@dataclass(frozen=True)
class Parameter:
    """A line of a .par file. Every field is text, as it stands there."""

    name: str
    type: str
    mode: str
    value: str
    minimum: str = ""
    maximum: str = ""
    prompt: str = ""

    @property
    def is_hidden(self) -> bool:
        return "h" in self.mode

    @property
    def kind(self) -> str:
        """The type, with every kind of file name counted as a string."""
        return "s" if self.type.startswith("f") else self.type

    @property
    def has_valid_limits(self) -> bool:
        limits = self.choices or filter(None, (self.minimum, self.maximum))
        return self.type not in "ir" or all(values.REAL.fullmatch(x.strip()) for x in limits)

    @property
    def choices(self) -> list[str]:
        return self.minimum.split("|") if "|" in self.minimum else []

    @property
    def allowed(self) -> str:
        """The range or the choices, as a prompt shows them."""
        if self.choices or not (self.minimum or self.maximum):
            return "|".join(self.choices)
        return f"{self.minimum}:{self.maximum}"

    def effective_mode(self, tool_mode: str) -> str:
        """Return the parameter's mode, with `a` replaced by the value of the tool's `mode` parameter."""
        return tool_mode.lower() + self.mode.replace("a", "") if "a" in self.mode else self.mode

    def parse(self, text: str, declared: Declaration = _UNDECLARED) -> Value:
        """Return the value that this text stands for, checked against the limits; None if undefined.

        `declared` has the unit of a number.
        """
        word = text.strip().upper()
        if self.type == "b":
            return values.flag(self.name, text)
        for passes, problem in (_FILE_CHECKS[letter] for letter in self.type[1:]):
            if not passes(path := values.text(self.name, text) or text):
                raise ParameterError(f"{self.name} '{path}' {problem}. Check the path.")
        if word in values.UNDEFINED:
            return None
        if self.type in ("i", "r"):
            return self._number(text, declared)
        matches = [choice for choice in self.choices if choice.upper() == word]
        if self.choices and not matches:
            raise rejection(self.name, text, f"one of {self.allowed}")
        return matches[0] if matches else values.text(self.name, text)

    def plain(self, text: str, declared: Declaration) -> str:
        """Return the text to learn, which the Fermitools must read back: 5deg becomes 5.0."""
        if self.type not in ("i", "r") or values.REAL.fullmatch(text):
            return text
        value = self.parse(text, declared)
        if isinstance(value, str):
            value = EventClass.from_irfs(value).evclass
        return text if value is None else repr(value)

    def _number(self, text: str, declared: Declaration) -> float | str:
        if declared.reader:
            value: float | str = declared.reader(text)
        elif self.type == "i":
            value = values.whole(self.name, text)
        else:
            value = values.number(self.name, text, declared.unit)
        if self.choices and value not in list(map(float, self.choices)):
            raise rejection(self.name, text, f"one of {self.allowed}")
        if not self.choices and not isinstance(value, str):
            check_range(
                self.name, value, float(self.minimum or "-inf"), float(self.maximum or "inf")
            )
        return value
