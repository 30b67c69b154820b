"""A prediction from an adjusted model, whose error is the fit's posterior plus an irreducible part."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.background.adjust.parameters import irreducible_share
from gtbkg.background.estimate.narrow_gaussians import fractions_inside
from gtbkg.background.estimate.prediction import Prediction, predict
from gtbkg.background.estimate.uncertainty import Uncertainty
from gtbkg.background.long_background import sampled
from gtbkg.errors import note
from gtbkg.model.budget import DIRECTIONS, IRREDUCIBLE
from gtbkg.model.components import ISO
from gtbkg.model.event_rates import EventPoints
from gtbkg.model.rate import component_rates
from gtbkg.model.sources import source_name, variabilities
from gtbkg.selection.observation import ExposureFiles
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array, ratio

if TYPE_CHECKING:
    from gtbkg.background.adjust.adjustment import Adjustment
    from gtbkg.background.adjust.anomalies import Anomaly

# A harmonic's mean over the request is taken at this many times or fewer, in steps of 5° or more.
_STEP, _MOST_TIME_SAMPLES = 5.0, 4000
# A source's fitted flux is worth a note if it moves the background by this fraction.
_NOTABLE = 0.05


@dataclass(frozen=True, eq=False)
class AdjustedPrediction(Prediction):
    """`adjustment` is None where there were too few events for one."""

    adjustment: Adjustment | None

    def errors_of(self, selection: Selection) -> Uncertainty:
        """Return the errors of another selection's counts, under the same adjustment."""
        prior = super().errors_of(selection)
        return (
            _posterior_uncertainty(prior, self.adjustment, selection, self)
            if self.adjustment
            else prior
        )


def predict_adjusted(
    selection: Selection,
    adjustment: Adjustment | None,
    component: str = "TOTAL",
    syserr: float | None = None,
    exposure_files: ExposureFiles | None = None,
    checked: bool = True,
    components: Array | None = None,
) -> AdjustedPrediction:
    """Return what `predict` does with the same arguments, from the adjusted model.

    Unless `syserr` replaces them, its errors are those left after the fit. With no `adjustment`, the
    counts and errors are the unadjusted ones.
    """
    if adjustment:
        selection = replace(selection, model=adjustment.model)
    plain = predict(selection, component, syserr, exposure_files, checked, components)
    parts = {item.name: getattr(plain, item.name) for item in fields(plain)}
    if adjustment and checked:
        _note_scaled_sources(adjustment, plain, syserr is None)
    if adjustment and syserr is None:
        parts["find_uncertainty"] = partial(
            _posterior_uncertainty, plain.uncertainty, adjustment, plain.selection, plain
        )
    return AdjustedPrediction(**parts, adjustment=adjustment)


def _note_scaled_sources(adjustment: Adjustment, plain: Prediction, has_budget: bool) -> None:
    """Name each source whose fitted flux has moved the predicted total."""
    model, total = adjustment.model, plain.counts("TOTAL").sum()
    errors = plain.uncertainty if has_budget else plain.errors_of(plain.selection)
    # A source's entry in the errors is its counts times its variability.
    scatter = dict(zip(errors.names, errors.shifted(plain.components, (0, 1)), strict=True))
    for number, scale in adjustment.source_factors.items():
        name = source_name(model, number)
        added = scatter.get(name, 0) / variabilities(model)[number] * (1 - 1 / scale)
        if abs(added) > _NOTABLE * (total - added):
            note(
                f"The off-source events put {name} at {scale:.2g} times its usual flux, which "
                f"changes the background by {added / (total - added):+.0%}."
            )


