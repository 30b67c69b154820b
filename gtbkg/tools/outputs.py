"""What the tools share about their outputs: the check before the work, and the history."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from gtbkg.errors import GtbkgError, GtbkgWarning, ParameterError
from gtbkg.files.inputs import input_files
from gtbkg.files.outputs import Output, check_outputs
from gtbkg.parameters import Parameters

_PLOT_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "ps")


def named_outputs(p: Parameters, *names: str) -> dict[str, Output]:
    if "plotfile" in names and p.given("plotfile"):
        plot_format(p.plotfile)
    return {name: Output(name, p.get(name)) for name in p.given(*names)}


def check_against_inputs(p: Parameters, outputs: Iterable[Output], *input_names: str) -> None:
    """Refuse outputs that cannot be written, or that are among the files these parameters name."""
    paths = []
    for name in p.given(*input_names):
        paths.append(p.get(name).removeprefix("@"))
        try:
            paths += [
                file.path
                for file in input_files(name, p.get(name), fits_only=name in ("evfile", "scfile"))
            ]
        except GtbkgError:
            continue  # It may be a keyword such as DEFAULT; if not, reading it will say what is wrong.
    check_outputs(outputs, paths, p.clobber)


def plot_format(path: str) -> str:
    suffix = path.rpartition(".")[2].lower()
    if suffix not in _PLOT_FORMATS:
        raise ParameterError(
            f"plotfile '{path}' has no known format. End it in .png, .pdf or .svg."
        )
    return suffix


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
