"""Every peak of a field with no trigger and no position, and the rate of false alarms as good."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from gtbkg.estimators.bayes_factor import fit_positions, over_indices
from gtbkg.response.response_table import plane_of
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.bright_sources import absorbing, without_crowding
from gtbkg.search.even_windows import EvenWindows
from gtbkg.search.field_excess import FieldExcess, field_norm, strongest_excess
from gtbkg.search.peak import Peak
from gtbkg.search.peaks import PeakFinder, observed_share
from gtbkg.search.prior import ErrorCircle
from gtbkg.search.quick_pass import quick_pass
from gtbkg.search.repeats import separate_bursts
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import offset_by, separation
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import DAY
from gtbkg.utils.ranges import Range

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
# A source that raises the rate at an event by this factor is active then.
_ACTIVE = 2.0


class BlindSearch:
    """A search of a `field` over `windows`, in which every position within the `roi` is as likely.

    `expected` gives the whole field's background counts up to any METs. Long windows are sought only
    round the events between the METs `core`.
    """

    def __init__(
        self,
        field: SearchEvents,
        windows: EvenWindows,
        roi: Circle,
        expected: Callable[[Array], Array],
        core: tuple[float, float],
    ) -> None:
        self._field, self._windows, self._expected, self._core = field, windows, expected, core
        points, self._area = _covered(field, roi)
        days = (windows.stop - windows.start) / DAY
        points = points[np.random.default_rng(0).permutation(len(points))[:60]]
        self._log_rate = float(np.log(observed_share(field, windows, points) / days))
        # The factors by which the sources and the excesses found so far raise the rate at each event.
        # It is infinite for an event that a source has taken.
        self._by_sources, self._by_excesses = np.ones((2, len(field)))
        self._scores = quick_pass(field, np.arange(len(field)), windows, self._area, core).score

    def over(self, field: SearchEvents, expected: Callable[[Array], Array]) -> BlindSearch:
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
            score[rows] = found.score
            start[rows] = found.windows.low
            stop[rows] = found.windows.high
            score[score <= least] = -np.inf

            excess, peak = strongest_excess(time, self._weights, expected), None
            during = (time >= excess.start) & (time <= excess.stop) if excess else time > -np.inf
            while not peak and (score[during[seeds]] > least).any():
                n = int(np.argmax(np.where(during[seeds], score, -np.inf)))
                seed = self._field[seeds[n : n + 1]]
                peak = self._climbed(
                    field,
                    seed.directions[0],
                    float(seed.widths[0]),
                    start[n],
                    stop[n],
                    score[n] > _BRIGHT,
                )
                score[n] = -np.inf
                if peak and peak.false_alarm_rate() > maxfar:
                    score[self._leads_to(peak, seeds)] = -np.inf
                    peak = None
            if excess and not (peak and peak.ts / 2 > excess.gain):
                self._by_excesses[during] *= excess.counts / excess.expected
                is_stale = (start <= excess.stop) & (stop >= excess.start)
                yield excess
            elif peak:
                distance = separation(self._field.directions[seeds], peak.position)
                is_stale = distance < _INFLUENCE
                yield from self._each_burst(field, peak)
            else:
                return

    @property
    def _weights(self) -> Array:
        return 1 / (self._by_sources * self._by_excesses)

    def _remaining(self) -> tuple[SearchEvents, Array]:
        """The field with all that was found in its background, and the numbers of its events."""
        kept = np.flatnonzero(np.isfinite(self._by_sources))
        return self._field.over(self._by_sources * self._by_excesses)[kept], kept

    def _leads_to(self, peak: Peak, seeds: Array) -> Array:
        """Whether each seed is among a peak's own events."""
        events = self._field[seeds]
        is_near = separation(events.directions, peak.position) < 2 * (events.widths + peak.width)
        return is_near & peak.span.holds(events.time)

    def _climbed(
        self,
        field: SearchEvents,
        position: Array,
        width: float,
        start: float,
        stop: float,
        is_bright: bool,
    ) -> Peak | None:
        """The peak above a seed, from the search's own statistic on the events round it."""
        windows = self._windows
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
        # A Gaussian this wide is even over the circle.
        prior = ErrorCircle(Circle.around(position, radius), 1000.0)
        search = PeakFinder(local, windows, prior)
        if (peak := search.peak_above(position, width, start, stop)) is None:
            return None
        if peak.ts > _TS_FOR_RIVALS:
            peak = _or_higher_rival(search, prior, peak)
        fit = fit_positions(local, peak.position[None], *peak.span, plane_of(peak.index))
        counts = float(fit.counts[0, 0])
        in_window = self._weights[slice(*np.searchsorted(self._field.time, peak.span))].sum()
        norm = field_norm(in_window - counts, np.diff(self._expected(np.array(peak.span)))[0])
        return replace(
            peak,
            log_factor=float(peak.log_factor - np.log(prior.density(position) * self._area)),
            counts=counts,
            log_rate=self._log_rate,
            field_norm=float(np.clip(norm, 1, 2)),
        )

    def _each_burst(self, field: SearchEvents, peak: Peak) -> Iterator[Peak]:
        """The peak, or one for each of its source's bursts, each having been added to the background."""
        spans = separate_bursts(field, peak, self._windows)
        parts = [self._climbed(field, peak.position, peak.width, *span, False) for span in spans]
        for part in [one for one in parts if one] or [peak]:
            remaining, kept = self._remaining()
            factor = absorbing(remaining, part, self._windows)
            self._by_sources[kept] *= factor
            times = np.append(remaining.time[(factor > _ACTIVE) & (part is peak)], part.span)
            yield replace(part, active=Range(float(times.min()), float(times.max())))


def _or_higher_rival(search: PeakFinder, prior: ErrorCircle, peak: Peak) -> Peak:
    """A stray sharp event beside a source makes a lesser peak, so the others near it are tried too."""
    field = search.field
    near = field[peak.span.holds(field.time)]
    is_near = separation(near.directions, peak.position) < _RIVAL_RADIUS
    near = near[is_near & (prior.density(near.directions) > 0) & field.covers(near.directions)]
    near = near[np.argsort(near.widths, kind="stable")[:_RIVALS]]
    positions = np.vstack([peak.position, near.directions])
    factors = over_indices(fit_positions(field, positions, *peak.span))
    # A seed is off its own peak, and so below it.
    factors[separation(positions, peak.position) < 3 * peak.width] -= 3
    if (best := int(factors.argmax())) == 0:
        return peak
    rival = search.peak_above(positions[best], near.widths[best - 1], *peak.span)
    return rival if rival and rival.log_factor > peak.log_factor else peak


def _covered(field: SearchEvents, roi: Circle) -> tuple[Array, float]:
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
