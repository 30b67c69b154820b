"""Every peak of a field with no trigger and no position, and the rate of false alarms as good."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.estimators.bayes_factor import INDICES, LEAST_EXPOSURE, fit_positions, over_indices
from gtbkg.response.tabulated import Field
from gtbkg.search.bright_sources import brightening, without_crowding
from gtbkg.search.even_windows import EvenWindows
from gtbkg.search.field_excess import FieldExcess, field_norm, strongest_excess
from gtbkg.search.peaks import Candidate, Search
from gtbkg.search.prior import ErrorCircle
from gtbkg.search.quick_pass import quick_pass
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import lon_lat, offset_by, separation
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import DAY

# A seed's score is usually 2 to 5 above its peak's ln B, but may be below it. It is followed up from
# this far below the least ln B that is listed: the second where that is high, and the seeds are few.
_MARGINS = 1.5, 2.5
# A source in the background changes the scores of seeds this close (degrees).
_INFLUENCE = 25.0
# A peak is sought within this radius (degrees) of its seed, and this factor of its duration.
_RADIUS, _DURATIONS = 10.0, 8.0
# Above this TS, so many of the sharpest events within this radius (degrees) may lead to a higher peak.
_TS_FOR_RIVALS, _RIVALS, _RIVAL_RADIUS = 27.0, 20, 2.0
# From this score on a seed's window may be cut short, so every duration is tried.
_BRIGHT = 40.0
# A source that raises the rate at an event by the first factor is active then. By the second, it
# takes the event, if that is within _CORE widths of its PSF. Further out another source may outshine it.
_ACTIVE, _TAKEN, _CORE = 2.0, 10.0, 4.0


@dataclass(frozen=True, eq=False)
class Peak:
    """A `candidate`, its `counts` and `flux` (cm⁻² s⁻¹), and the `chance` peaks a day that are as good.

    `ordinary` is the rate a day at which known sources' usual variability gives the like.
    `active` is the first and last MET of the events that it explains, within its window or not.
    `is_crowded` says that what was found earlier has many events in its ROI and window.
    """

    candidate: Candidate
    counts: float
    flux: float
    chance: float
    active: tuple[float, float]
    is_crowded: bool = False
    ordinary: float = 0.0

    @property
    def far(self) -> float:
        """The false alarms a day, of both kinds."""
        return self.chance + self.ordinary

    def at_most(self, ts: float) -> Peak:
        """Return the peak with the chance of this TS, if that is lower than the search's own."""
        loss = float(np.clip(self.candidate.ts - ts, 0, 200)) / 2
        return replace(self, chance=self.chance * float(np.exp(loss)))


