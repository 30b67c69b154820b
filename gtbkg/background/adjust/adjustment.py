"""Adjusting a model: fit the off-source events, cut what cannot be background, and test the fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.background.adjust.anomalies import Anomaly, worst_anomaly
from gtbkg.background.adjust.corrections import Correction, corrections
from gtbkg.background.adjust.fit import OffSourceLikelihood, Posterior
from gtbkg.background.adjust.leak import bright_times, earlier_emission
from gtbkg.background.adjust.off_source import (
    FEWEST_EVENTS,
    Surroundings,
    source_exclusion,
    surroundings,
)
from gtbkg.background.adjust.parameters import Parameters
from gtbkg.background.adjust.residuals import Residuals
from gtbkg.background.adjust.source_events import with_sources_resampled
from gtbkg.errors import note, warn
from gtbkg.lat.cuts import UNBOUNDED
from gtbkg.lat.events import Events
from gtbkg.lat.gti import Gti
from gtbkg.model.budget import EVENTS_TO_CONFIRM
from gtbkg.model.components import ISO, Model
from gtbkg.model.event_rates import EventRates
from gtbkg.model.expected_events import ExpectedEvents, ExpectedEventSampler
from gtbkg.model.sky_intensity import sources_near
from gtbkg.model.sources import with_variability
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle
from gtbkg.utils.arrays import Array

# A source's flux is fitted if its usual variability amounts to this many of the events.
_MOST_SOURCES, _LEAST_SCATTER = 24, 2.0
_MOST_ANOMALIES = 6
# The number of Monte Carlo events that integrate the model, and a free source's oversampling.
_EXPECTED, _BOOST = (15_000, 100_000), 3.0
# The least share of them for any part of the model: a fit could raise one with none at no cost.
_RAREST = 0.002
# The total may move by this many of the budget's sigmas before that is worth a warning.
_MOST_PRIOR_TENSION = 4.5
# The extra systematic error for each anomaly: at least, and at most for a cone or the field.
_LEAST_EXTRA, _MOST_FOR_CONE, _MOST_FOR_FIELD = 0.02, 0.05, 0.25
# The scatter, in e-folds, that the fit allows a target, since it may be in any state.
_TARGET_VARIABILITY = 1.5


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The adjusted `model`, and the fit to so many off-source `events` that gave it.

    `extra_systematic` is a fractional error that is added in quadrature for a poor fit, for
    `anomalies`, and for tension with the priors. `bright_time` is the good time (s) in which the
    whole field was left out, because the source was bright.
    """

    model: Model
    parameters: Parameters
    posterior: Posterior
    events: int
    corrections: list[Correction]
    residuals: Residuals
    anomalies: list[Anomaly]
    extra_systematic: float
    bright_time: float

    @property
    def source_factors(self) -> dict[int, float]:
        """The factor on the flux of each of the model's sources that was changed, by its number."""
        factors = self.parameters.source_factors(self.posterior.values)
        return {number: factor for number, factor in factors.items() if factor != 1}

    @property
    def scaled_sources(self) -> Array:
        """The numbers of those sources."""
        return np.array(list(self.source_factors), int)

    @property
    def source_errors(self) -> Array:
        """The fit's fractional error on the flux of each of `parameters.sources`."""
        variances = self.posterior.covariance.diagonal()[len(self.parameters.smooth) :]
        return np.sqrt(variances) * self.parameters.source_sigma


def adjusted(
    selection: Selection,
    events: Events | None,
    offrad: float | None,
    margin: float = 0,
    targets: Array | None = None,
    excluded: Gti | None = None,
) -> Adjustment | None:
    """Return the model fitted to the off-source `events`, or None if they are too few.

    `margin` is how far (degrees) the source may be from the ROI's centre. Give `targets`, which may
    be empty, when the source's own flux is to be measured. They number the model's sources that it
    may be. The fit lets them vary, so that their photons do not bias the rest, but the adjusted
    model holds them at their usual flux. No event of the `excluded` time is used.
    """
    if targets is not None:
        model = with_variability(selection.model, targets, _TARGET_VARIABILITY)
        selection = replace(selection, model=model)
    source = source_exclusion(selection, offrad, margin)
    found = surroundings(selection, events, source, excluded) if events else None
    count = int((~source.contains(found.points)).sum()) if found else 0
    adjustment = None
    if found and count >= FEWEST_EVENTS:
        adjustment, count = _fitted(selection, found, targets)
    if adjustment is None and events and events is not selection.observation.events:
        warn(
            f"{events.name} has only {count} usable off-source events, so the model stays as it is. "
            "Give a longer or wider download."
        )
    return adjustment


