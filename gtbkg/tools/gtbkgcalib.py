"""gtbkgcalib: fit a background model."""

import os

from gtbkg.calibrate.calibration import calibrate
from gtbkg.calibrate.result import Calibration
from gtbkg.files.kinds import MODEL
from gtbkg.files.outputs import real_path, write_outputs
from gtbkg.model.file_format import model_bytes
from gtbkg.parameters import Parameters
from gtbkg.tools.outputs import check_against_inputs, named_outputs, plot_format
from gtbkg.tools.runner import run_tool

_INPUTS = (
    "evfile",
    "scfile",
    "infile",
    "expcube",
    "bexpmap",
    "isofile",
    "srcfile",
    "maskfile",
    "exclude",
)


def run(p: Parameters) -> Calibration:
    p.required("outfile", "to name the model file")
    outputs = named_outputs(p, "gtbkgcalib", outfile=MODEL, plotfile=None)
    check_against_inputs(p, outputs.values(), *_INPUTS)
    workdir = p.workdir and os.path.expanduser(p.workdir)
    result = calibrate(p.changed(outfile=outputs["outfile"].path, workdir=workdir))
    contents = {outputs["outfile"]: model_bytes(result.model)}
    if "plotfile" in outputs:
        from gtbkg.products.figures.calibration import calibration_figure

        contents[outputs["plotfile"]] = calibration_figure(result, plot_format(p.plotfile))
    write_outputs(contents)
    return result


def _summary(p: Parameters) -> str:
    result = run(p)
    model = result.model
    standing = ", provisional" if model.validity.provisional else ""
    head = (
        f"{model.event_class} model, {model.energy_bins.span} MeV in {len(model.energy_bins)} bins, "
        f"systematic error {model.typical_systematic:.1%}{standing}"
    )
    return "\n".join([head, *result.summary, f"Wrote {real_path(p.outfile)}"])


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgcalib", _summary, words)
