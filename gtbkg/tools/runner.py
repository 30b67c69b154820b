"""What every executable does around its own work: parameters, warnings and the exit status."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gtbkg.errors import GtbkgError, GtbkgWarning, warn
from gtbkg.tools.par.help_text import help_text
from gtbkg.tools.par.session import from_command_line
from gtbkg.utils.checks import required
from gtbkg.version import VERSION


def run_tool(tool: str, function: Callable[..., object], words: list[str] | None = None) -> int:
    """Run a tool's function on the command line's parameters, and return the exit status.

    Its summary goes to stdout, and its warnings and any error to stderr.
    """
    words = sys.argv[1:] if words is None else words
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if {"--help", "-h", "--version"} & set(words):
        _show(f"{tool} {VERSION}" if "--version" in words else help_text(tool))
        return 0

    debug = False
    try:
        with _printed_warnings(), _collected_report() as report:
            values, learn = from_command_line(tool, words, vars(function)["declarations"])
            debug = bool(values["debug"])
            if values["gui"]:
                warn(f"gui=yes: {tool} has no graphical interface.")
            if "outfile" in values:
                required("outfile", values["outfile"], "to name the file to write")
            function(**{name: "none" if x is None else x for name, x in values.items()})
            learn()
        if report.getvalue():
            _show(report.getvalue().rstrip())
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            raise
        # GtApp detects a failure by this phrase, not by the exit status.
        print(
            f"Caught {type(error).__name__} at the top level: {_explained(error)}", file=sys.stderr
        )
        return 1
    return 0


def _show(text: str) -> None:
    """The work is done and its files are written, so a reader that has gone is no failure."""
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would try the unwritten text again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            print(f"Warning: The summary cannot be shown ({error.strerror}).", file=sys.stderr)


def _explained(error: BaseException) -> str:
    if isinstance(error, GtbkgError):
        return " ".join(str(error).splitlines())
    if isinstance(error, KeyboardInterrupt):
        return "interrupted; no output was left half-written."
    if isinstance(error, MemoryError):
        return "out of memory. Ask for fewer intervals, channels or pixels."
    return f"{error} (This is a fault in gtbkg. Run again with debug=yes and report the traceback.)"


@contextmanager
def _collected_report() -> Iterator[io.StringIO]:
    logger, handler = logging.getLogger("gtbkg"), logging.StreamHandler(io.StringIO())
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield handler.stream
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _printed_warnings() -> Iterator[None]:
    """Warnings concern the result, so they are shown whatever chatter says."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        # Any: the rest is passed on as it came.
        def show(
            message: Warning | str, category: type[Warning], *details: Any, **more: Any
        ) -> None:
            if issubclass(category, GtbkgWarning):
                print(f"Warning: {message}", file=sys.stderr)
            else:
                usual(message, category, *details, **more)

        # astropy remarks on departures from the FITS standard that do not matter to us.
        warnings.filterwarnings("ignore", module="astropy")
        warnings.simplefilter("always", GtbkgWarning)
        warnings.showwarning = show
        yield
