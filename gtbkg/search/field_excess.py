"""Excesses over the whole field of view, such as particles make, which are no point source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.stats.excess import poisson_sigmas, sliding_windows, window_sums
from gtbkg.utils.arrays import Array

# The fractional scatter that the whole field's rate is allowed at any time.
_SCATTER = 0.1
# An excess needs this gain in ln Λ, which chance gives less than once in years of the whole sky.
_LEAST_GAIN = 22.0
_FEWEST, _FACTOR = 8, 1.25


@dataclass(frozen=True)
class FieldExcess:
    """So many `counts` between two METs, where the model has `expected`. `gain` is its ln Λ."""

    start: float
    stop: float
    counts: float
    expected: float
    gain: float


def field_norm(counts: Array | float, expected: Array | float) -> Array:
    """Return the likeliest factor on the whole field's background, under a gamma prior about 1."""
    return np.asarray((counts + _SCATTER**-2) / (expected + _SCATTER**-2))


def strongest_excess(time: Array, weight: Array, expected: Array) -> FieldExcess | None:
    """Return the run of consecutive events that is most above the background, if any is enough.

    The events are in order of `time`, each counts `weight` times, and `expected` is the background's
    counts up to each.
    """
    sizes = [_FEWEST]
    while (size := int(sizes[-1] * _FACTOR)) < len(time):
        sizes.append(size)
    if len(time) <= _FEWEST:
        return None
    # A run is counted from its first event, which is left out of its counts.
    low, high = sliding_windows(len(time) - 1, sizes, overlap=8)
    low = np.append(low, len(time) - 1 - np.array(sizes))
    high = np.append(high, np.full(len(sizes), len(time) - 1))
    counts = np.maximum(window_sums(weight[1:], low, high), 1e-3)
    mean = np.maximum(expected[high] - expected[low], 1e-3)
    norm = field_norm(counts, mean)
    gain = poisson_sigmas(counts, norm * mean) ** 2 / 2 + (norm - 1 - np.log(norm)) / _SCATTER**2
    n = np.argmax(gain * (counts > mean))
    if not (gain[n] > _LEAST_GAIN and counts[n] > mean[n]):
        return None
    return FieldExcess(
        *map(float, [time[low[n]], time[high[n]], counts[n] + weight[low[n]], mean[n], gain[n]])
    )
