"""The background of a long observation, integrated once for all the intervals that are then asked for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.background.lattice import lattice_spacing
from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.model.acceptance_sums import compiling_above
from gtbkg.model.budget import COMPONENTS
from gtbkg.selection.observation import Observation
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array, chunks, growth_between

# The counts are kept in steps of so many seconds, or in so many steps if those are longer.
_STEP, _MOST_STEPS = 30.0, 200_000
_STEPS_AT_ONCE = 30_000
# Many orbits average out the errors of a lattice this wide (degrees), but at most twice the usual.
_SPACING, _MOST_COARSENESS = 2.4, 2.0
# Beyond this many pairs of a time and a direction, the compiled sum repays numba's import.
_COMPILE_ABOVE = 3_000_000
# A sample of the good time is so many pieces of a step each.
_SAMPLES = 400


@dataclass(frozen=True, eq=False)
class LongBackground:
    """`cumulative` (time, component) is the predicted counts before each of `times` (MET)."""

    times: Array
    cumulative: Array

    @classmethod
    def of(cls, selection: Selection) -> LongBackground:
        """Return that of a selection with one channel. Its own intervals' ends are among the times."""
        gti, intervals = selection.observation.gti, selection.observation.intervals
        step = _STEP * np.ceil(gti.duration / _STEP / _MOST_STEPS)
        grid = step * np.arange(gti.span[0] // step, gti.span[1] // step + 1)
        ends = intervals.low, intervals.high, gti.start, gti.stop
        times = np.unique(np.concatenate([grid[gti.contains(grid)], *ends]))
        coarseness = min(
            _SPACING / lattice_spacing(selection.rois.bounds().radius), _MOST_COARSENESS
        )
        steps, region = Bins.from_edges(times), selection.rois.groups[0][0]
        counts = np.zeros((len(times), len(COMPONENTS)))
        with compiling_above(_COMPILE_ABOVE):
            for rows in chunks(len(steps), _STEPS_AT_ONCE):
                part = replace(
                    selection.observation.during(*steps[rows].span), intervals=steps[rows]
                )
                found = region_counts(selection.model, part, region, selection.channels, coarseness)
                counts[1:][rows] = found.sum(axis=2)
        return cls(times, np.cumsum(counts, axis=0))

    def components(self, intervals: Bins) -> Array:
        """Return the counts in intervals of MET, with shape (interval, component, 1)."""
        return growth_between(intervals.low, intervals.high, self.times, self.cumulative)[..., None]


def sampled(observation: Observation, count: int = _SAMPLES) -> Observation:
    """Return a long observation in `count` short pieces, spread through its good time.

    That serves for averages, such as a spectrum's shape. Any other observation is returned whole.
    """
    if not observation.is_long or observation.gti.duration < 2 * count * _STEP:
        return observation
    gti = observation.gti
    # Even steps could fall at the same phase of every orbit.
    places = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    starts = gti.time_at(gti.duration * places) // _STEP * _STEP
    return replace(observation, gti=gti & Gti.union(starts, starts + _STEP))
