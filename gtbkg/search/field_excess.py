"""Excesses over the whole field of view, such as particles make, which are no point source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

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
    running, best, size = np.cumsum(weight), None, _FEWEST
    while size < len(time):
        stride = max(size // 8, 1)
        first = np.unique(np.append(np.arange(0, len(time) - size, stride), len(time) - size - 1))
        counts = np.maximum(running[first + size] - running[first], 1e-3)
        mean = np.maximum(expected[first + size] - expected[first], 1e-3)
        norm = field_norm(counts, mean)
        gain = counts * np.log(counts / (norm * mean)) - counts + norm * mean
        gain = (gain + (norm - 1 - np.log(norm)) / _SCATTER**2) * (counts > mean)
        if gain[n := gain.argmax()] > (best.gain if best else _LEAST_GAIN):
            low = first[n]
            numbers = time[low], time[low + size], counts[n] + weight[low], mean[n], gain[n]
            best = FieldExcess(*map(float, numbers))
        size = int(size * _FACTOR)
    return best
