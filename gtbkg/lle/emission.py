"""Finding the times at which an LLE file's events are not background, and fitting without them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.lat.lle_events import LleEvents
from gtbkg.lle.fit import RateFit, fit_rate, prior_of
from gtbkg.lle.rate_model import RateModel
from gtbkg.lle.roi_grid import CORE
from gtbkg.stats.excess import poisson_sigmas, sliding_windows, window_sums
from gtbkg.utils.arrays import Array, ratio

# A fit needs so many off-source events.
FEWEST_EVENTS = 100
# The first fit leaves out this time (s) about the trigger, where most bursts' emission lies.
_GUARD = -20.0, 200.0
# The search's bins and its longest window (s), and the most bins.
_BIN, _LONGEST, _MOST_BINS = 1.0, 512.0, 8000
# Sigmas that mark an excess anywhere, one that adjoins emission, and a deficit. Chance reaches the
# first in a file or two of a hundred.
_ANYWHERE, _ADJOINING, _DEFICIT = 4.8, 2.5, 5.0
# What is too faint to find still follows what was found: by this part of its length, and seconds.
_MARGIN_BEFORE, _MARGIN_AFTER, _LEAST_MARGIN = 0.02, 0.1, 2.0
# A burst's events are this much likelier, against the background's, in the ROI's core and when
# harder than so many MeV.
_CORE_WEIGHT, _HARD_WEIGHT, _HARD = 2.8, 2.0, 35.0
_MOST_ROUNDS = 12
# A wait for an event of this many times the median may be missing data.
_SILENCE = 100.0
# The drift may be so many times its usual width, where that raises ln evidence by this much.
_DRIFT_SCALES, _DECISIVE = (3.0, 10.0, 30.0), 3.0
_NO_TIME = Gti.union(0, 0)


@dataclass(frozen=True, eq=False)
class OffSourceFit:
    """A fit, and what it left out besides what it was told to.

    `emission` is where the counts exceed the background, and `dropouts` where they fall short of
    it. `drift_scale` is how many times its usual width the rate's drift in time had to be given.
    `is_settled` is False if the search for those times ran out of rounds or of events.
    """

    fit: RateFit
    emission: Gti
    dropouts: Gti
    drift_scale: float
    is_settled: bool


def count_events(model: RateModel, gti: Gti) -> int:
    """Return the number of the model's events inside `gti`."""
    return int(gti.contains(model.events.time).sum())


def fit_off_source(
    data: LleEvents,
    model: RateModel,
    allowed: Gti,
    trigtime: float | None,
    widths: Mapping[str, float],
) -> OffSourceFit:
    """Return the fit to the `allowed` time, less any emission or dropout that is found in it."""
    # Missing data would drag the first fit down, as a burst would lift it.
    first = allowed - _silences(model)
    if trigtime is not None:
        first -= Gti.union(trigtime + _GUARD[0], trigtime + _GUARD[1])
    if count_events(model, first) < FEWEST_EVENTS:
        first = allowed
    fit, search = fit_rate(model, first, widths), _Search(data, model)
    emission = dropouts = _NO_TIME
    is_settled = False
    for _ in range(_MOST_ROUNDS):
        emission, dropouts = search.extended(fit, emission, dropouts)
        left = allowed - _with_margins(emission) - dropouts.widened(_LEAST_MARGIN)
        is_settled = (left - fit.gti).duration + (fit.gti - left).duration == 0
        if is_settled or count_events(model, left) < FEWEST_EVENTS:
            break
        fit = fit_rate(model, left, widths, fit.values)

    scale = _drift_scale(model, fit, widths)
    if scale > 1:
        fit = fit_rate(model, fit.gti, {**widths, "drift": scale * widths["drift"]}, fit.values)
    return OffSourceFit(fit, emission, dropouts, scale, is_settled)


