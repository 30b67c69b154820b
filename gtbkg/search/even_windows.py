"""The time windows of a blind search, which favours no moment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.search.windows import Windows
from gtbkg.utils.arrays import Array


@dataclass(frozen=True)
class EvenWindows(Windows):
    """Windows of which all durations are equally likely, and all windows of one duration too.

    `holding` gives only those whose duration is within `tried` seconds, with their priors unchanged.
    """

    tried: tuple[float, float] = (0.0, np.inf)

    def holding(self, times: Array) -> tuple[Bins, Array, Array]:
        """Return the windows that hold any of these METs, their priors, and their durations' ranks."""
        bins, prior, level = super().holding(times)
        durations = self.durations[level]
        kept = np.flatnonzero((durations >= self.tried[0]) & (durations <= self.tried[1]))
        return bins[kept], prior[kept], level[kept]

    def sample(self) -> tuple[Bins, Array]:
        """Return a few hundred windows, and the prior probability of those that each stands for."""
        level = np.arange(len(self.durations)).repeat(12)
        first, last = (ends[level] for ends in self._range)
        along = np.arange(len(level)) * (5**0.5 - 1) / 2 % 1
        bins = self._bins(level, first + np.floor(along * (last - first + 1)))
        return bins, np.full(len(level), 1 / len(level))

    def _prior(self, level: Array, low: Array, high: Array) -> Array:
        first, last = (ends[level] for ends in self._range)
        return (high - low + 1) / (last - first + 1) / len(self.durations)
