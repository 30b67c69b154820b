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


class ArchiveError(GtbkgError):
    """An archive cannot be reached, refuses a request, or does not have what was asked for."""


class GtbkgWarning(UserWarning):
    """The result stands, but there is something to know about it."""


class Caught(NamedTuple):
    """A warning's or a note's message, and the file, line and module that issued it."""

    message: str
    filename: str
    lineno: int
    module: str
    is_note: bool = False


class Remarks(NamedTuple):
    """The messages of a run's warnings and of its notes."""

    warnings: list[str]
    notes: list[str]


# Each thread has its own. `warnings.catch_warnings` would swap the state of the whole process.
_HELD: ContextVar[list[Caught] | None] = ContextVar("held_warnings", default=None)


def warn(message: str) -> None:
    """Issue a `GtbkgWarning`; the executables print these on stderr."""
    caller = sys._getframe(1)
    place = caller.f_code.co_filename, caller.f_lineno, caller.f_globals["__name__"]
    pass_on([Caught(message, *place)])


def note(message: str) -> None:
    """Add a sentence to the run's summary. It is for what is ordinary and leaves the result right."""
    pass_on([Caught(message, "", 0, "", is_note=True)])


def pass_on(caught: Iterable[Caught]) -> None:
    """Issue these warnings, or hand them to the `held_warnings` block that encloses the call."""
    if (held := _HELD.get()) is not None:
        held.extend(caught)
        return
    # Without a registry, Python does not drop a warning because another job gave the same one.
    for message, filename, lineno, module, is_note in caught:
        if not is_note:
            warnings.warn_explicit(message, GtbkgWarning, filename, lineno, module)


@contextmanager
def held_warnings() -> Iterator[list[Caught]]:
    """Collect in a list, and do not issue, what `warn` and `note` are given in this block.

    That includes work which the block spreads with `on_all_cores`, and no other thread's.
    """
    caught: list[Caught] = []
    token = _HELD.set(caught)
    try:
        yield caught
    finally:
        _HELD.reset(token)


@contextmanager
def recorded_warnings() -> Iterator[Remarks]:
    """Issue this block's warnings once each as it ends, and list them and its notes for the outputs.

    The lists are empty until then.
    """
    remarks = Remarks([], [])
    try:
        with held_warnings() as caught:
            yield remarks
    finally:
        distinct = {one.message: one for one in caught}.values()
        remarks.warnings.extend(one.message for one in distinct if not one.is_note)
        remarks.notes.extend(one.message for one in distinct if one.is_note)
        pass_on(distinct)
