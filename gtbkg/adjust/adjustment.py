"""A whole adjustment: choose the events, fit, leave out what cannot be background, and judge."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.adjust.anomalies import Anomaly, worst_anomaly
from gtbkg.adjust.corrections import Correction, corrections
from gtbkg.adjust.fit import Likelihood, Posterior
from gtbkg.adjust.leak import bright_times, earlier_emission
from gtbkg.adjust.off_source import FEWEST, Surroundings, source_exclusion, surroundings
from gtbkg.adjust.parameters import Parameters
from gtbkg.adjust.residuals import Residuals
from gtbkg.arrays import Array
from gtbkg.errors import warn
from gtbkg.lat.cuts import UNBOUNDED
from gtbkg.lat.events import Events
from gtbkg.lat.gti import Gti
from gtbkg.model.budget import CONVINCING
from gtbkg.model.components import ISO, Model
from gtbkg.model.event_rates import EventRates
from gtbkg.model.expected_events import ExpectedEvents, ExpectedEventSampler
from gtbkg.model.sky_intensity import sources_near
from gtbkg.model.sources import with_variability
from gtbkg.selection.selection import Selection

# With fewer events than this the model moves little.
_FEW = 100
# A source is followed if its usual scatter is this many of the events.
_MOST_SOURCES, _LEAST_SCATTER = 24, 2.0
_MOST_ANOMALIES = 6
# How many expected events there are, and how many times its share a followed source gets.
_EXPECTED, _BOOST = (15_000, 100_000), 3.0
# A fit could raise without cost any part of the model that had none of them, however small.
_RAREST = 0.002
# The total may move by this many of the budget's sigmas before that is worth a warning.
_SURPRISING = 4.5
# The fraction added to the error for each anomaly: at least, and at most for a cone or the field.
_LEAST_DOUBT, _CONE_DOUBT, _FIELD_DOUBT = 0.02, 0.05, 0.25
# The scatter, in e-folds, that the fit allows a target, since it may be in any state.
_TARGET_VARIABILITY = 1.5


@dataclass(frozen=True, eq=False)
class Adjustment:
    """`doubt` is a further fractional error, for a poor fit. `bright_time` (s) was left out whole."""

    model: Model
    parameters: Parameters
    posterior: Posterior
    events: int
    corrections: list[Correction]
    residuals: Residuals
    anomalies: list[Anomaly]
    doubt: float
    bright_time: float

    @property
    def scaled_sources(self) -> Array:
        """The numbers of the model's sources whose flux was changed."""
        return self.parameters.sources[self._log_factors != 0]

    @property
    def source_factors(self) -> Array:
        """The factor on the flux of each of `scaled_sources`."""
        return np.exp(self._log_factors[self._log_factors != 0])

    @property
    def _log_factors(self) -> Array:
        return self.posterior.values[len(self.parameters.smooth) :] * self.parameters.source_sigma


