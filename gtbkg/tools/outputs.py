"""The check of a tool's outputs, made before its work."""

from collections.abc import Iterable

from gtbkg.errors import ParameterError
from gtbkg.files.inputs import paths_read
from gtbkg.files.outputs import Output, check_outputs
from gtbkg.parameters import Parameters

_PLOT_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "ps")


def named_outputs(p: Parameters, tool: str, **kinds: str | None) -> dict[str, Output]:
    """Those of these parameters that are given, each with the kind of file that it will hold."""
    if "plotfile" in kinds and p.given("plotfile"):
        plot_format(p.plotfile)
    return {name: Output.typed(name, p.get(name), tool, kinds[name]) for name in p.given(*kinds)}


def check_against_inputs(p: Parameters, outputs: Iterable[Output], *input_names: str) -> None:
    """Refuse outputs that cannot be written, or that are among the files these parameters name."""
    paths = [path for name in p.given(*input_names) for path in paths_read(name, p.get(name))]
    check_outputs(outputs, paths, p.clobber)


def plot_format(path: str) -> str:
    suffix = path.rpartition(".")[2].lower()
    if suffix not in _PLOT_FORMATS:
        raise ParameterError(
            f"plotfile '{path}' has no known format. End it in .png, .pdf or .svg."
        )
    return suffix