def _posterior_uncertainty(
    prior: Uncertainty, adjustment: Adjustment, selection: Selection, prediction: Prediction
) -> Uncertainty:
    """Each prior error becomes a fitted part, and an independent, irreducible one."""
    parameters, covariance = adjustment.parameters, adjustment.posterior.covariance
    row = {name: n for n, name in enumerate(prior.names)}
    kept = np.ones(prior.by_interval.shape)
    shifts, by_interval, numbers = [], [], []
    harmonics = _mean_harmonics(adjustment, selection)
    names = [p.entry.name for p in parameters.smooth] + parameters.source_names
    for n, name in enumerate(names):
        if name in row:
            harmonic = parameters.smooth[n].harmonic if n in harmonics else None
            kept[row[name]] = irreducible_share(name) if n < len(parameters.smooth) else IRREDUCIBLE
            share = harmonic.share if harmonic else 1 - kept[row[name], 0] ** 2
            shifts.append(prior.shifts[row[name]] * share**0.5)
            by_interval.append(harmonics.get(n, prior.by_interval[row[name]]))
            numbers.append(n)
    # The budget does not let a harmonic average out over a request; nor do we, until it is measured.
    for n in list(harmonics)[::2]:
        harmonic, pair = parameters.smooth[n].harmonic, slice(n, n + 2)
        assert harmonic is not None
        unknown = min(np.linalg.eigvalsh(covariance[pair, pair])[0], 1)
        lost = (
            harmonic.share * unknown * np.maximum(1 - harmonics[n] ** 2 - harmonics[n + 1] ** 2, 0)
        )
        kept[row[DIRECTIONS]] = np.sqrt(kept[row[DIRECTIONS]] ** 2 + lost)

    extra_errors = [np.full(len(selection.observation.intervals), adjustment.extra_systematic)]
    extra_errors += [_anomaly_error(anomaly, prediction) for anomaly in adjustment.anomalies]
    whole = np.eye(len(numbers) + len(kept) + len(extra_errors))
    whole[: len(numbers), : len(numbers)] = covariance[np.ix_(numbers, numbers)]
    return Uncertainty(
        np.array([*shifts, *prior.shifts, *np.ones((len(extra_errors), *prior.shifts.shape[1:]))]),
        np.array([*by_interval, *(prior.by_interval * kept), *extra_errors]),
        mixing=np.linalg.cholesky(whole).T,
    )


def _mean_harmonics(adjustment: Adjustment, selection: Selection) -> dict[int, Array]:
    """Each harmonic's basis function in each interval, averaged over the ROI's isotropic counts."""
    harmonics = {n: p for n, p in enumerate(adjustment.parameters.smooth) if p.harmonic}
    observation = sampled(selection.observation, _MOST_TIME_SAMPLES)
    if not (harmonics and len(observation.gti)):
        return dict.fromkeys(harmonics, np.zeros(len(observation.intervals)))
    typical = int(np.argmax(selection.model.energy_bins.high > 1.5 * observation.cuts.energy.low))
    model = selection.model.without_sky().restricted(slice(typical, typical + 1))
    timeline = observation.timeline(_STEP)
    samples = [p.samples(max(p.circle.radius / 4, 5)) for p in selection.rois.groups[-1][0].patches]
    directions = np.concatenate([s.directions for s in samples])
    solid_angle = np.concatenate([s.solid_angle for s in samples])
    stride = len(timeline.nodes) // _MOST_TIME_SAMPLES + 1
    samples_in_time = np.arange(0, len(timeline.nodes), stride)
    pointing = timeline.nodes[samples_in_time.repeat(len(directions))]
    directions = np.tile(directions, (len(samples_in_time), 1))
    weights = component_rates(model, observation.spacecraft, pointing, directions)[:, ISO, 0]
    weights *= observation.angle_cuts(_STEP).passes(pointing, directions)
    weights = weights.reshape(len(samples_in_time), -1) * solid_angle
    points = EventPoints.of(model, pointing, directions, np.zeros(len(directions)))

    def summed(values: Array) -> Array:
        at_nodes = (weights * values.reshape(-1, len(solid_angle))).sum(axis=1).repeat(stride)
        return timeline.summed(
            timeline.at_pieces(at_nodes) * timeline.livetime, observation.intervals
        )

    total = summed(np.ones(len(solid_angle)))
    return {
        n: ratio(summed(p.basis(getattr(points, p.coordinate or ""))), total)
        for n, p in harmonics.items()
    }


def _anomaly_error(anomaly: Anomaly, prediction: Prediction) -> Array:
    """The fraction by which an anomaly may change each interval that it overlaps."""
    selection = prediction.selection
    model, intervals = selection.model, selection.observation.intervals
    overlap = np.diff(
        np.clip([intervals.low, intervals.high], anomaly.start, anomaly.stop), axis=0
    )[0]
    excess = abs(anomaly.seen - anomaly.expected)
    if anomaly.centre is None:
        return overlap / intervals.width * excess / max(anomaly.expected, 1)
    softest = np.argmax(model.energy_bins.high > 1.01 * selection.observation.cuts.energy.low)
    inside = sum(
        fractions_inside(anomaly.centre[None], model.response.psf_widths, patch)[0][0]
        for patch in selection.rois.groups[-1][0].patches
    )
    leak = excess * np.dot(inside, model.response.psf_weights[:, softest])
    leak *= overlap / max(anomaly.stop - anomaly.start, 1e-3)
    return ratio(leak, prediction.counts("TOTAL").sum(axis=1))
