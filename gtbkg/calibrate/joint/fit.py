"""The whole of a JOINT calibration."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.drift import History, spans_weeks
from gtbkg.calibrate.joint import notes
from gtbkg.calibrate.joint.cells import fittable, tabulate
from gtbkg.calibrate.joint.diagnostics import map_totals, with_event_diagnostics
from gtbkg.calibrate.joint.event_term import EventTerm
from gtbkg.calibrate.joint.fitted_model import fitted_model
from gtbkg.calibrate.joint.free_tables import make_problem
from gtbkg.calibrate.joint.map_term import MapTerm
from gtbkg.calibrate.joint.smooth_drift import fitted_drift
from gtbkg.calibrate.plan import Plan
from gtbkg.calibrate.result import Calibration, with_experience, with_notes
from gtbkg.calibrate.samples import MapSample
from gtbkg.calibrate.workdir import Reduced
from gtbkg.calibrate.workers import Workers
from gtbkg.errors import InputError, warn
from gtbkg.estimate.observation import ExposureScale
from gtbkg.model.components import Model

# How many of the brightest sources have their flux fitted to counts maps.
_FREE_SOURCES = 400
# The fit stops when ten iterations gain less than this per count. What is left to gain from events
# is in single cells of the sky; in maps it is the slow undoing of the PSF.
_PER_EVENT, _PER_MAP_COUNT, _LEAST_TOLERANCE = 1e-4, 2e-6, 0.05
_DRIFT_SPACING = 9.0


def fit_jointly(
    plan: Plan,
    reduced: list[Reduced],
    components: tuple[str, ...],
    workers: Workers,
    supplied: ExposureScale | None,
) -> Calibration:
    start = replace(plan.start, model=fittable(plan.start.model))
    has_events = bool(plan.events)
    model = start.model
    events = None
    if has_events:
        scale = (
            sky_cells.exposure_scale_on_cells(model, supplied, plan.events) if supplied else None
        )
        events = EventTerm(model, list(zip(plan.events, reduced, strict=True)), scale)
        if start.is_blank and "ISO" in components:
            model = _with_observed_level(model, events)
    free_sources = _brightest(model, 0 if has_events or "SKY" not in components else _FREE_SOURCES)
    tables = tabulate(model) | {"source_scale": np.ones(len(free_sources))}
    problem = make_problem(start, tables, components, has_events)

    terms: list[EventTerm | MapTerm] = [events] if events else []
    counts = int(events.observed.sum()) if events else 0
    tolerance = max(_PER_EVENT * counts, _LEAST_TOLERANCE)
    maximum = problem.solve(terms, tolerance, None, workers.shows_progress) if events else None
    maps = []
    if plan.maps:
        # With events, the maps take the isotropic part that those give, and inform the rest.
        reference = (
            fitted_model(model, problem, maximum.position, free_sources) if maximum else model
        )
        follows = ("limb",) if has_events else ("rate", "limb")
        maps = [
            MapTerm(reference, group, workers, free_sources, follows, supplied)
            for group in _grouped(plan.maps)
        ]
        in_maps = int(sum(term.counts.sum() for term in maps))
        counts += in_maps
        # The limb is a small part of a map's counts.
        tolerance += _PER_MAP_COUNT * in_maps / (100 if components == ("LIMB",) else 1)
        position = maximum.position if maximum else None
        maximum = problem.solve([*terms, *maps], tolerance, position, workers.shows_progress)
    assert maximum is not None
    if counts == 0:
        raise InputError("evfile: no events are left by the cuts and masks. Loosen them.")
    if not maximum.converged:
        warn(f"{maximum} Look at plotfile before using this model.")

    tables = problem.tables(maximum.position)
    model = fitted_model(model, problem, maximum.position, free_sources)
    conditions = [file.load("conditions")["conditions"] for file in reduced] + [
        row for term in maps for row in term.conditions
    ]
    depth = sum(term.sky_exposure() for term in [*terms, *maps]) if "SKY" in components else None
    energy = model.validity.energy
    model = with_experience(model, plan.cuts, np.array(conditions), depth)  # type: ignore[arg-type]
    if components == ("LIMB",):
        model = replace(model, validity=replace(model.validity, energy=energy))
    found = notes.describe_fit(model, tables, events, maps, components)
    model = with_notes(replace(model, method="JOINT"), [*found, f"FIT: {maximum}"])
    result = Calibration(model, [f"{counts:,} events", *found, str(maximum)], counts)
    if events is None:
        return replace(
            result, observations=np.concatenate([map_totals(term, tables) for term in maps])
        )
    result = with_event_diagnostics(result, events, tables)
    if "ISO" not in components:
        return result
    observed = [file.load("observed")["observed"] for file in reduced]
    history = History.of(model, events.sky(tables), plan.events, observed, _DRIFT_SPACING, workers)
    # The fit has settled the mean level already, on a finer lattice than the history's.
    history = replace(
        history,
        expected=history.expected
        * ratio(events.expect(tables)[0].sum(axis=0), history.expected.sum(axis=0), 1),
    )
    if spans_weeks(plan.events):
        model = with_notes(replace(model, drift=fitted_drift(model, history)), [history.describe()])
    return replace(result, model=model, observations=history.totals())


def _with_observed_level(model: Model, events: EventTerm) -> Model:
    """Bring a blank model's rate near the data's, so that the fit need not travel far."""
    isotropic, *others = events.expect(tabulate(model))[0]
    left = np.maximum(events.observed - np.sum(others, axis=0), 0.3 * events.observed)
    gain = np.where(
        left >= 3, ratio(left, isotropic, 1), ratio(left.sum() + 1, isotropic.sum() + 1)
    )
    rate = model.isotropic.rate
    return replace(
        model, isotropic=replace(model.isotropic, rate=rate.with_values(rate.values * gain))
    )


def _brightest(model: Model, count: int) -> Array:
    return np.argsort(-model.sky.source_flux @ model.response.area.values.mean(axis=(0, 1)))[:count]


def _grouped(samples: list[MapSample]) -> list[list[MapSample]]:
    groups: dict[object, list[MapSample]] = {}
    for sample in samples:
        counts = sample.counts
        bands = counts.channels and (tuple(counts.channels.low), tuple(counts.channels.high))
        groups.setdefault((counts.pixels, counts.cuts, bands), []).append(sample)
    return list(groups.values())