class BlindSearch:
    """A search of a `field` over `windows`, in which every position within the `roi` is as likely.

    `expected` gives the whole field's background counts up to any METs. Long windows are sought only
    round the events between the METs `core`.
    """

    def __init__(
        self,
        field: Field,
        windows: EvenWindows,
        roi: Circle,
        expected: Callable[[Array], Array],
        core: tuple[float, float],
    ) -> None:
        self._field, self._windows, self._expected, self._core = field, windows, expected, core
        points, self._area = _covered(field, roi)
        days = (windows.stop - windows.start) / DAY
        self._log_rate = float(np.log(_observed_share(field, windows, points) / days))
        # The factors by which the sources and the excesses found so far raise the rate at each event.
        # It is infinite for an event that a source has taken.
        self._by_sources, self._by_excesses = np.ones((2, len(field)))
        self._scores = quick_pass(field, np.arange(len(field)), windows, self._area, core).score

    def over(self, field: Field, expected: Callable[[Array], Array]) -> BlindSearch:
        """Return a new search of the same events over an adjusted background.

        It scores again only the seeds that the change could have brought within reach of the list.
        """
        search = copy(self)
        search._field, search._expected = field, expected
        search._by_sources, search._by_excesses = np.ones((2, len(field)))
        # A faint source has about so many events, each of which gains the logarithm of the change.
        change = np.log(np.percentile(field.scale[1] / self._field.scale[1], 90))
        search._scores = self._scores + 20 * max(change, 0.05)
        return search

    def peaks(self, maxfar: float) -> Iterator[Peak | FieldExcess]:
        """Yield what stands out down to `maxfar` false alarms a day, roughly the strongest first.

        Each is found with the earlier ones in the background. Where an excess over the whole field
        and a point source would explain the same events, the one of higher likelihood is taken.
        """
        least = self._log_rate - np.log(maxfar)
        least -= np.clip(least, *_MARGINS)
        seeds, time = np.flatnonzero(self._scores > least), self._field.time
        score, start, stop = np.zeros((3, len(seeds)))
        is_stale, expected = np.ones(len(seeds), bool), self._expected(time)
        while True:
            field, kept = self._remaining()
            score[np.isinf(self._by_sources[seeds])] = -np.inf
            rows = np.flatnonzero(is_stale & (score > -np.inf))
            own = np.searchsorted(kept, seeds[rows])
            found = quick_pass(field, own, self._windows, self._area, self._core)
            score[rows], start[rows], stop[rows] = found.score, found.start, found.stop
            score[score <= least] = -np.inf

            excess, peak = strongest_excess(time, self._weights, expected), None
            during = (time >= excess.start) & (time <= excess.stop) if excess else time > -np.inf
            while not peak and (score[during[seeds]] > least).any():
                n = int(np.argmax(np.where(during[seeds], score, -np.inf)))
                peak = self._climbed(field, seeds[n], start[n], stop[n], score[n] > _BRIGHT)
                score[n] = -np.inf
                if peak and peak.far > maxfar:
                    score[self._leads_to(peak.candidate, seeds)] = -np.inf
                    peak = None
            if excess and not (peak and peak.candidate.ts / 2 > excess.gain):
                self._by_excesses[during] *= excess.counts / excess.expected
                is_stale = (start <= excess.stop) & (stop >= excess.start)
                yield excess
            elif peak:
                distance = separation(self._field.directions[seeds], peak.candidate.position)
                is_stale = distance < _INFLUENCE
                yield self._absorbed(field, kept, peak)
            else:
                return

    @property
    def _weights(self) -> Array:
        return 1 / (self._by_sources * self._by_excesses)

    def _remaining(self) -> tuple[Field, Array]:
        """The field with all that was found in its background, and the numbers of its events."""
        scale = (self._field.scale / (self._by_sources * self._by_excesses)).astype(np.float32)
        kept = np.flatnonzero(np.isfinite(self._by_sources))
        return replace(self._field, scale=scale)[kept], kept

    def _leads_to(self, peak: Candidate, seeds: Array) -> Array:
        """Whether each seed is among a peak's own events."""
        events = self._field[seeds]
        is_near = separation(events.directions, peak.position) < 2 * (events.widths + peak.width)
        return is_near & (events.time >= peak.start) & (events.time <= peak.stop)

    def _climbed(
        self, field: Field, seed: int, start: float, stop: float, is_bright: bool
    ) -> Peak | None:
        """The peak above a seed, from the search's own statistic on the events round it."""
        windows, position = self._windows, self._field.directions[seed]
        width = float(self._field[seed : seed + 1].widths[0])
        length = float(np.clip(stop - start, *windows.durations[[0, -1]]))
        longest = windows.durations[-1] if is_bright else _DURATIONS * length
        windows = replace(windows, tried=(0 if is_bright else length / _DURATIONS, longest))
        reach = min(longest, windows.durations[-1])
        ends = max(start - reach, windows.start), min(stop + reach, windows.stop)
        local = field.during(*ends)
        radius = min(_RADIUS, 2 + 6 * width)
        local = local[
            local.directions @ position > np.cos(np.radians(local.exposure.reach + radius))
        ]
        if is_bright:
            # The seed's own window may hold only the first of a bright source's many events.
            share = (1 - np.cos(np.radians(local.exposure.reach + radius))) * 2 * np.pi / self._area
            counts = np.diff(self._expected(np.array(ends)))[0] * min(5 * share, 1)
            local = without_crowding(replace(local, expected=float(counts)))
        ra, dec = lon_lat(position)
        # A Gaussian this wide is even over the circle.
        prior = ErrorCircle(Circle(float(ra), float(dec), radius), 1000.0)
        search = Search(local, windows, prior)
        if (candidate := search.peak_above(position, width, start, stop)) is None:
            return None
        if candidate.ts > _TS_FOR_RIVALS:
            candidate = _or_higher_rival(search, prior, candidate)
        fit = fit_positions(local, candidate.position[None], candidate.start, candidate.stop)
        plane = list(INDICES).index(candidate.index)
        counts = float(fit.counts[plane, 0])
        exposure = local.exposure.between(
            candidate.position[None], candidate.start, candidate.stop, slice(plane, plane + 1)
        )
        log_factor = candidate.log_factor - np.log(prior.density(position) * self._area)
        log_factor -= counts * np.log(self._norm(candidate, counts))
        candidate = replace(candidate, log_factor=float(log_factor))
        flux = counts / max(float(exposure[0, 0]), LEAST_EXPOSURE)
        far = float(np.exp(min(self._log_rate - float(log_factor), 100.0)))
        return Peak(candidate, counts, flux, far, (candidate.start, candidate.stop))

    def _norm(self, candidate: Candidate, own: float) -> float:
        """The factor, at least 1, by which the rest of the field is high in a candidate's window."""
        ends = np.array([candidate.start, candidate.stop])
        counts = self._weights[slice(*np.searchsorted(self._field.time, ends))].sum()
        return float(np.clip(field_norm(counts - own, np.diff(self._expected(ends))[0]), 1, 2))

    def _absorbed(self, field: Field, kept: Array, peak: Peak) -> Peak:
        """The peak with the time in which it is active, having been added to the background."""
        one = peak.candidate
        factor = brightening(field, one.position, one.index, self._windows, (one.start, one.stop))
        time, reach = self._field.time, np.cos(np.radians(field.exposure.reach))
        in_roi = (time >= one.start) & (time <= one.stop)
        in_roi &= self._field.directions @ one.position > reach
        peak = replace(peak, is_crowded=bool((1 - self._weights[in_roi]).sum() > peak.counts / 2))
        in_core = separation(field.directions, one.position) < _CORE * field.widths
        self._by_sources[kept] *= np.where(in_core & (factor > _TAKEN), np.inf, factor)
        times = np.append(field.time[factor > _ACTIVE], peak.active)
        return replace(peak, active=(float(times.min()), float(times.max())))


