"""From gtbkgsim's parameters to events."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array
from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.estimate.selection import limits
from gtbkg.estimate.selection.classes import choose_model, named_irfs
from gtbkg.estimate.selection.cuts import choose_cuts, roi_centre
from gtbkg.estimate.selection.times import choose_times
from gtbkg.files.inputs import input_files
from gtbkg.lat.cuts import USUAL_ZMAX, Cuts, Range
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.events import Events
from gtbkg.lat.frames import unit_vectors
from gtbkg.lat.ft2 import tidied
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.parameters import Parameters
from gtbkg.simulate.draw import Drawing
from gtbkg.simulate.emitters import Emitter, emitters, point_sources
from gtbkg.simulate.orbit import Repoint, orbit_columns

# A generated orbit's start (MET) and length (s), unless they are given.
_USUAL_START, _USUAL_LENGTH = 6e8, 86400.0
_MOST_ROWS = 20_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """Events in order of time. `orbit` holds the FT2 columns if they were generated."""

    model: Model
    cuts: Cuts
    gti: Gti
    events: Events
    burst_events: int
    orbit: dict[str, Array] | None
    seed: int


def simulate(p: Parameters) -> Simulation:
    says_class = (
        named_irfs(p) or p.given("evclass") or p.required("calfile", "").upper() != "DEFAULT"
    )
    model, event_class = choose_model(
        p if says_class else p.changed(irfs="P8R3_SOURCE_V3"), EventClass(), "evfile=none"
    )
    modelled = Cuts(
        event_class, energy=model.energy_bins.span, zenith=Range(0.0, model.validity.zmax)
    )
    cuts = choose_cuts(
        p.changed(
            zmax=p.get("zmax", min(USUAL_ZMAX, model.validity.zmax)), rad=p.get("rad", 180.0)
        ),
        modelled,
        "the model",
    )
    if any(plane.values.min() < 0 for plane in model.sky.planes):
        warn("The model's sky is negative in places and is drawn as zero there, which adds events.")

    orbit = None
    if p.given("scfile"):
        _, gti, spacecraft = choose_times(p, input_files("scfile", p.scfile), None, "scfile")
    else:
        orbit, gti, spacecraft = _generated(p, cuts)
    gti &= spacecraft.coverage
    if not len(gti):
        raise ParameterError("tstart and tstop hold no good time: it is all in the SAA. Move them.")

    seed = p.get("seed", int(np.random.SeedSequence().generate_state(1)[0] // 2))
    drawing = Drawing(model, spacecraft, gti, cuts, np.random.default_rng(seed))
    background = drawing.events(lambda one_bin: emitters(one_bin, cuts.roi, drawing.rng))
    burst = _burst(p, drawing) if p.given("burstflux") else Events.joined([])
    events = Events.joined([background, burst])
    return Simulation(model, cuts, gti, events[np.argsort(events.time)], len(burst), orbit, seed)


def _generated(p: Parameters, cuts: Cuts) -> tuple[dict[str, Array], Gti, Spacecraft]:
    origin = p.get("trigtime", 0.0)
    usual_start = origin - _USUAL_LENGTH / 2 if p.given("trigtime") else _USUAL_START
    start = origin + p.tstart if p.given("tstart") else usual_start
    stop = origin + p.tstop if p.given("tstop") else start + _USUAL_LENGTH
    if stop <= start:
        raise ParameterError(
            f"tstart and tstop: MET {start:.3f} to {stop:.3f} is empty. Correct them."
        )
    limits.check_size((stop - start) / p.scstep, _MOST_ROWS, "FT2 rows", "tstart, tstop and scstep")
    repoint = None
    if p.repoint:
        repoint = Repoint(
            p.required("trigtime", "with repoint=yes"),
            unit_vectors(*roi_centre(p, cuts, "with repoint=yes")),
        )
    orbit = orbit_columns(start, stop, p.scstep, p.rocking, repoint)
    gti = Gti.union(start, stop)
    return orbit, gti, tidied("the generated orbit", orbit, gti)


def _burst(p: Parameters, drawing: Drawing) -> Events:
    """A steady power law at (ra, dec), in measured energy, from trigtime for burstlength seconds."""
    if not drawing.model.response.psf_weights.any():
        raise ModelError("burstflux: the model has no PSF. Calibrate it again with irfs.")
    start = p.required("trigtime", "with burstflux")
    direction = unit_vectors(*roi_centre(p, drawing.cuts, "with burstflux"))

    def burst(model: Model) -> list[Emitter]:
        above = (model.energy_edges / 100) ** (1 - p.burstindex)
        flux = -p.burstflux * np.diff(above)
        return [point_sources(model, direction[None], flux, drawing.cuts.roi, drawing.rng)]

    return replace(drawing, gti=drawing.gti & Gti.union(start, start + p.burstlength)).events(burst)