def _silences(model: RateModel) -> Gti:
    """The stretches without events that are far longer than the typical wait for one."""
    times = np.concatenate([model.gti.span[:1], model.events.time, model.gti.span[1:]])
    waits = np.diff(times)
    is_long = waits > max(_SILENCE * np.sort(waits)[len(waits) // 2], _BIN)
    return Gti.union(times[:-1][is_long], times[1:][is_long])


def _with_margins(emission: Gti) -> Gti:
    lengths = emission.stop - emission.start
    before, after = (_LEAST_MARGIN + part * lengths for part in (_MARGIN_BEFORE, _MARGIN_AFTER))
    return Gti.union(emission.start - before, emission.stop + after)


def _drift_scale(model: RateModel, fit: RateFit, widths: Mapping[str, float]) -> float:
    def evidence(scale: float) -> float:
        return fit.with_prior(*prior_of(model, {**widths, "drift": scale * widths["drift"]}))[0]

    best, height = 1.0, evidence(1.0) + _DECISIVE
    for scale in _DRIFT_SCALES:
        if (trial := evidence(scale)) < height - 2 * _DECISIVE:
            break
        if trial > height:
            best, height = scale, trial
    return best


class _Search:
    """Windows of time, compared with a fit. Each event is weighted by how like a burst's it is."""

    def __init__(self, data: LleEvents, model: RateModel) -> None:
        self._model, events, cut = model, model.events, data.lle_cut
        start, stop = model.gti.span
        count = min(int(np.ceil((stop - start) / _BIN)), _MOST_BINS)
        self._edges = np.linspace(start, stop, count + 1)
        self._silences = _silences(model)
        self._bins = Bins.from_edges(self._edges)
        self._livetimes = model.livetimes(self._bins)
        self._hardness = np.where(model.bins.low > _HARD, _HARD_WEIGHT, 1.0)
        in_core = cut.distance(events.ra, events.dec) < CORE * cut.radius(events.energy)
        weights = self._hardness[model.event_bins] * np.where(in_core, _CORE_WEIGHT, 1.0)
        self._observed = np.histogram(events.time, self._edges, weights=weights)[0]
        longest = max(min(_LONGEST / (self._edges[1] - start), count / 2), 1)
        self._lengths = np.array(
            sorted({round(2 ** (n / 2)) for n in range(int(2 * np.log2(longest)) + 1)})
        )

    def extended(self, fit: RateFit, emission: Gti, dropouts: Gti) -> tuple[Gti, Gti]:
        """With the one window that is furthest from the fit, if any is, and all that adjoins."""
        columns = self._columns(fit)
        middles = self._edges[:-1] + self._bins.width / 2

        def sigmas(low: Array, high: Array) -> Array:
            is_open = ~(emission | dropouts).contains(middles)
            return _sigmas(window_sums(columns * is_open[:, None], low, high))

        count = len(middles)
        low, high = sliding_windows(count, self._lengths, overlap=4)
        found = sigmas(low, high)
        # A bright excess inside the fit makes false deficits, but cannot make a silence.
        heard = self._edges - self._silences.elapsed(self._edges)
        is_silent = heard[high] - heard[low] < 1e-3
        deficits = np.where(is_silent | (-found > found.max()), found, 0)
        if deficits[best := deficits.argmin()] < -_DEFICIT:
            window, silences = (
                Gti.union(self._edges[low[best]], self._edges[high[best]]),
                self._silences,
            )
            meets = (silences.start < window.stop[0]) & (silences.stop > window.start[0])
            dropouts |= window | Gti(silences.start[meets], silences.stop[meets])
            if not is_silent[best]:
                return emission, dropouts
            found = sigmas(low, high)
        if found[best := found.argmax()] > _ANYWHERE:
            # The windows are coarse, so each end in turn is moved to its best bin.
            length = high[best] - low[best]
            ends = np.arange(low[best] + 1, min(high[best] + length, count) + 1)
            end = ends[sigmas(np.full_like(ends, low[best]), ends).argmax()]
            ends = np.arange(max(low[best] - length, 0), end)
            begin = ends[sigmas(ends, np.full_like(ends, end)).argmax()]
            emission |= Gti.union(self._edges[begin], self._edges[end])
        while len(emission):
            first, last = (
                np.searchsorted(middles, t)[:, None] for t in (emission.start, emission.stop)
            )
            low = np.maximum(np.append(first - self._lengths, last + 0 * self._lengths), 0)
            high = np.minimum(np.append(first + 0 * self._lengths, last + self._lengths), count)
            found = sigmas(low, high)
            if found[best := found.argmax()] < _ADJOINING:
                break
            emission |= Gti.union(self._edges[low[best]], self._edges[high[best]])
        return emission, dropouts

    def _columns(self, fit: RateFit) -> Array:
        """What `_sigmas` needs of each bin."""
        model, grid = self._model, self._model.grid
        weighted, squared = (
            (grid.solid_angle + (_CORE_WEIGHT**n - 1) * grid.core_solid_angle) * self._hardness**n
            for n in (1, 2)
        )
        rates, derivatives = (
            x.sum(axis=1) for x in model.node_rates(model.point_rates(fit.values, weighted))
        )
        variances = np.bincount(
            model.node, model.point_rates(fit.values, squared).sum(axis=1), len(rates)
        )
        fitted = (
            self._livetimes * fit.gti.contains(self._edges[:-1] + self._bins.width / 2)[:, None]
        )
        # The few combinations of the nodes that hold the fit's error.
        sizes, vectors = np.linalg.eigh(derivatives @ fit.covariance @ derivatives.T)
        modes = (vectors * np.sqrt(np.maximum(sizes, 0)))[:, sizes > 1e-4 * sizes[-1]]
        sums = self._observed, self._livetimes @ rates, self._livetimes @ variances
        return np.column_stack([*sums, self._livetimes @ modes, fitted @ modes])


def _sigmas(sums: Array) -> Array:
    """The signed root of the Poisson deviance of weighted counts, allowing for the fit's error.

    That error adds to the variance outside the fit. Inside, the fit has followed the counts, and
    so it takes away.
    """
    observed, expected, variance = np.maximum(sums[:, :3], 0).T
    whole, fitted = np.split(sums[:, 3:], 2, axis=1)
    total = np.maximum(variance + (whole * (whole - 2 * fitted)).sum(axis=1), 0.2 * variance)
    # The scale on which the weighted counts are Poisson. The floor is for a nearly empty ROI.
    scale = ratio(expected, total)
    return poisson_sigmas(observed * scale, np.maximum(expected * scale, 0.05))
