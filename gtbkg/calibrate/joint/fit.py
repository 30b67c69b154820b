"""The sequence of fits that make a JOINT calibration."""

from dataclasses import replace

import numpy as np

from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.drift import with_drift
from gtbkg.calibrate.joint.event_likelihood import EventLikelihood
from gtbkg.calibrate.joint.map_likelihood import MapLikelihood
from gtbkg.calibrate.joint.maximise import Maximum
from gtbkg.calibrate.joint.posterior import LogPosterior
from gtbkg.calibrate.joint.priors import make_posterior, spectral_posterior
from gtbkg.calibrate.joint.report import describe_fit, map_totals, with_event_diagnostics
from gtbkg.calibrate.joint.tables import fittable, fitted_model, tabulate
from gtbkg.calibrate.plan import Plan
from gtbkg.calibrate.result import Calibration, with_notes
from gtbkg.calibrate.samples import MapSample
from gtbkg.calibrate.validity import with_fitted_range
from gtbkg.calibrate.workdir import ReducedFile
from gtbkg.errors import InputError, warn
from gtbkg.model.components import Model
from gtbkg.parallel.workers import Workers
from gtbkg.selection.observation import ExposureScale
from gtbkg.utils.arrays import Array, ratio

# How many of the brightest sources have their flux fitted to counts maps.
_FREE_SOURCES = 400
# The fit stops when ten iterations gain less than this per count. What is left to gain from events
# is in single cells of the sky; in maps it is the slow undoing of the PSF.
_PER_EVENT, _PER_MAP_COUNT, _LEAST_TOLERANCE = 1e-4, 2e-6, 0.05
_SPECTRAL_TOLERANCE = 1.0


def fit_jointly(
    plan: Plan,
    reduced: list[ReducedFile],
    components: tuple[str, ...],
    workers: Workers,
    supplied: ExposureScale | None,
) -> Calibration:
    """Return the plan's starting model with `components` fitted to all its events and counts maps.

    `reduced` holds the result of `reduce_events` for each event file. `supplied` scales our exposure
    to that of expcube or bexpmap.
    """
    start = replace(plan.start, model=fittable(plan.start.model))
    model = start.model
    events = _event_likelihood(model, plan, reduced, supplied) if plan.events else None
    if events and start.from_scratch and "ISO" in components:
        model = _with_observed_level(model, events)
    free_sources = _brightest(model, 0 if events or "SKY" not in components else _FREE_SOURCES)

    def solve(
        posterior: LogPosterior, maps: list[MapLikelihood], parameters: Array | None = None
    ) -> Maximum:
        likelihoods = [events, *maps] if events else maps
        tolerance = _tolerance(events, maps, components)
        return posterior.solve(likelihoods, tolerance, parameters, workers.shows_progress)

    def map_likelihoods(reference: Model, *follows: str) -> list[MapLikelihood]:
        return [
            MapLikelihood(reference, group, workers, free_sources, follows, supplied)
            for group in _grouped(plan.maps)
        ]

    maps = [] if events else map_likelihoods(model, "rate", "limb")
    resolved = np.sum([m.resolved() for m in maps], axis=0) if maps else np.zeros(1)
    fits_spectra = components != ("LIMB",) and np.count_nonzero(resolved) > 1
    # Maps of one band would bend the spectra, by tens of per cent, to make up for any flaw in the PSF.
    cubes = [m for m in maps if np.any(m.resolved())]

    def with_spectra(model: Model, scales: Array) -> Model:
        """The spectra and the sky's shape are fitted in turn."""
        posterior = spectral_posterior(
            replace(start, model=model), tabulate(model) | {"source_scale": scales}, components
        )
        found = posterior.solve(cubes, _SPECTRAL_TOLERANCE, None, workers.shows_progress)
        return fitted_model(model, posterior, found.parameters, free_sources)

    if fits_spectra and not start.from_scratch:
        model = with_spectra(model, np.ones(len(free_sources)))
    tables = tabulate(model) | {"source_scale": np.ones(len(free_sources))}
    posterior = make_posterior(
        replace(start, model=model), tables, components, has_events=bool(events)
    )
    maximum = solve(posterior, maps)
    if events and plan.maps:
        # The maps take the isotropic part that the events give, and inform the rest.
        maps = map_likelihoods(
            fitted_model(model, posterior, maximum.parameters, free_sources), "limb"
        )
        maximum = solve(posterior, maps, maximum.parameters)
    counts = sum(_counts(events, maps))
    if counts == 0:
        raise InputError("evfile: no events are left by the cuts and masks. Loosen them.")
    if not maximum.converged:
        warn(f"{maximum} Look at plotfile before using this model.")

    tables = posterior.tables(maximum.parameters)
    model = fitted_model(model, posterior, maximum.parameters, free_sources)
    # Beside other maps, a second fit to the cubes alone would undo the level that all of them gave.
    if fits_spectra and (start.from_scratch or len(cubes) == len(maps)):
        model = with_spectra(model, tables["source_scale"])
        tables = tables | tabulate(model)
    model = _with_validity(model, plan, reduced, events, maps, components)
    found = describe_fit(model, tables, events, maps, components)
    if fits_spectra:
        low, high = model.energy_bins[resolved > 0].span
        found.append(
            f"SPECTRA: isotropic and diffuse ones are fitted to counts cubes, at {low:.3g}-{high:.3g} MeV."
        )
    model = with_notes(replace(model, method="JOINT"), [*found, f"FIT: {maximum}"])
    result = Calibration(model, [f"{counts:,} events", *found, str(maximum)], counts)
    if events is None:
        isotropic = np.multiply.outer([1, 0, 0], [[sum(m.isotropic_counts() for m in maps)]])
        totals = np.concatenate([map_totals(m, tables) for m in maps])
        return replace(result, counts=isotropic, resolved=resolved, observations=totals)
    result = with_event_diagnostics(result, events, tables)
    if "ISO" not in components:
        return result
    return with_drift(result, plan.events, reduced, events, tables, workers)


