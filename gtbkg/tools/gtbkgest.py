"""gtbkgest: predict the background."""

from gtbkg.errors import recorded_warnings
from gtbkg.estimate.prediction import Prediction, predict
from gtbkg.estimate.selection.selection import select
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.parameters import Parameters
from gtbkg.products.file_set import FileSet, output_kinds
from gtbkg.products.summary import summary
from gtbkg.tools.outputs import check_against_inputs, named_outputs, plot_format
from gtbkg.tools.runner import run_tool

_INPUTS = (
    *("evfile", "scfile", "phafile", "cmap", "calfile", "expcube", "bexpmap"),
    *("roifile", "regfile", "tbinfile", "ebinfile"),
)


def run(p: Parameters) -> tuple[Prediction, list[Output]]:
    """The prediction, and the files written."""
    named = named_outputs(p, "gtbkgest", **output_kinds(p), plotfile=None)
    # Before any input is read, since a stray glob makes those look wrong too.
    check_against_inputs(p, named.values(), *_INPUTS)
    plots = [named.pop("plotfile")] if "plotfile" in named else []
    with recorded_warnings() as warnings:
        selection = select(p)
        files = FileSet.plan(p, selection, named)
        check_against_inputs(
            p.changed(calfile=selection.model.name), [*files.outputs, *plots], *_INPUTS
        )
        prediction = predict(selection, p)
    contents = files.contents(prediction, [*p.record(), *warnings])
    if plots:
        from gtbkg.products.figures.estimate import estimate_figure

        contents[plots[0]] = estimate_figure(prediction, p, plot_format(p.plotfile))
    write_outputs(contents)
    return prediction, list(contents)


def _summary(p: Parameters) -> str:
    p.required("outfile", "to name the background file")
    prediction, written = run(p)
    names = sorted(output.path for output in written)
    listed = ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
    return "\n".join([*summary(prediction, p.chatter), f"Wrote {listed}"])


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgest", _summary, words)
