"""`validate_model`, the function behind gtbkgval."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gtbkg.api.arguments import open_events, open_ft2, open_model
from gtbkg.api.call import Call, tool
from gtbkg.api.common import NEEDS_FT2, derived_model, finish
from gtbkg.io import validation as products
from gtbkg.lat.events import Events
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.utils.checks import required
from gtbkg.utils.values import Path, Paths
from gtbkg.validate.trials import TrialDesign
from gtbkg.validate.validation import validate

if TYPE_CHECKING:
    from astropy.table import Table

    from gtbkg.api.common import Number


@tool("gtbkgval", ClassSelection, EventCuts, TrialDesign)
def validate_model(
    call: Call,
    evfile: Paths | Events,
    scfile: Paths | Spacecraft,
    outfile: Path | None = None,
    *,
    calfile: Path | Model = "DEFAULT",
    irfs: str = "CALDB",
    evclass: int | str | None = None,
    evtype: int | str | None = None,
    duration: Number = 600,
    rad: Number = 30,
    nobs: int = 500,
    seed: int = 0,
    zmax: Number | None = None,
    emin: Number | None = None,
    emax: Number | None = None,
    plotfile: Path | None = None,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> Table:
    """Measure a model's bias and systematic error on trial observations, as gtbkgval does.

    Parameters
    ----------
    evfile, scfile : path, Events or Spacecraft
        Events that the model was not fitted to, and their FT2.
    outfile, plotfile : path, optional
        Where to write the trials, and a figure of them.
    duration, rad, nobs, seed : float, Quantity or int
        Each trial's length and radius, their number, and the seed that places them.
    calfile, irfs, evclass, evtype, zmax, emin, emax : optional
        The model and the cuts, as for `estimate_background`.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    astropy.table.Table
        A row per trial, with BIAS and SYSERR in `meta`.
    """
    call.begin(chatter, clobber, debug, gui, mode)
    named = call.outputs(outfile=outfile, plotfile=plotfile)
    result = validate(
        classes=call.settings(ClassSelection, irfs=irfs, evclass=evclass, evtype=evtype),
        event_cuts=call.settings(EventCuts, emin=emin, emax=emax, zmax=zmax),
        design=call.settings(TrialDesign, duration=duration, rad=rad, nobs=nobs, seed=seed),
        events=required("evfile", open_events("evfile", evfile), "to name the events to test on"),
        ft2=required("scfile", open_ft2(scfile), NEEDS_FT2),
        model=open_model("calfile", calfile) or derived_model,
        shows_progress=call.chatter >= 2,
    )
    contents = {}
    if "outfile" in named:
        contents[named["outfile"]] = products.validation_bytes(result, call.history())
    if plot := named.get("plotfile"):
        from gtbkg.plots.canvas import figure_bytes
        from gtbkg.plots.validation import draw_validation

        contents[plot] = figure_bytes(lambda figure: draw_validation(figure, result), plot.suffix)
    finish(contents, products.validation_summary(result) if call.chatter else [])
    return products.trials_table(result)
