"""Finding the peaks of a search in position and time, and counting the trials behind each."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from gtbkg.estimators.bayes_factor import (
    INDEX_PRIOR,
    FluxFits,
    fit_fluxes,
    fit_positions,
    over_indices,
)
from gtbkg.lat.bins import Bins
from gtbkg.response.interface import LEAST_EXPOSURE, per_count_in
from gtbkg.response.response_table import SEARCHED_INDICES, plane_of
from gtbkg.response.tabulated import SearchEvents, TabulatedResponse
from gtbkg.search.bright_sources import absorbing, without_crowding
from gtbkg.search.peak import Peak
from gtbkg.search.prior import Prior, Region
from gtbkg.search.scan import scan
from gtbkg.search.windows import Windows
from gtbkg.sky.frames import separation
from gtbkg.stats.trials import effective_trials
from gtbkg.utils.arrays import Array, ratio

_POINTS, _FINE_POINTS, _SPIRAL = 150, 10_000, 80
# At most so many seeds are followed to their peaks, and none that scores this far below the best.
_MOST_CLIMBS, _MARGIN = 8, 3.5
# A peak's Bayes factor sums the positions and windows within this of its peak in ln Λ.
_DEPTH = 4.0
# The width of a peak (degrees) lies in this range, and its integral reaches so many widths.
_PEAK_WIDTHS, _PEAK_REACH = (0.002, 4.0), 6.0
# A window's ends move off the steps only for this gain in TS, since that biases a faint source's flux.
_WORTH_TRIMMING = 5.0
# Most of a blind search's peaks are fainter than this TS, and are not worth the time.
_TS_FOR_TRIMMING = 40.0


@dataclass(frozen=True, eq=False)
class PeakFinder:
    """A search of a `field` over `windows`, with a prior on the position or at one unit vector."""

    field: SearchEvents
    windows: Windows
    place: Prior | Array

    def best(self) -> Peak | None:
        """Return the highest peak, with its trials, or None if there is no excess."""
        found = self._best(without_crowding(self.field)) if len(self._points) else None
        return found and self.with_trials(found)

    def with_trials(self, peak: Peak) -> Peak:
        """Return a peak of this search with its `trials` counted."""
        chance = np.log(self._observed_share) - peak.log_factor
        return replace(peak, trials=effective_trials(peak.ts, chance))

    def over(self, field: SearchEvents) -> PeakFinder:
        """Return the same search of some of the events, or over another background."""
        finder = copy(self)
        vars(finder).update(field=field)
        return finder

    def without(self, peak: Peak) -> PeakFinder:
        """Return the search with a peak's source in the background."""
        factor = absorbing(self.field, peak, self.windows)
        is_kept = np.isfinite(factor)
        expected = self.field.expected + float(np.sum(1 - 1 / factor[is_kept]))
        return self.over(replace(self.field.over(factor)[is_kept], expected=expected))

    def peak_above(self, position: Array, width: float, start: float, stop: float) -> Peak | None:
        """Return the peak above one seed: a unit vector, its width (degrees) and two METs.

        Its `trials` are not counted.
        """
        if not len(self._points):
            return None
        peak = self._climbed(self.field, position, width, start, stop)
        if peak is None or self.windows.is_single or peak.ts < _TS_FOR_TRIMMING:
            return peak
        return self._trimmed(self.field, peak)

    @cached_property
    def _region(self) -> Region | None:
        if isinstance(self.place, np.ndarray):
            return None
        return Region.of(self.place, self.field, _POINTS)

    @property
    def _points(self) -> Array:
        return self._region.points if self._region else np.array([self.place])

    @cached_property
    def _observed_share(self) -> float:
        """The prior probability of the positions and windows with exposure, which alone are trials."""
        points = self._points[:: -(-len(self._points) // 50)]
        in_field = len(self._points) / self._region.drawn if self._region else 1
        return observed_share(self.field, self.windows, points) * in_field

    def _best(self, field: SearchEvents) -> Peak | None:
        field = field.during(self.windows.start, self.windows.stop)
        if not len(field):
            return None
        seeds, widths, log_prior = self._seeds(field)
        found = scan(field, seeds, self.windows)
        score, best = found.score + log_prior, None
        for _ in range(_MOST_CLIMBS):
            n = int(np.argmax(score))
            if score[n] < (best.log_factor - _MARGIN if best else -99):
                break
            low, high = found.windows.low, found.windows.high
            peak = self._climbed(field, seeds[n], widths[n], low[n], high[n])
            score[n] = -np.inf
            if peak is None:
                continue
            best = peak if best is None or peak.log_factor > best.log_factor else best
            # Seeds that lead to the same events need no climb of their own.
            is_near = separation(seeds, peak.position) < 2 * (widths + peak.width)
            score[is_near & (low <= peak.span.high) & (high >= peak.span.low)] = -np.inf
        return best if best is None or self.windows.is_single else self._trimmed(field, best)

    def _seeds(self, field: SearchEvents) -> tuple[Array, Array, Array]:
        """Positions to scan, the widths of the peaks that they stand for, and those peaks' ln prior."""
        region = self._region
        if region is None:
            return self._points, np.zeros(1), np.zeros(1)
        seeds, widths = field.directions.copy(), field.widths
        # An event outside the region seeds the nearest point inside, if its PSF reaches that.
        outside = np.flatnonzero(region.prior.density(seeds) == 0)
        tree, usable = self._fine_tree, np.ones(len(seeds), bool)
        distance, nearest = tree.query(seeds[outside], distance_upper_bound=0.1)
        usable[outside] = distance < 2.5 * np.radians(widths[outside])
        seeds[outside] = tree.data[np.minimum(nearest, tree.n - 1)]
        seeds, widths = seeds[usable], widths[usable]
        # One seed serves all the events of like energy within about a PSF's width, up to a degree.
        size = np.radians(2 ** np.floor(np.log2(np.minimum(widths, 2))))[:, None]
        rows = np.unique(np.hstack([seeds // size, size]), axis=0, return_index=True)[1]
        seeds = np.vstack([seeds[rows], region.points[::4]])
        widths = np.append(np.minimum(widths[rows], 1.5), np.ones(len(region.points[::4])))
        mass = region.prior.density(seeds) * 2 * np.pi * np.radians(widths) ** 2
        keep = field.covers(seeds) & (mass > 0)
        return seeds[keep], widths[keep], -np.log1p(1 / mass[keep])

    @cached_property
    def _fine_tree(self) -> cKDTree:
        assert self._region is not None
        points = Region.of(self._region.prior, self.field, _FINE_POINTS).points
        return cKDTree(np.vstack([points, self._points]), balanced_tree=False)

    def _climbed(
        self, field: SearchEvents, position: Array, width: float, start: float, stop: float
    ) -> Peak | None:
        """The peak above a seed, by turns in time and in position."""
        peak = self._in_time(field, position, start - 1e-3, stop + 1e-3)
        if peak is None or self._region is None:
            return peak
        reach = _PEAK_REACH * max(width, peak.width)
        for _ in range(5):
            position, log_mass = self._in_space(field, peak, reach)
            moved, last = separation(position, peak.position), peak
            if (peak := self._in_time(field, position, *peak.span)) is None:
                return None
            if moved < peak.width and 0.5 < peak.width / last.width < 2:
                break
            reach = max(_PEAK_REACH * peak.width, float(moved))
        return replace(peak, log_factor=peak.log_factor + log_mass)

    def _in_space(self, field: SearchEvents, peak: Peak, reach: float) -> tuple[Array, float]:
        """The most probable position in a window, and ln of the prior probability of its peak."""
        assert self._region is not None
        region, reach = self._region, min(reach, 30.0)
        points = region.points[separation(region.points, peak.position) < reach]
        spiral = peak.position[None], np.array([peak.width]), np.array([reach])
        positions, weights = region.quadrature(points, *spiral, _SPIRAL)
        positions, weights = np.vstack([peak.position, positions]), np.append(0, weights)
        inside = field.covers(positions)
        positions, weights = positions[inside], weights[inside]
        factors = over_indices(fit_positions(field, positions, *peak.span))
        best = np.argmax(factors + np.log(region.prior.density(positions)))
        below = np.minimum(factors - factors[best], 50)
        mass = weights @ (np.exp(below) * (below > -_DEPTH))
        return positions[best], float(np.log(max(mass, weights[weights > 0].min(initial=1))))

    def _in_time(
        self, field: SearchEvents, position: Array, start: float, stop: float
    ) -> Peak | None:
        """The best window at a position, among those that share the source's events with this one."""
        source = field.response(position)
        half = max(stop - start, self.windows.durations[0]) / 2
        around = Bins.from_edges((start + stop) / 2 + np.array([-half, half]))
        running = np.cumsum(_probabilities(source, around) ** 2 * source.events.weight)
        if not running.any():
            return None
        anchors = np.searchsorted(running, running[-1] * np.array([0.2, 0.5, 0.8]))
        bins, prior, level = self.windows.holding(source.events.time[anchors])
        fits = _fitted(source, bins)
        factors = over_indices(fits)
        posterior = factors + np.log(prior)
        order = np.argsort(-posterior, kind="stable")
        best = order[0]
        if not (probability := _probabilities(source, bins[order[:1]])).any():
            return None
        sharpness = probability**2 * source.events.weight @ source.events.widths**-2
        plane = _best_plane(fits, best)
        return Peak(
            position=position,
            width=float(np.clip(ratio(1, np.sqrt(sharpness), np.inf), *_PEAK_WIDTHS)),
            index=float(SEARCHED_INDICES[plane]),
            ts=float(fits.ts[plane, best]),
            log_factor=float(np.logaddexp.reduce(posterior[factors > factors[best] - _DEPTH])),
            windows=bins[order[np.sort(np.unique(level[order], return_index=True)[1])]],
        )

    def _trimmed(self, field: SearchEvents, peak: Peak) -> Peak:
        """A bright source fixes its window's ends more finely than the windows' steps do."""
        bins = self.windows.near(*peak.span)
        ts = _fitted(field.response(peak.position), bins).ts[plane_of(peak.index)][0]
        if ts[best := np.argmax(ts)] < peak.ts + _WORTH_TRIMMING:
            return peak
        low = np.append(bins.low[best], peak.windows.low[1:])
        high = np.append(bins.high[best], peak.windows.high[1:])
        return replace(peak, ts=float(ts[best]), windows=Bins(low, high))


def observed_share(field: SearchEvents, windows: Windows, points: Array) -> float:
    """Return the prior probability of the windows with exposure, averaged over some unit vectors."""
    bins, prior = windows.sample()
    ends = field.exposure.until(points, np.append(bins.low, bins.high), slice(1, 2))[0]
    seen = ends[:, len(bins) :] - ends[:, : len(bins)] > LEAST_EXPOSURE
    return float(max(seen.mean(axis=0) @ prior, 0.01))


def _fitted(source: TabulatedResponse, windows: Bins) -> FluxFits:
    events = source.events
    return fit_fluxes(per_count_in(source, events.time, windows), events.weight, events.error)


def _probabilities(source: TabulatedResponse, window: Bins) -> Array:
    """The probability that each event comes from the source, with the fit of one window."""
    each = per_count_in(source, source.events.time, window)
    fits = fit_fluxes(each, source.events.weight, source.events.error)
    plane = _best_plane(fits, 0)
    return 1 - 1 / (1 + fits.counts[plane, 0] * each[plane, 0])


def _best_plane(fits: FluxFits, column: int) -> int:
    return int(np.argmax(fits.log_factor[:, column] + np.log(INDEX_PRIOR)))
