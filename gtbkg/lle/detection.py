"""The most significant excess in an LLE request, after its trials, and the emission's T90."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.lle.prediction import LlePrediction
from gtbkg.stats.excess import poisson_sigmas, sliding_windows
from gtbkg.stats.significance import log_tails, sigma_of
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.ranges import Range

# Windows halve in length down to this (s), and start at every quarter of their length.
_SHORTEST, _OVERLAP = 0.1, 4
# T90 is given from this significance after trials.
DETECTED = 4.0
_T90_BINS, _RESAMPLES = 1000, 200


@dataclass(frozen=True)
class Duration:
    """The METs by which 5% and 95% of the net counts in `span` had come, and T90's error in seconds."""

    span: Range
    t05: float
    t95: float
    error: float


@dataclass(frozen=True)
class Detection:
    """The best `window` in MET, of so many tried, with its sigmas before and after those trials.

    Both allow for the background's error. `duration` is None below `DETECTED`.
    """

    window: Range
    trials: int
    before_trials: float
    after_trials: float
    duration: Duration | None


class _RunningCounts:
    """Observed and predicted counts in all channels, from the request's start to any time."""

    def __init__(self, prediction: LlePrediction) -> None:
        self._prediction, gti = prediction, prediction.selection.observation.gti
        self._times = prediction.event_times[gti.contains(prediction.event_times)]
        # The livetime is constant within a row of the FT2.
        rows = prediction.selection.spacecraft.start
        self._edges = np.sort(np.concatenate([rows[gti.contains(rows)], gti.start, gti.stop]))
        livetimes = prediction.model.livetimes(Bins.from_edges(self._edges), gti)
        self._predicted = np.append(0, np.cumsum(livetimes @ prediction.rates.sum(axis=1)))

    def within(self, windows: Bins) -> tuple[Array, Array]:
        low, high = (
            np.interp(t, self._edges, self._predicted) for t in (windows.low, windows.high)
        )
        return windows.count(self._times), high - low


def detect(prediction: LlePrediction) -> Detection | None:
    """Return the request's most significant window, or None if it has no livetime.

    Each length of window has an equal share of the chance of a false alarm, which is bounded by
    the sum over its windows (Bonferroni). So the significance after trials errs low.
    """
    gti = prediction.selection.observation.gti
    if not prediction.exposure.sum() > 0:
        return None
    running, (start, stop) = _RunningCounts(prediction), gti.span
    halvings = int(np.clip(np.log2((stop - start) / _SHORTEST), 0, 16))
    count = _OVERLAP * 2**halvings
    edges = np.linspace(start, stop, count + 1)
    low, high = sliding_windows(count, count // 2 ** np.arange(halvings + 1), _OVERLAP)
    sigmas = poisson_sigmas(*running.within(Bins(edges[low], edges[high])))
    # The best window of each length, and the number of that length.
    order = np.lexsort((-sigmas, low - high))
    _, first, tried = np.unique((low - high)[order], return_index=True, return_counts=True)
    windows = Bins(edges[low], edges[high])[order[first]]
    seen = running.within(windows)[0]
    mean, error = prediction.totals(prediction.model.livetimes(windows, gti))
    log_p = log_tails(np.maximum(seen, 1), np.maximum(mean, 1e-9), ratio(error, mean))[0] * (
        seen > 0
    )
    after = log_p + np.log(tried * len(tried))
    best = after.argmin()
    window = windows[best : best + 1].span
    sigmas = sigma_of(np.array([log_p[best], after[best]]))
    duration = _duration(prediction, running, window) if sigmas[1] >= DETECTED else None
    return Detection(window, int(tried.sum()), float(sigmas[0]), float(sigmas[1]), duration)


def _duration(prediction: LlePrediction, running: _RunningCounts, window: Range) -> Duration:
    """Over the request's part of the emission. The error is of Poisson counts and the background."""
    gti = prediction.selection.observation.gti
    # The emission's ends are known only to a second, which is long for a short burst.
    margin = min((window.high - window.low) / 2, 1.0)
    found = (prediction.off_source.emission.widened(-1.0) | Gti.union(*window)).widened(
        margin
    ) & gti
    edges = np.linspace(*found.span, _T90_BINS + 1)
    seen, mean = running.within(Bins.from_edges(edges))
    total, error = prediction.totals(
        prediction.model.livetimes(Bins.from_edges(edges[[0, -1]]), gti)
    )
    random = np.random.default_rng(0)
    scales = 1 + ratio(error, total) * random.standard_normal((_RESAMPLES, 1))
    resampled = random.poisson(seen, (_RESAMPLES, _T90_BINS)) - scales * mean
    net = np.cumsum(np.vstack([seen - mean, resampled]), axis=1)
    # Where noise crosses a level several times, the time spent below it is the middle crossing.
    t05, t95 = (
        edges[0] + (edges[1] - edges[0]) * ((net < part * net[:, -1:]).sum(axis=1) + 0.5)
        for part in (0.05, 0.95)
    )
    low, high = np.sort((t95 - t05)[1:])[[round(0.16 * _RESAMPLES), round(0.84 * _RESAMPLES)]]
    return Duration(Range(*found.span), float(t05[0]), float(t95[0]), float(high - low) / 2)