def _or_higher_rival(search: Search, prior: ErrorCircle, peak: Candidate) -> Candidate:
    """A stray sharp event beside a source makes a lesser peak, so the others near it are tried too."""
    field = search.field
    near = field[(field.time >= peak.start) & (field.time <= peak.stop)]
    is_near = separation(near.directions, peak.position) < _RIVAL_RADIUS
    near = near[is_near & (prior.density(near.directions) > 0) & field.covers(near.directions)]
    near = near[np.argsort(near.widths, kind="stable")[:_RIVALS]]
    positions = np.vstack([peak.position, near.directions])
    factors = over_indices(fit_positions(field, positions, peak.start, peak.stop))
    # A seed is off its own peak, and so below it.
    factors[separation(positions, peak.position) < 3 * peak.width] -= 3
    if (best := int(factors.argmax())) == 0:
        return peak
    rival = search.peak_above(positions[best], near.widths[best - 1], peak.start, peak.stop)
    return rival if rival and rival.log_factor > peak.log_factor else peak


def _covered(field: Field, roi: Circle) -> tuple[Array, float]:
    """Even points over the positions searched, which reach beyond the ROI, and their solid angle."""
    rank, cap = (
        np.arange(2000) + 0.5,
        1 - np.cos(np.radians(min(roi.radius + field.exposure.reach, 180))),
    )
    points = offset_by(
        roi.centre, np.degrees(np.arccos(1 - cap * rank / len(rank))), 137.508 * rank
    )
    points = np.vstack([roi.centre, points[field.covers(points)]])
    return points, float(2 * np.pi * cap * len(points) / (len(rank) + 1))


def _observed_share(field: Field, windows: EvenWindows, points: Array) -> float:
    """The prior probability of the positions and windows with exposure, which alone are trials."""
    points = points[np.random.default_rng(0).permutation(len(points))[:60]]
    bins, prior = windows.sample()
    ends = field.exposure.until(points, np.append(bins.low, bins.high), slice(1, 2))[0]
    seen = ends[:, len(bins) :] - ends[:, : len(bins)] > LEAST_EXPOSURE
    return float(max(seen.mean(axis=0) @ prior, 0.01))
