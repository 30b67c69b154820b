"""The check of a tool's outputs, made before its work."""

from collections.abc import Iterable

from gtbkg.errors import GtbkgError, ParameterError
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