def _fitted(
    selection: Selection, found: Surroundings, targets: Array | None
) -> tuple[Adjustment | None, int]:
    """The adjustment, and the number of events that were left for it."""
    model, field = selection.model, found.cuts.roi
    events = found.points[~found.source.contains(found.points)]
    rates = EventRates.of(model, found.spacecraft, events, field)
    likelihood, everything = _likelihood(
        found, rates, _free_sources(rates, sources_near(model, field))
    )
    expected = likelihood.expected
    seen, used = np.ones(len(events), bool), np.ones(len(expected.points), bool)
    exclusions = bright_times(model, found.source, found.points, everything)
    bright_time = sum(
        np.diff(found.gti.elapsed(np.array([e.start, e.stop])))[0] for e in exclusions
    )
    anomalies: list[Anomaly] = []
    while True:
        for exclusion in exclusions:
            seen &= ~exclusion.contains(events)
            used &= ~exclusion.contains(expected.points)
        if seen.sum() < FEWEST_EVENTS or used.sum() < FEWEST_EVENTS:
            _warn_of_anomalies(selection, anomalies)
            return None, int(seen.sum() * used.any())
        posterior = likelihood.maximise(seen, used)
        weights = likelihood.weights(posterior.values)
        if targets is not None and (
            early := earlier_emission(
                model, found.source, events[seen], expected.points[used], weights[used]
            )
        ):
            exclusions = [early]
            continue
        anomaly = worst_anomaly(model, field, events[seen], expected.points[used], weights[used])
        if anomaly is None or len(anomalies) == _MOST_ANOMALIES:
            break
        anomalies.append(anomaly)
        exclusions = [anomaly.exclusion]

    fitted = np.clip(1 - posterior.covariance.diagonal(), 0, 1)[: len(likelihood.parameters.smooth)]
    residuals = Residuals.of(
        model,
        events[seen],
        expected.points[used],
        (expected.weight[used], weights[used]),
        fitted.sum(),
    )
    _warn_of_anomalies(selection, anomalies)
    extra_errors = [
        *(_anomaly_systematic(anomaly, weights.sum()) for anomaly in anomalies),
        _misfit_systematic(selection, residuals, anomaly),
        _prior_tension_systematic(likelihood, posterior, used),
    ]
    targets = np.zeros(0, int) if targets is None else targets
    posterior = posterior.without(likelihood.parameters.of_sources(targets))
    adjusted = with_variability(likelihood.parameters.applied(posterior.values), targets, 0)
    adjustment = Adjustment(
        model=clear_provisional_flag(adjusted, int(seen.sum()), weights * used, expected),
        parameters=likelihood.parameters,
        posterior=posterior,
        events=int(seen.sum()),
        corrections=corrections(likelihood, posterior, used),
        residuals=residuals,
        anomalies=anomalies,
        extra_systematic=float(np.linalg.norm(extra_errors)),
        bright_time=float(bright_time),
    )
    return adjustment, adjustment.events


def clear_provisional_flag(
    model: Model, events: int, weights: Array, expected: ExpectedEvents
) -> Model:
    """Return an adjusted model, no longer provisional if it was fitted to enough `events`.

    `weights` are the fitted counts of the Monte Carlo events `expected`.
    """
    # The result is for this request alone, so it is the total that must be known, and less the part.
    if min(events, 2 * weights[expected.component == ISO].sum()) < EVENTS_TO_CONFIRM:
        return model
    return replace(model, validity=replace(model.validity, provisional=False, time=UNBOUNDED))


