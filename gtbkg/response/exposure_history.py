"""A point source's exposure against time, and so the times when it was in view."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.response.source_exposure import LEAST_AREA, source_exposure, true_energy_bins
from gtbkg.selection.selection import Selection
from gtbkg.sources.track import Track
from gtbkg.utils.arrays import Array, grouped, growth_between
from gtbkg.utils.cores import on_all_cores
from gtbkg.utils.dates import DAY

# The good time is cut into this many steps, or into more so that none is longer than so many seconds.
_STEPS, _LONGEST_STEP, _MOST_STEPS = 2000, 30.0, 60_000
# A moving source is taken to stand still while it moves this far (degrees).
_STILL = 0.25
# So many days are integrated at once, which bounds the memory.
_MOST_DAYS = 25.0


@dataclass(frozen=True, eq=False)
class ExposureHistory:
    """`cumulative` (time, true energy) is the exposure in cm² s before each of `times` (MET).

    It grows only within `in_view`, and linearly between the times.
    """

    times: Array
    cumulative: Array
    in_view: Gti

    @classmethod
    def of(
        cls, selection: Selection, irfs: Irfs, track: Track, true: Bins | None = None
    ) -> ExposureHistory:
        """Return the exposure to a source on `track`, summed over the selection's channels.

        `true` are the bins of true energy (MeV), if not the selection's own.
        """
        true = true or true_energy_bins(selection, irfs)
        observation = selection.observation
        gti, intervals = observation.gti, observation.intervals
        times = [intervals.low, intervals.high, gti.start, gti.stop]
        if len(gti):
            count = int(np.clip(gti.duration / _LONGEST_STEP, _STEPS, _MOST_STEPS))
            times.append(gti.time_at(gti.duration * np.arange(1, count) / count))
        edges = np.unique(np.concatenate(times))
        steps = Bins.from_edges(edges)
        length = _STILL / track.speed if track.speed else _MOST_DAYS
        chunks = grouped(((steps.low - edges[0]) / DAY // length).astype(int))
        # One table is filled and summed in place, since a year's is large.
        cumulative = np.zeros((len(edges), len(true)))
        exposure = cumulative[1:]

        def fill(rows: Array) -> None:
            exposure[rows] = _exposure(selection, irfs, track, steps[rows], true)

        on_all_cores(fill, chunks)
        is_seen = exposure.max(axis=1) > LEAST_AREA * steps.width
        exposure[~is_seen] = 0
        np.cumsum(cumulative, axis=0, out=cumulative)
        return cls(edges, cumulative, Gti.union(steps.low[is_seen], steps.high[is_seen]))

    def exposure(self, intervals: Bins) -> Array:
        """Return the exposure in cm² s, with shape (interval, true energy)."""
        return np.maximum(
            growth_between(intervals.low, intervals.high, self.times, self.cumulative), 0
        )

    def time_in_view(self, intervals: Bins) -> Array:
        """Return the seconds of each interval that have exposure."""
        return self.in_view.elapsed(intervals.high) - self.in_view.elapsed(intervals.low)


def _exposure(selection: Selection, irfs: Irfs, track: Track, steps: Bins, true: Bins) -> Array:
    gti = selection.observation.gti & Gti.union(*steps.span)
    stepped = replace(
        selection, observation=replace(selection.observation, gti=gti, intervals=steps)
    )
    source = track.at(np.mean(steps.span, keepdims=True))[0]
    return source_exposure(stepped, irfs, source, selection.observation.is_long, true)[1].sum(
        axis=2
    )
