"""The time windows that a search tries, and the prior probability of each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.utils.arrays import Array, expand

# Durations are this factor apart, and so many windows of each duration hold any moment.
_FACTOR, _OVERLAP = 2**0.5, 4
# The prior probability that a burst starts with the trigger.
_PROMPT = 0.5


@dataclass(frozen=True)
class Windows:
    """Windows of `shortest` to `longest` seconds between the METs `start` and `stop`.

    All durations are equally likely, on a logarithmic scale. Half of each one's probability is on
    the window that starts at the trigger. The k-th window from that has a share in proportion to
    ln(1 + 1/k), so every factor of two in the delay is equally likely.
    """

    start: float
    stop: float
    trigger: float
    shortest: float = np.inf
    longest: float = np.inf

    @property
    def is_single(self) -> bool:
        """Whether the only window is the whole time."""
        return self.shortest >= self.stop - self.start

    @property
    def origin(self) -> float:
        """The MET from which windows are laid out: the trigger, or the start if that is outside."""
        is_inside = self.start <= self.trigger < self.stop and not self.is_single
        return self.trigger if is_inside else self.start

    @cached_property
    def durations(self) -> Array:
        """In seconds, rising."""
        longest = min(self.longest, self.stop - self.start)
        shortest = min(self.shortest, longest)
        count = int(np.ceil(np.log(longest / shortest) / np.log(_FACTOR) - 1e-6))
        return np.append(shortest * _FACTOR ** np.arange(count), longest)

    def holding(self, times: Array) -> tuple[Bins, Array, Array]:
        """Return the windows that hold any of these METs, their priors, and their durations' ranks."""
        level, (first, last) = np.arange(len(self.durations)), self._range
        latest = np.floor((times[:, None] - self.origin) * _OVERLAP / self.durations)
        numbers = np.clip(latest - np.arange(_OVERLAP)[:, None, None], first, last)
        number, level = np.divmod(
            np.unique(numbers.astype(np.int64) * len(level) + level), len(level)
        )
        return self._bins(level, number), self._prior(level, number, number), level

    def near(self, start: float, stop: float) -> Bins:
        """Return allowed windows that differ from this one by less than the steps between windows."""
        shifts = (stop - start) * np.linspace(-0.3, 0.3, 25)
        starts = np.unique(start + shifts[::2] * (start != self.origin))
        low, high = np.meshgrid(starts, stop + shifts)
        low, high = np.maximum(low.ravel(), self.start), np.minimum(high.ravel(), self.stop)
        kept = (high - low >= self.durations[0]) & (high - low <= self.durations[-1])
        return Bins(np.append(start, low[kept]), np.append(stop, high[kept]))

    def from_trigger(self) -> Bins:
        """Return the window of each duration that starts at the trigger, the longest first."""
        levels = np.arange(len(self.durations))[::-1]
        return self._bins(levels, 0 * levels)

    def sample(self) -> tuple[Bins, Array]:
        """Return a few hundred windows, and the prior probability of those that each stands for."""
        first, last = self._range
        edges = np.unique(np.rint(1.6 ** np.arange(60)))
        edges = np.concatenate([1 - edges[::-1], edges])
        level, place = expand(np.full(len(first), len(edges) - 1))
        low, high = (
            np.maximum(edges[place], first[level]),
            np.minimum(edges[place + 1] - 1, last[level]),
        )
        level, low, high = (values[low <= high] for values in (level, low, high))
        return self._bins(level, (low + high) // 2), self._prior(level, low, high)

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        """The first and last window of each duration. These may be cut short by less than a step."""
        step = self.durations / _OVERLAP
        first = np.floor((self.start - self.origin) / step + 1e-6)
        last = np.ceil((self.stop - self.origin - self.durations) / step - 1e-6)
        return first, np.maximum(last, 0)

    def _bins(self, level: Array, number: Array) -> Bins:
        low = self.origin + number * self.durations[level] / _OVERLAP
        return Bins(np.maximum(low, self.start), np.minimum(low + self.durations[level], self.stop))

    def _prior(self, level: Array, low: Array, high: Array) -> Array:
        """The probability of the windows from `low` to `high`, which lie to one side of 0 or are 0."""
        first, last = (ends[level] for ends in self._range)
        total = np.log1p(-first) + np.log1p(last)
        near, far = np.sort(np.abs([low, high]), axis=0)
        delayed = (1 - _PROMPT) * np.log((far + 1) / np.maximum(near, 1)) / np.maximum(total, 1e-9)
        return np.where(far > 0, delayed, np.where(total > 0, _PROMPT, 1)) / len(self.durations)
