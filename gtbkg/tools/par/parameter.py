"""One parameter: its type, mode and range, and the conversion of text to its value."""

import math
import os
import re
from dataclasses import dataclass
from typing import Any

from gtbkg.errors import ParameterError

_UNDEFINED = ("", "INDEF", "NONE", "UNDEF", "UNDEFINED")
_BOOLEANS = dict.fromkeys(("YES", "Y", "TRUE", "T"), True) | dict.fromkeys(
    ("NO", "N", "FALSE", "F"), False
)
_REAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", re.ASCII)
_INTEGER = re.compile(r"([+-]?)(?:0X([0-9A-F]{1,16})|0([0-7]{0,22})|([1-9]\d{0,19}))", re.ASCII)
_VARIABLE = re.compile(r"\$(?:ENV)?\{(\w+)\}")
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
        return self.type not in "ir" or all(_REAL.fullmatch(x.strip().upper()) for x in limits)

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
        """Mode `a` defers to the tool's `mode` parameter."""
        return tool_mode.lower() + self.mode.replace("a", "") if "a" in self.mode else self.mode

    def parse(self, text: str) -> Any:
        """The value that this text stands for; None if it is undefined."""
        word = text.strip().upper()
        if self.type == "b":
            if word not in _BOOLEANS:
                raise self._rejection(text, "yes or no")
            return _BOOLEANS[word]
        if self.type in ("i", "r"):
            return None if word in _UNDEFINED else self._number(text, word)
        if self.choices:
            match = next((choice for choice in self.choices if choice.upper() == word), None)
            if match is None and word not in _UNDEFINED:
                raise self._rejection(text, f"one of {self.allowed}")
            return match
        expanded = _VARIABLE.sub(self._variable, text.strip())
        for letter in self.type[1:]:
            passes, problem = _FILE_CHECKS[letter]
            if not passes(expanded):
                raise ParameterError(f"{self.name} '{expanded}' {problem}. Check the path.")
        return None if word in _UNDEFINED else expanded

    def _number(self, text: str, word: str) -> float:
        if self.type == "i":
            match = _INTEGER.fullmatch(word)
            if not match:
                raise self._rejection(text, "a whole number")
            base = 16 if match[2] else 10 if match[4] else 8
            value: float = int(match[1] + (match[2] or match[3] or match[4] or "0"), base)
        elif not _REAL.fullmatch(word) or not math.isfinite(value := float(word)):
            raise self._rejection(text, "a number, or INDEF")
        if self.choices and value not in map(float, self.choices):
            raise self._rejection(text, f"one of {self.allowed}")
        if not self.choices and not float(self.minimum or "-inf") <= value <= float(
            self.maximum or "inf"
        ):
            raise self._rejection(text, f"a value in the range {self.allowed}")
        return value

    def _variable(self, match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise ParameterError(f"{self.name} uses {match[0]}, which is not set. Export it first.")
        return os.environ[match[1]]

    def _rejection(self, text: str, wanted: str) -> ParameterError:
        return ParameterError(f"{self.name}={text.strip()} is not allowed. Give {wanted}.")
