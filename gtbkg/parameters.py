"""A tool's parameter values, as the library receives them."""

from types import SimpleNamespace
from typing import Any

from gtbkg.errors import ParameterError


class Parameters(SimpleNamespace):
    """Values checked against the tool's .par file. INDEF, `none` and blank are all None."""

    def given(self, *names: str) -> list[str]:
        """Those of these parameters that have a value."""
        return [name for name in names if getattr(self, name, None) is not None]

    def required(self, name: str, reason: str) -> Any:
        if not self.given(name):
            raise ParameterError(f"{name} is needed {reason}. Give it a value.")
        return getattr(self, name)

    def get(self, name: str, default: Any = None) -> Any:
        """The value, or `default` if there is none or this tool has no such parameter."""
        return getattr(self, name) if self.given(name) else default

    def changed(self, **values: Any) -> "Parameters":
        return Parameters(**(vars(self) | values))

    def record(self) -> list[str]:
        """One line per parameter that has a value, for an output's history."""
        return [f"{name}={getattr(self, name)}" for name in self.given(*vars(self))]
