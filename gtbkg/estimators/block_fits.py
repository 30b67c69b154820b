"""The fits of a burst in its Bayesian blocks."""

from __future__ import annotations

import numpy as np

from gtbkg.background.adjust.off_source import tail_radii
from gtbkg.estimators.blocks import BlockLikelihood, change_points
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult
from gtbkg.estimators.intervals import IntervalFit, SourceFitter
from gtbkg.lat.bins import Bins
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array, ratio

# The blocks are first found from the events within this share of the PSF.
_CORE = 0.95
_CLOCK_STEPS = 500


def fit_blocks(
    fitter: SourceFitter, whole: IntervalFit, best: IntervalFit, criteria: Criteria
) -> list[IntervalFit]:
    """Return the fits in the Bayesian blocks, or around the `best` window if those lose its burst."""

    def fitted(edges: Array) -> list[IntervalFit]:
        return fitter.fit_between(edges, criteria) if len(edges) > 2 else [whole]

    weights = fitter.dataset.power_law.with_index(
        best.fit.index_or(criteria.ulindex, criteria.tsmin)
    )
    blocks = fitted(_block_edges(fitter, whole, weights))
    is_found = best.fit.is_detection and best.fit.ts >= criteria.tsmin
    if is_found and not any(block.fit.is_detection for block in blocks):
        return fitted(np.unique([*whole.span, *best.span]))
    return blocks


def _block_edges(fitter: SourceFitter, whole: IntervalFit, weights: Array) -> Array:
    """The blocks' edges (MET) for a source with these spectral weights. A steady one has one block."""
    dataset = fitter.dataset
    response = fitter.response
    points = dataset.photons.points
    distance = separation(points.directions, response.at_events.source)
    is_core = distance < tail_radii(dataset.selection.model, _CORE)[points.energy_bin]
    if is_core.sum() < 2:
        return np.array(whole.span)
    from_source = whole.likelihood.probabilities(weights) @ is_core[whole.rows]
    gti = dataset.observation.gti
    times = np.union1d(np.linspace(*whole.span, _CLOCK_STEPS + 1), [gti.start, gti.stop])
    steps = Bins.from_edges(times)
    source = response.exposure(steps) @ weights
    background = dataset.coarse_background(steps)
    predicted = from_source * ratio(source, source.sum())
    predicted += (is_core.sum() - from_source) * ratio(background, background.sum())
    changes = change_points(points.time[is_core], times, np.append(0, np.cumsum(predicted)))
    rate = whole.field.rate_under_target
    if len(changes) and fitter.finder.known:
        # A neighbour's flare changes the counts too, but is then part of the background.
        edges = np.unique([*whole.span, *changes])
        prediction = dataset.predicted(Bins.from_edges(edges))
        first = fitter.each_interval(prediction, lambda _: FitResult(), only_known=True)
        rate = np.concatenate([one.field.rate_under_target for one in first])
    return BlockLikelihood(
        points.time[whole.rows],
        response.signal_to_background[whole.rows] @ weights / rate,
        response.history.times,
        response.history.cumulative @ weights,
    ).refined(changes, int(is_core.sum()))