def _event_likelihood(
    model: Model, plan: Plan, reduced: list[ReducedFile], supplied: ExposureScale | None
) -> EventLikelihood:
    scale = sky_cells.exposure_scale_on_cells(model, supplied, plan.events) if supplied else None
    return EventLikelihood(model, list(zip(plan.events, reduced, strict=True)), scale)


def _counts(events: EventLikelihood | None, maps: list[MapLikelihood]) -> tuple[int, int]:
    return int(events.observed.sum()) if events else 0, int(
        sum(likelihood.counts.sum() for likelihood in maps)
    )


def _tolerance(
    events: EventLikelihood | None, maps: list[MapLikelihood], components: tuple[str, ...]
) -> float:
    in_events, in_maps = _counts(events, maps)
    # The limb is a small part of a map's counts.
    per_map_count = _PER_MAP_COUNT / (100 if components == ("LIMB",) else 1)
    return max(_PER_EVENT * in_events, _LEAST_TOLERANCE) + per_map_count * in_maps


def _with_validity(
    model: Model,
    plan: Plan,
    reduced: list[ReducedFile],
    events: EventLikelihood | None,
    maps: list[MapLikelihood],
    components: tuple[str, ...],
) -> Model:
    conditions = [file.conditions for file in reduced] + [c for m in maps for c in m.conditions]
    exposures = [likelihood.sky_exposure() for likelihood in (events, *maps) if likelihood]
    exposure_depth = np.sum(exposures, axis=0) if "SKY" in components else None
    widened = with_fitted_range(model, plan.cuts, conditions, exposure_depth)
    if components != ("LIMB",):
        return widened
    # The limb's events say nothing of the other components at their energies.
    return replace(widened, validity=replace(widened.validity, energy=model.validity.energy))


def _with_observed_level(model: Model, events: EventLikelihood) -> Model:
    """Bring the rate of a start from scratch near the data's, so that the fit need not go far."""
    isotropic, *others = events.npred(tabulate(model))[0]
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