def _likelihood(
    found: Surroundings, rates: EventRates, free_sources: Array
) -> tuple[OffSourceLikelihood, ExpectedEvents]:
    """The likelihood, and the model's Monte Carlo events including those on the source.

    A source that is flaring is sampled again, more densely.
    """
    model = rates.model
    parameters = Parameters.of(model, free_sources)
    expectation = ExpectedEventSampler(
        model, found.spacecraft, found.gti, found.cuts, rarest=_RAREST
    )
    boosts = np.ones(len(model.sky.source_flux) + len(model.sky.bodies))
    boosts[free_sources] = _BOOST
    for _ in range(2):
        everything = expectation.events(int(np.clip(6 * len(found.points), *_EXPECTED)), boosts)
        off_source = everything[~found.source.contains(everything.points)]
        off_source = with_sources_resampled(model, found.spacecraft, off_source, free_sources)
        likelihood = OffSourceLikelihood(parameters, rates, off_source)
        flux_ratios = likelihood.source_flux_ratios()
        if flux_ratios.max(initial=0) < _BOOST:
            break
        boosts[free_sources] = _BOOST * np.clip(flux_ratios, 1, 300)
    return likelihood, everything


def _free_sources(rates: EventRates, near: Array) -> Array:
    """The sources and bodies whose flux is fitted. A flaring one claims more events, so ranks higher."""
    sky = rates.model.sky
    near = near[sky.source_variability[near] > 0]
    scatter = np.append(
        rates.counts_of_sources(near) * sky.source_variability[near],
        (1 / rates.total) @ rates.bodies * [body.variability for body in sky.bodies],
    )
    numbers = np.append(near, len(sky.source_flux) + np.arange(len(sky.bodies)))
    order = np.argsort(-scatter)[:_MOST_SOURCES]
    return numbers[order[scatter[order] > _LEAST_SCATTER]]


def _reaches_request(anomaly: Anomaly, selection: Selection) -> bool:
    """Whether it is in the request's time, and its photons of the request's energies can reach the ROI."""
    start, stop = selection.observation.intervals.span
    bins, band = selection.model.energy_bins, selection.observation.cuts.energy
    cone = anomaly.exclusion
    reach = cone.radii[bins.high > min(band.low, bins.low[-1])].max()
    is_near = Circle.around(cone.centre, reach).overlaps(selection.rois.bounds())
    return is_near and anomaly.start < stop and anomaly.stop > start


def _warn_of_anomalies(selection: Selection, anomalies: list[Anomaly]) -> None:
    for anomaly in anomalies:
        message = (
            f"The model does not fit {anomaly.describe(selection.trigtime)}. A solar flare, another "
            "burst or bad time would do that. It is left out of the adjustment, and the error is widened."
        )
        if _reaches_request(anomaly, selection):
            warn(f"{message} It overlaps the request, whose counts it may change.")
        else:
            note(message)


def _anomaly_systematic(anomaly: Anomaly, total: float) -> float:
    most = _MOST_FOR_FIELD if anomaly.centre is None else _MOST_FOR_CONE
    return float(np.clip(abs(anomaly.seen - anomaly.expected) / total, _LEAST_EXTRA, most))


def _misfit_systematic(selection: Selection, residuals: Residuals, left: Anomaly | None) -> float:
    """The fraction by which the adjusted model still misses the events that it was fitted to."""
    worst = max(residuals.profiles, key=lambda profile: profile.scatter)
    if not (worst.scatter or left):
        return 0.0
    extra_systematic = max(worst.scatter, _MOST_FOR_FIELD * bool(left))
    where = left.describe(selection.trigtime) if left else worst.describe_worst()
    warn(
        f"The adjusted model still does not fit the off-source events, worst at {where}. "
        f"The error is widened by {extra_systematic:.0%} in quadrature. Look at plotfile."
    )
    return extra_systematic


def _prior_tension_systematic(
    likelihood: OffSourceLikelihood, posterior: Posterior, used: Array
) -> float:
    """A quarter of the fitted change in ln(total), sources aside, if the priors cannot explain it."""
    smooth = np.arange(len(posterior.values)) < len(likelihood.parameters.smooth)
    before = likelihood.weights(posterior.values * ~smooth) * used
    change = likelihood.weights(posterior.values) @ used / before.sum() - 1
    allowed = np.linalg.norm(before @ likelihood.design * smooth) / before.sum()
    if abs(np.log1p(change)) < _MOST_PRIOR_TENSION * np.hypot(allowed, before.sum() ** -0.5):
        return 0.0
    warn(
        f"The off-source events change the model by {change:+.0%}, where its error is "
        f"{allowed:.0%}, so the error is widened. Check that their file records all its cuts, and "
        "that the model is for their class."
    )
    return float(abs(np.log1p(change)) / 4)
