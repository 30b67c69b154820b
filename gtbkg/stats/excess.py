"""The scan for an excess: counts in sliding windows, and how far they depart from those expected."""

from collections.abc import Iterable

import numpy as np

from gtbkg.utils.arrays import Array


def sliding_windows(
    count: int, lengths: Iterable[int], overlap: int | None = None
) -> tuple[Array, Array]:
    """Return the first cell, and the one past the last, of windows of each length in `count` cells.

    So many windows of a length `overlap`, or else one starts at every cell.
    """
    starts = {
        length: np.arange(0, count - length + 1, max(length // (overlap or length), 1))
        for length in lengths
    }
    high = [first + length for length, first in starts.items()]
    return np.concatenate([*starts.values()]), np.concatenate(high)


def window_sums(cells: Array, low: Array, high: Array) -> Array:
    """Return the sums of `cells` along its first axis, from each `low` up to but not including `high`."""
    running = np.cumsum(np.insert(cells, 0, 0, axis=0), axis=0)
    return running[high] - running[low]


def poisson_sigmas(seen: Array, expected: Array) -> Array:
    """Return the root of the Poisson deviance of counts, which is negative for a deficit."""
    expected = np.maximum(expected, 1e-9)
    deviance = 2 * (seen * np.log(np.maximum(seen, 1e-9) / expected) - seen + expected)
    return np.sign(seen - expected) * np.sqrt(np.maximum(deviance, 0))
