"""The fits of a burst in its Bayesian blocks."""

from __future__ import annotations

import numpy as np

from gtbkg.background.adjust.off_source import tail_radii
from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.blocks import BlockLikelihood, change_points
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import photon_index
from gtbkg.lat.bins import Bins
from gtbkg.response.exact import FitResults, PointResponse
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import ratio

# The blocks are first found from the events within this share of the PSF.
_CORE = 0.95
_CLOCK_STEPS = 500


def fit_blocks(
    dataset: Dataset,
    response: PointResponse,
    whole: FitResults,
    best: FitResults,
    criteria: Criteria,
) -> FitResults:
    """Return the fits in the Bayesian blocks, or round the `best` window if those lose its burst."""
    blocks = _bayesian_blocks(dataset, response, whole, best, criteria)
    is_found = best.fits[0].is_detection and best.fits[0].ts >= criteria.tsmin
    if not is_found or any(fit.is_detection for fit in blocks.fits):
        return blocks
    edges = np.unique([*whole.intervals.span, *best.intervals.span])
    return (
        whole
        if len(edges) == 2
        else response.fitted(dataset.predicted(Bins.from_edges(edges)), criteria)
    )


def _bayesian_blocks(
    dataset: Dataset,
    response: PointResponse,
    whole: FitResults,
    best: FitResults,
    criteria: Criteria,
) -> FitResults:
    """A steady source over the background gives one block."""
    likelihood, points, model = (
        whole.likelihoods[0],
        dataset.photons.points,
        dataset.selection.model,
    )
    sound = [best.fits[0]] * (best.fits[0].ts >= criteria.tsmin)
    spectrum = dataset.power_laws.weights(photon_index(criteria, *sound))
    distance = separation(points.directions, response.at_events.source)
    is_core = distance < tail_radii(model, _CORE)[points.energy_bin]
    if is_core.sum() < 2:
        return whole
    from_source = likelihood.probabilities(spectrum) @ is_core[whole.rows[0]]
    gti, history = dataset.selection.observation.gti, response.history
    times = np.append(np.linspace(*whole.intervals.span, _CLOCK_STEPS + 1), [gti.start, gti.stop])
    steps = Bins.from_edges(times := np.unique(times))
    source, background = history.exposure(steps) @ spectrum, dataset.coarse_background(steps)
    predicted = from_source * ratio(source, source.sum())
    predicted += (is_core.sum() - from_source) * ratio(background, background.sum())
    changes = change_points(points.time[is_core], times, np.append(0, np.cumsum(predicted)))
    edges = BlockLikelihood(
        points.time,
        response.signal_to_background @ spectrum,
        history.times,
        history.cumulative @ spectrum,
    ).refined(changes, int(is_core.sum()))
    if len(edges) == 2:
        return whole
    return response.fitted(dataset.predicted(Bins.from_edges(edges)), criteria)
