"""A burst's Bayesian blocks (Scargle et al. 2013), with each edge placed by the unbinned likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.stats.likelihood import fit_excess
from gtbkg.utils.arrays import Array

# The chance that a steady source is split, and the most cells, since the cost is their square.
_FALSE_ALARM, _MOST_CELLS = 0.01, 4000
# The edges and the blocks' fluxes are fitted in turn this many times.
_SWEEPS = 3
# Each edge is also tried with the fainter block at this fraction of its flux.
_LOWERED = 1e-3
# In choosing between the two, a block with a flux costs this much ln L more than an empty one.
_FLUX_COST = 3.0


def change_points(times: Array, clock_times: Array, clock: Array) -> Array:
    """Return the METs at which the rate of the events at `times` changes.

    `clock` holds the counts that a steady source over the background gives before `clock_times`,
    so changes of the exposure or of the background alone make no block.
    """
    if len(times) < 2 or clock[-1] <= 0:
        return np.zeros(0)
    from astropy.stats import bayesian_blocks

    # astropy's blocks end at the first and last event, so the span's ends stand in as two more.
    ticks = np.concatenate([[0], np.interp(times, clock_times, clock), clock[-1:]])
    ticks = ticks[np.append(np.arange(0, len(ticks) - 1, len(ticks) // _MOST_CELLS + 1), -1)]
    changes = bayesian_blocks(np.unique(ticks), fitness="events", p0=_FALSE_ALARM)[1:-1]
    return np.interp(changes, clock, clock_times)


@dataclass(frozen=True, eq=False)
class BlockLikelihood:
    """The likelihood of a flux that is constant between edges, for a spectrum of fixed shape.

    The events are at `times` (MET, in order), and have `signal_to_background` for a flux of
    1 cm⁻² s⁻¹. `exposure` (cm² s) is that before each of `exposure_times`.
    """

    times: Array
    signal_to_background: Array
    exposure_times: Array
    exposure: Array

    def refined(self, changes: Array, event_count: int) -> Array:
        """Return the blocks' edges (MET), ends included, starting from these `changes`.

        An edge is kept if it gains more than the prior of Scargle et al.'s equation 21 for so many
        events. Counting alone puts an edge inside a burst, which leaves its outermost photons to
        make a false precursor and afterglow.
        """
        edges = list(np.unique(np.append(changes, self.exposure_times[[0, -1]])))
        least_gain = 4 - np.log(73.53 * _FALSE_ALARM * max(event_count, 1) ** -0.478)
        to_place = range(1, len(edges) - 1)
        while len(edges) > 2:
            for _ in range(_SWEEPS):
                for n in to_place:
                    edges[n] = self._placed(*edges[n - 1 : n + 2])
            gains = [self._gain(*edges[n - 1 : n + 2]) for n in range(1, len(edges) - 1)]
            weakest = int(np.argmin(gains)) + 1
            if gains[weakest - 1] >= least_gain:
                break
            del edges[weakest]
            to_place = range(max(weakest - 1, 1), min(weakest + 1, len(edges) - 1))
        return np.unique(np.array(edges))

    @cached_property
    def _event_exposure(self) -> Array:
        return self._exposure_before(self.times)

    def _exposure_before(self, times: Array) -> Array:
        return np.interp(times, self.exposure_times, self.exposure)

    def fit(self, start: float, stop: float) -> tuple[float, float]:
        """Return a block's flux (cm⁻² s⁻¹), and its gain in ln L over no source."""
        exposure = np.diff(self._exposure_before(np.array([start, stop])))[0]
        if exposure <= 0:
            return 0.0, 0.0
        ratios = self.signal_to_background[slice(*np.searchsorted(self.times, [start, stop]))]
        counts, gain = fit_excess(ratios[None] / exposure)
        return float(counts[0] / exposure), float(gain[0])

    def _gain(self, start: float, edge: float, stop: float) -> float:
        return self.fit(start, edge)[1] + self.fit(edge, stop)[1] - self.fit(start, stop)[1]

    def _placed(self, start: float, edge: float, stop: float) -> float:
        """The better edge between two blocks, from their own fluxes or from a lower one for the fainter.

        A burst's photons that the fainter block holds raise its flux, and so keep themselves in it.
        """
        before, after = self.fit(start, edge)[0], self.fit(edge, stop)[0]
        lowered = (before, after * _LOWERED) if before > after else (before * _LOWERED, after)
        edges = (self._median(start, edge, stop, *pair) for pair in ((before, after), lowered))
        return max(edges, key=lambda one: self._score(start, one) + self._score(one, stop))

    def _score(self, start: float, stop: float) -> float:
        return max(self.fit(start, stop)[1] - _FLUX_COST, 0)

    def _median(self, start: float, edge: float, stop: float, before: float, after: float) -> float:
        """The edge between these two fluxes, in the gap between events that holds its posterior's median."""
        rows = slice(*np.searchsorted(self.times, [start, stop]))
        ratios = self.signal_to_background[rows]
        ends = self._exposure_before(np.array([start, stop]))
        bounds = np.concatenate([ends[:1], self._event_exposure[rows], ends[1:]])
        if before == after or ends[0] == ends[1]:
            return edge
        # Within a gap, ln L falls linearly with the exposure that the brighter block takes.
        slope, widths = abs(before - after), np.diff(bounds)
        brighter_end = bounds[:-1] if before > after else bounds[1:]
        from_events = np.append(0, np.cumsum(np.log1p(before * ratios) - np.log1p(after * ratios)))
        highest = np.where(widths > 0, from_events - (before - after) * brighter_end, -np.inf)
        posterior = np.cumsum(np.exp(highest - highest.max()) * -np.expm1(-slope * widths))
        gap = int(np.searchsorted(posterior, posterior[-1] / 2))
        # On average a block ends one of its own waiting times beyond its outermost photon.
        place = brighter_end[gap] + np.sign(before - after) * min(1 / slope, widths[gap] / 2)
        return float(np.clip(np.interp(place, self.exposure, self.exposure_times), start, stop))
