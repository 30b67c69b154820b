"""What gtbkg raises and warns. Each message names the parameter, the file and the remedy."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class GtbkgError(Exception):
    """A failure that the user can put right."""


class ParameterError(GtbkgError):
    """A parameter is missing, malformed, out of range or at odds with another."""


class InputError(GtbkgError):
    """An input file is missing, damaged, of the wrong kind or does not cover the request."""


class ModelError(GtbkgError):
    """No background model applies to these data."""


class OutputError(GtbkgError):
    """An output file cannot be written."""


class GtbkgWarning(UserWarning):
    """The result stands, but there is something to know about it."""


def warn(message: str) -> None:
    """Issue a `GtbkgWarning`; the executables print these on stderr."""
    warnings.warn(message, GtbkgWarning, stacklevel=2)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Pass gtbkg's warnings on as usual, once each, and list them for an output's history."""
    messages: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GtbkgWarning)
            yield messages
    finally:
        for warning in {str(w.message): w for w in caught}.values():
            if issubclass(warning.category, GtbkgWarning):
                messages.append(f"Warning: {warning.message}")
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
