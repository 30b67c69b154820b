"""The background of a long observation, integrated once for all the intervals that are then asked for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.background.lattice import lattice_spacing
from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.model.acceptance_sums import compiling_above
from gtbkg.selection.narrowing import in_intervals
from gtbkg.selection.observation import Observation
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array, growth_between

# The counts are kept in steps of so many seconds, or in so many steps if those are longer.
_STEP, _MOST_STEPS = 30.0, 200_000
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
        stepped = in_intervals(selection, Bins.from_edges(times))
        spacing = lattice_spacing(selection.rois.bounds().radius)
        with compiling_above(_COMPILE_ABOVE):
            counts = region_counts(
                stepped.model,
                stepped.observation,
                stepped.rois.groups[0][0],
                stepped.channels,
                min(_SPACING / spacing, _MOST_COARSENESS),
            )
        return cls(times, np.cumsum(np.pad(counts.sum(axis=2), [(1, 0), (0, 0)]), axis=0))

    def components(self, intervals: Bins) -> Array:
        """Return the counts in intervals of MET, with shape (interval, component, 1)."""
        return growth_between(intervals.low, intervals.high, self.times, self.cumulative)[..., None]


def sampled(observation: Observation) -> Observation:
    """Return a long observation in a few hours' worth of short pieces, spread through its good time.

    That serves for the shape of a spectrum. Any other observation is returned whole.
    """
    if not observation.is_long:
        return observation
    gti = observation.gti
    # Even steps could fall at the same phase of every orbit.
    places = np.arange(_SAMPLES) * (np.sqrt(5) - 1) / 2 % 1
    starts = gti.time_at(gti.duration * places) // _STEP * _STEP
    return replace(observation, gti=gti & Gti.union(starts, starts + _STEP))
