"""`simulate_events`, the function behind gtbkgsim."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gtbkg.api.arguments import open_ft2, open_model, position
from gtbkg.api.call import Call, tool
from gtbkg.api.common import derived_model, finish
from gtbkg.errors import ParameterError
from gtbkg.io import simulated as products
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.times import TimeSelection
from gtbkg.simulate.simulation import Scenario, simulate
from gtbkg.utils import values
from gtbkg.utils.checks import required
from gtbkg.utils.values import Path, Paths

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

    from gtbkg.api.common import Number, TimeLike


@tool("gtbkgsim", Scenario, ClassSelection, EventCuts, RoiParameters, TimeSelection)
def simulate_events(
    call: Call,
    scfile: Paths | Spacecraft | None,
    outfile: Path,
    *,
    calfile: Path | Model = "DEFAULT",
    irfs: str = "CALDB",
    evclass: int | str | None = None,
    evtype: int | str | None = None,
    seed: int | None = None,
    ra: Number | None = None,
    dec: Number | None = None,
    center: SkyCoord | None = None,
    rad: Number | None = None,
    trigtime: TimeLike | None = None,
    tstart: TimeLike | None = None,
    tstop: TimeLike | None = None,
    emin: Number | None = None,
    emax: Number | None = None,
    thetamax: Number | None = None,
    zmax: Number | None = None,
    burstflux: Number | None = None,
    burstindex: float = 2,
    burstlength: Number = 20,
    scoutfile: Path | None = None,
    scstep: Number = 30,
    rocking: Number = 50,
    repoint: bool = False,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> int:
    """Draw events from a model and write them, as gtbkgsim does.

    Parameters
    ----------
    scfile : path, Spacecraft or None
        The FT2, or None to generate an orbit.
    outfile, scoutfile : path
        Where to write the FT1, and the generated FT2 (by default `outfile` with _ft2 added).
    calfile, irfs, evclass, evtype : optional
        The model; P8R3 SOURCE by default. evclass=65544 gives the classes of an extended file.
    seed : int, optional
        The random seed.
    ra, dec, center, rad, trigtime, tstart, tstop, emin, emax, thetamax, zmax : optional
        The selection, as for `estimate_background`. By default the whole sky, and zmax=100.
    burstflux, burstindex, burstlength : float or Quantity, optional
        A burst at the centre from `trigtime`: photons cm⁻² s⁻¹ above 100 MeV, index and length.
    scstep, rocking, repoint : float, Quantity or bool
        The generated orbit: its rows' length, its rocking angle, and whether it turns to the burst.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    int
        The number of events written.
    """
    call.begin(chatter, clobber, debug, gui, mode)
    place = position(ra, dec, center)
    scenario = call.settings(
        Scenario,
        seed=seed,
        burstflux=burstflux,
        burstindex=burstindex,
        burstlength=burstlength,
        scstep=scstep,
        rocking=rocking,
        repoint=repoint,
    )
    # With no kind, they replace only earlier simulations, and never flight data.
    named = call.outputs(outfile=outfile, scoutfile=scoutfile)
    ft1 = required("outfile", named.get("outfile"), "to name the event file")
    if not (isinstance(scfile, Spacecraft) or values.text("scfile", scfile)):
        named.setdefault("scoutfile", ft1.tagged("ft2")._replace(parameter="scoutfile"))
        call.check_outputs(named.values())
    elif "scoutfile" in named or scenario.repoint:
        raise ParameterError(
            "scoutfile and repoint are for a generated orbit. Set scfile=none, or drop them."
        )
    simulation = simulate(
        classes=call.settings(ClassSelection, irfs=irfs, evclass=evclass, evtype=evtype),
        event_cuts=call.settings(EventCuts, emin=emin, emax=emax, zmax=zmax, thetamax=thetamax),
        roi=call.settings(RoiParameters, **place, rad=rad),
        times=call.settings(TimeSelection, trigtime=trigtime, tstart=tstart, tstop=tstop),
        scenario=scenario,
        ft2=open_ft2(scfile),
        model=open_model("calfile", calfile) or derived_model,
    )
    writers = {"outfile": products.ft1_bytes, "scoutfile": products.ft2_bytes}
    contents = {file: writers[name](simulation, call.history()) for name, file in named.items()}
    finish(contents, [products.simulation_summary(simulation)] if call.chatter else [])
    return len(simulation.events)
