"""gtbkgval: measure a model's bias and systematic error."""

from gtbkg.files.outputs import real_path, write_outputs
from gtbkg.parameters import Parameters
from gtbkg.products.validation import summary, validation_bytes
from gtbkg.tools.outputs import check_against_inputs, named_outputs, plot_format
from gtbkg.tools.runner import run_tool
from gtbkg.validate.validation import Validation, validate


def run(p: Parameters) -> Validation:
    outputs = named_outputs(p, "gtbkgval", outfile=None, plotfile=None)
    check_against_inputs(p, outputs.values(), "evfile", "scfile", "calfile")
    result, contents = validate(p), {}
    if "outfile" in outputs:
        contents[outputs["outfile"]] = validation_bytes(result, p.record())
    if "plotfile" in outputs:
        from gtbkg.products.figures.validation import validation_figure

        contents[outputs["plotfile"]] = validation_figure(result, plot_format(p.plotfile))
    write_outputs(contents)
    return result


def _summary(p: Parameters) -> str:
    p.required("outfile", "to name the table of trials")
    return "\n".join([*summary(run(p)), f"Wrote {real_path(p.outfile)}"])


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgval", _summary, words)
