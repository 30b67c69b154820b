"""What gtbkg raises and warns. Each message names the parameter, the file and the remedy."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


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


class Caught(NamedTuple):
    """A warning's message, and the file, line and module that issued it."""

    message: str
    filename: str
    lineno: int
    module: str


# Each thread has its own. `warnings.catch_warnings` would swap the state of the whole process.
_HELD: ContextVar[list[Caught] | None] = ContextVar("held_warnings", default=None)


def warn(message: str) -> None:
    """Issue a `GtbkgWarning`; the executables print these on stderr."""
    caller = sys._getframe(1)
    place = caller.f_code.co_filename, caller.f_lineno, caller.f_globals["__name__"]
    pass_on([Caught(message, *place)])


def pass_on(caught: Iterable[Caught]) -> None:
    """Issue these warnings, or hand them to the `held_warnings` block that encloses the call."""
    if (held := _HELD.get()) is not None:
        held.extend(caught)
        return
    # Without a registry, Python does not drop a warning because another job gave the same one.
    for message, filename, lineno, module in caught:
        warnings.warn_explicit(message, GtbkgWarning, filename, lineno, module)


@contextmanager
def held_warnings() -> Iterator[list[Caught]]:
    """Collect in a list, and do not issue, what `warn` is given in this block.

    That includes work which the block spreads with `on_all_cores`, and no other thread's.
    """
    caught: list[Caught] = []
    token = _HELD.set(caught)
    try:
        yield caught
    finally:
        _HELD.reset(token)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Issue this block's warnings once each as it ends, and list them for an output's HISTORY.

    The list is empty until then.
    """
    history: list[str] = []
    try:
        with held_warnings() as caught:
            yield history
    finally:
        by_message = {warning.message: warning for warning in caught}
        history += [f"Warning: {message}" for message in by_message]
        pass_on(by_message.values())
