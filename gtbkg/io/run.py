"""The record of one run of a tool, which its outputs carry."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Run:
    """A tool's `parameters` as text, its `warnings` and `notes`, and the paths of its `inputs`."""

    tool: str
    parameters: dict[str, str]
    warnings: Sequence[str]
    notes: Sequence[str]
    inputs: Sequence[str]

    @property
    def history(self) -> list[str]:
        """The lines of an output's HISTORY."""
        settings = [f"{name}={words}" for name, words in self.parameters.items()]
        warnings = [f"Warning: {message}" for message in self.warnings]
        return [*settings, *warnings, *(f"Note: {message}" for message in self.notes)]