def adjusted(
    selection: Selection,
    events: Events | None,
    offrad: float | None,
    margin: float = 0,
    targets: Array | None = None,
    excluded: Gti | None = None,
) -> Adjustment | None:
    """Return the model fitted to the off-source `events`, or None, with a warning, if they are too few.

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
    count = int((~source.holds(found.points)).sum()) if found else 0
    adjustment = None
    if found and count >= FEWEST:
        adjustment, count = _fitted(selection, found, targets)
    if adjustment is None:
        where = f"{events.name} has only {count}" if events else "without evfile there are no"
        warn(
            f"adjust=yes: {where} usable off-source events, so the model and its error stay as they "
            "are. Give a longer or wider download as offfile."
        )
    elif count < _FEW:
        warn(
            f"adjust=yes: there are only {count} off-source events, so the result is close to the "
            "unadjusted one. Give a longer or wider download as offfile."
        )
    return adjustment


def _fitted(
    selection: Selection, found: Surroundings, targets: Array | None
) -> tuple[Adjustment | None, int]:
    """The adjustment, and the number of events that were left for it."""
    model, field = selection.model, found.cuts.roi
    events = found.points[~found.source.holds(found.points)]
    rates = EventRates.of(model, found.spacecraft, events, field)
    likelihood, everything = _likelihood(found, rates, _followed(rates, sources_near(model, field)))
    expected = likelihood.expected
    seen, used = np.ones(len(events), bool), np.ones(len(expected.points), bool)
    exclusions = bright_times(model, found.source, found.points, everything)
    bright_time = sum(
        np.diff(found.gti.elapsed(np.array([e.start, e.stop])))[0] for e in exclusions
    )
    anomalies: list[Anomaly] = []
    while True:
        for exclusion in exclusions:
            seen &= ~exclusion.holds(events)
            used &= ~exclusion.holds(expected.points)
        if seen.sum() < FEWEST or used.sum() < FEWEST:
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
    doubts = [
        *(_doubt_of(anomaly, weights.sum()) for anomaly in anomalies),
        _misfit(selection, residuals, anomaly),
        _surprise(likelihood, posterior, used),
    ]
    targets = np.zeros(0, int) if targets is None else targets
    posterior = posterior.without(likelihood.parameters.of_sources(targets))
    adjusted = with_variability(likelihood.parameters.applied(posterior.values), targets, 0)
    # The result is for this request alone, so it is the total that must be known, and less the part.
    if min(seen.sum(), 2 * weights[used & (expected.component == ISO)].sum()) >= CONVINCING:
        validity = replace(model.validity, provisional=False, time=UNBOUNDED)
        adjusted = replace(adjusted, validity=validity)
    adjustment = Adjustment(
        model=adjusted,
        parameters=likelihood.parameters,
        posterior=posterior,
        events=int(seen.sum()),
        corrections=corrections(likelihood, posterior, used),
        residuals=residuals,
        anomalies=anomalies,
        doubt=float(np.linalg.norm(doubts)),
        bright_time=float(bright_time),
    )
    return adjustment, adjustment.events


def _likelihood(
    found: Surroundings, rates: EventRates, followed: Array
) -> tuple[Likelihood, ExpectedEvents]:
    """Also the expected events on the source. Sources get trials for their brightness that day."""
    model = rates.model
    parameters = Parameters.of(model, followed)
    expectation = ExpectedEventSampler(
        model, found.spacecraft, found.gti, found.cuts, rarest=_RAREST
    )
    boosts = np.ones(len(model.sky.source_flux) + len(model.sky.bodies))
    boosts[followed] = _BOOST
    for _ in range(2):
        everything = expectation.events(int(np.clip(6 * len(found.points), *_EXPECTED)), boosts)
        likelihood = Likelihood(
            parameters, rates, everything[~found.source.holds(everything.points)]
        )
        gains = likelihood.source_gains()
        if gains.max(initial=0) < _BOOST:
            break
        boosts[followed] = _BOOST * np.clip(gains, 1, 300)
    return likelihood, everything


def _followed(rates: EventRates, near: Array) -> Array:
    """The sources and bodies whose variability matters. A flaring one draws events, and so rises."""
    sky = rates.model.sky
    near = near[sky.source_variability[near] > 0]
    scatter = np.append(
        rates.counts_of_sources(near) * sky.source_variability[near],
        (1 / rates.total) @ rates.bodies * [body.variability for body in sky.bodies],
    )
    numbers = np.append(near, len(sky.source_flux) + np.arange(len(sky.bodies)))
    order = np.argsort(-scatter)[:_MOST_SOURCES]
    return numbers[order[scatter[order] > _LEAST_SCATTER]]


def _warn_of_anomalies(selection: Selection, anomalies: list[Anomaly]) -> None:
    start, stop = selection.observation.intervals.span
    for anomaly in anomalies:
        overlaps = bool(anomaly.start < stop and anomaly.stop > start)
        warn(
            f"adjust=yes: the model does not fit {anomaly.describe(selection.trigtime)}. A solar "
            "flare, another burst or bad time would do that. It is left out of the fit, and the "
            f"error is widened.{' It overlaps the request, whose counts it may change.' * overlaps}"
        )


def _doubt_of(anomaly: Anomaly, total: float) -> float:
    most = _FIELD_DOUBT if anomaly.centre is None else _CONE_DOUBT
    return float(np.clip(abs(anomaly.seen - anomaly.expected) / total, _LEAST_DOUBT, most))


def _misfit(selection: Selection, residuals: Residuals, left: Anomaly | None) -> float:
    """The fraction by which the adjusted model still misses the events that it was fitted to."""
    worst = max(residuals.profiles, key=lambda profile: profile.scatter)
    if not (worst.scatter or left):
        return 0.0
    doubt = max(worst.scatter, _FIELD_DOUBT * bool(left))
    where = left.describe(selection.trigtime) if left else worst.describe_worst()
    warn(
        f"adjust=yes: the adjusted model still does not fit the off-source events, worst at {where}. "
        f"The error is widened by {doubt:.0%} in quadrature. Look at plotfile."
    )
    return doubt


def _surprise(likelihood: Likelihood, posterior: Posterior, used: Array) -> float:
    """Part of a change in the total that the budget cannot explain, and that sources do not."""
    smooth = np.arange(len(posterior.values)) < len(likelihood.parameters.smooth)
    before = likelihood.weights(posterior.values * ~smooth) * used
    change = likelihood.weights(posterior.values) @ used / before.sum() - 1
    allowed = np.linalg.norm(before @ likelihood.design * smooth) / before.sum()
    if abs(np.log1p(change)) < _SURPRISING * np.hypot(allowed, before.sum() ** -0.5):
        return 0.0
    warn(
        f"adjust=yes: the off-source events change the model by {change:+.0%}, where its error is "
        f"{allowed:.0%}, so the error is widened. Check that their file records all its cuts, and "
        "that the model is for their class."
    )
    return float(abs(np.log1p(change)) / 4)
