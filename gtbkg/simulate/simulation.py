"""A simulated observation: its model, cuts, orbit and events."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gtbkg.errors import ParameterError, warn
from gtbkg.lat.cuts import USUAL_ZMAX, Cuts
from gtbkg.lat.efficiency import warn_of_heavy_dead_time
from gtbkg.lat.event_class import CURRENT_PASS, EventClass
from gtbkg.lat.events import EventTable
from gtbkg.lat.ft2 import Ft2
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.model.sampler import Sampler
from gtbkg.selection import limits
from gtbkg.selection.classes import ClassSelection, ModelChoice, choose_model
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.times import TimeSelection, choose_times
from gtbkg.simulate.burst import draw_burst
from gtbkg.simulate.classes import draw_classes
from gtbkg.simulate.draw import background_emitters
from gtbkg.simulate.orbit import Repoint, orbit_columns
from gtbkg.sky.frames import unit_vectors
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import Checked, otherwise, required, within
from gtbkg.utils.ranges import Range

# A generated orbit's start (MET) and length (s), unless they are given.
_USUAL_START, _USUAL_LENGTH = 6e8, 86400.0
_MOST_ROWS = 20_000_000


@dataclass(frozen=True)
class Scenario(Checked):
    """gtbkgsim's own parameters: the seed, any burst, and the orbit if it is to be generated."""

    seed: int | None = within(0, 2**31 - 1)
    burstflux: float | None = within(0, 1000, unit="cm-2 s-1")
    burstindex: float = within(1.01, 6, default=2.0)
    burstlength: float = within(0, 1e10, default=20.0, unit="s")
    scstep: float = within(0.5, 30, default=30.0, unit="s")
    rocking: float = within(0, 90, default=50.0, unit="deg")
    repoint: bool = False


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated events in order of time, with their EVENT_CLASS bits in `classes`.

    `burst_events` of them are the burst's. `orbit` holds the FT2's columns, if it was generated.
    """

    cuts: Cuts
    gti: Gti
    events: EventTable
    classes: Array
    burst_events: int | None
    orbit: dict[str, Array] | None
    seed: int


def simulate(
    ft2: Ft2 | None,
    model: ModelChoice,
    classes: ClassSelection,
    event_cuts: EventCuts,
    roi: RoiParameters,
    times: TimeSelection,
    scenario: Scenario,
) -> Simulation:
    """Return events drawn from a model and any burst, on the FT2's orbit or else on a generated one."""
    event_class, models = _models(model, classes)
    zmax = models[0].validity.zmax
    modelled = Cuts(event_class, energy=models[0].energy_bins.span, zenith=Range(0.0, zmax))
    event_cuts = replace(event_cuts, zmax=otherwise(event_cuts.zmax, min(USUAL_ZMAX, zmax)))
    cuts = event_cuts.applied_to(modelled, "the model")
    cuts = replace(roi, rad=otherwise(roi.rad, 180.0)).applied_to(cuts, "the model")
    if any(plane.values.min() < 0 for plane in models[0].sky.planes):
        warn("The model's sky is negative in places and is drawn as zero there, which adds events.")

    def target(reason: str) -> tuple[float, Array]:
        ra, dec = replace(roi, rad=None).centre(cuts, reason)
        return required("trigtime", times.trigtime, reason), unit_vectors(ra, dec)

    orbit = None
    if ft2:
        _, gti, spacecraft = choose_times(times, ft2, None, "scfile")
    else:
        repoint = Repoint(*target("with repoint=yes")) if scenario.repoint else None
        gti = _generated_time(times, scenario.scstep)
        orbit = orbit_columns(*gti.span, scenario.scstep, scenario.rocking, repoint)
        spacecraft = Spacecraft.from_columns("the generated orbit", orbit, gti)
    gti &= spacecraft.coverage
    if not len(gti):
        raise ParameterError("tstart and tstop hold no good time: it is all in the SAA. Move them.")
    warn_of_heavy_dead_time(gti & spacecraft.heavy_dead_time)

    seed = otherwise(scenario.seed, int(np.random.SeedSequence().generate_state(1)[0] // 2))
    sampler, rng = Sampler(models[0], spacecraft, gti, cuts), np.random.default_rng(seed)
    parts = [draw_classes(sampler, models, partial(background_emitters, roi=cuts.roi), rng)]
    if scenario.burstflux is not None:
        start, source = target("with burstflux")
        during = replace(sampler, gti=gti & Gti.union(start, start + scenario.burstlength))
        flux, index = scenario.burstflux, scenario.burstindex
        parts.append(draw_burst(during, models, source, flux, index, rng))
    events = EventTable.joined([part for part, _ in parts])
    order, bits = np.argsort(events.time), np.concatenate([bits for _, bits in parts])
    burst = len(parts[1][0]) if parts[1:] else None
    return Simulation(cuts, gti, events[order], bits[order], burst, orbit, seed)


def _models(model: ModelChoice, classes: ClassSelection) -> tuple[EventClass, list[Model]]:
    """The event class to write, and its model; for a mask of several classes, each one's shipped model."""
    if not isinstance(model, Model) and not classes.irfs:
        mixed = EventClass(CURRENT_PASS, classes.evclass if isinstance(classes.evclass, int) else 0)
        if mixed.is_mixed:
            masks = [inner.mask for inner in mixed.inner_classes]
            models = [
                choose_model(model, replace(classes, evclass=m), None, "evfile=none") for m in masks
            ]
            return replace(models[0].event_class, mask=mixed.mask), models
        classes = replace(classes, evclass=otherwise(classes.evclass, "SOURCE"))
    chosen = choose_model(model, classes, None, "evfile=none")
    return chosen.event_class, [chosen]


def _generated_time(times: TimeSelection, step: float) -> Gti:
    times.check_without_data()
    usual_start = _USUAL_START if times.trigtime is None else times.trigtime - _USUAL_LENGTH / 2
    start, stop = times.span(usual_start, times.span(usual_start, 0)[0] + _USUAL_LENGTH)
    if stop <= start:
        raise ParameterError(
            f"tstart and tstop: MET {start:.3f} to {stop:.3f} is empty. Correct them."
        )
    limits.check_size((stop - start) / step, _MOST_ROWS, "FT2 rows", "tstart, tstop and scstep")
    return Gti.union(start, stop)
