"""`calibrate_model`, the function behind gtbkgcalib."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from gtbkg.api.arguments import event_files, open_ft2, open_model
from gtbkg.api.call import Call, tool
from gtbkg.api.common import NEEDS_FT2, finish
from gtbkg.calibrate.calibration import calibrate
from gtbkg.calibrate.plan import make_plan
from gtbkg.calibrate.settings import Exclusions, FitSettings, Templates
from gtbkg.files.kinds import MODEL
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.model.file_format import model_bytes
from gtbkg.parallel.workers import Computing
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.observation import ExposureFiles
from gtbkg.utils import values
from gtbkg.utils.checks import required
from gtbkg.utils.values import Path, Paths

if TYPE_CHECKING:
    from astropy.time import Time
    from numpy.typing import ArrayLike

    from gtbkg.api.common import Number

_RECORDED = "method component irfs infile isofile galfile srcfile maskfile exclude sunrad zmin zmax"


@tool("gtbkgcalib", ClassSelection, FitSettings, Templates, Exclusions, ExposureFiles, Computing)
def calibrate_model(
    call: Call,
    evfile: Paths | Events | None,
    scfile: Paths | Spacecraft | None,
    outfile: Path,
    *,
    infile: Path | Model = "DEFAULT",
    method: str = "JOINT",
    component: str = "TOTAL",
    syserr: float | None = None,
    irfs: str = "CALDB",
    evclass: int | str | None = None,
    evtype: int | str | None = None,
    emin: Number | None = None,
    emax: Number | None = None,
    enumbins: int | None = None,
    zmin: Number | None = None,
    zmax: Number | None = None,
    expcube: Path | None = None,
    bexpmap: Path | None = None,
    isofile: Path | None = None,
    srcfile: Path | None = None,
    maskfile: Paths | None = None,
    exclude: Path | ArrayLike | Time | None = None,
    sunrad: Number | None = None,
    workdir: Path | None = None,
    nproc: int | None = None,
    scheduler: str | None = None,
    plotfile: Path | None = None,
    galfile: Path | None = None,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> list[str]:
    """Fit a model and write it, as gtbkgcalib does.

    Parameters
    ----------
    evfile, scfile : path, Events or Spacecraft
        FT1 files or gtbin maps, and their FT2. With None, the start itself is written.
    outfile, plotfile : path
        Where to write the model, and a report on it.
    infile : path, Model or str
        The model to start from: also a shipped one's name, "DEFAULT", or "none" for no model.
    method, component : str
        "JOINT" or "PAPER", and the part to fit: "TOTAL", "ISO", "SKY" or "LIMB".
    syserr : float, optional
        The fractional systematic error to record.
    irfs, evclass, evtype, expcube, bexpmap : optional
        As for `estimate_background`.
    emin, emax, enumbins, zmin, zmax : float, Quantity or int, optional
        The energy bins, and the zenith angles of the events to take.
    isofile, galfile, srcfile : path, optional
        An isotropic template, a Galactic diffuse model and a source catalogue to start from.
    maskfile, exclude, sunrad : path, array_like or float, optional
        What to leave out: regions, intervals (start, stop) in MET, and a radius round the Sun.
    workdir, nproc, scheduler : optional
        A directory that keeps each file's result, the number of processes, and a dask address.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    list of str
        What the data did and did not constrain.
    """
    call.begin(chatter, clobber, debug, gui, mode)
    named = call.outputs({"outfile": MODEL}, outfile=outfile, plotfile=plotfile)
    output = required("outfile", named.get("outfile"), "to name the model file")
    computing = call.settings(Computing, workdir=workdir, nproc=nproc, scheduler=scheduler)
    no_ft2: Ft2 | None = [] if values.text("bexpmap", bexpmap) else None
    has_start = isinstance(infile, Model) or values.text("infile", infile)
    plan = make_plan(
        classes=call.settings(ClassSelection, irfs=irfs, evclass=evclass, evtype=evtype),
        settings=call.settings(
            FitSettings,
            method=method,
            component=component,
            syserr=syserr,
            emin=emin,
            emax=emax,
            enumbins=enumbins,
            zmin=zmin,
            zmax=zmax,
        ),
        templates=call.settings(Templates, isofile=isofile, srcfile=srcfile, galfile=galfile),
        exclusions=call.settings(Exclusions, maskfile=maskfile, exclude=exclude, sunrad=sunrad),
        computing=computing,
        files=(files := event_files("evfile", evfile)),
        ft2=required("scfile", open_ft2(scfile) or no_ft2, NEEDS_FT2) if files else [],
        infile=(open_model("infile", infile) or "DEFAULT") if has_start else None,
    )
    record = call.record()
    command = " ".join(
        f"{n}={os.path.basename(record[n])}" for n in _RECORDED.split() if n in record
    )
    exposure_files = call.settings(ExposureFiles, expcube=expcube, bexpmap=bexpmap)
    result = calibrate(plan, exposure_files, computing, output.path, call.chatter >= 2, command)
    contents = {output: model_bytes(result.model)}
    if plot := named.get("plotfile"):
        from gtbkg.plots.calibration import draw_calibration
        from gtbkg.plots.canvas import figure_bytes

        contents[plot] = figure_bytes(lambda figure: draw_calibration(figure, result), plot.suffix)
    finish(contents, [result.model.describe(), *result.summary] if call.chatter else [])
    return result.summary
