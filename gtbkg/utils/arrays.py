"""The array type used in annotations, and a few array operations that numpy does not have."""

from collections.abc import Iterator
from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]


def ratio(top: Array | float, bottom: Array | float, otherwise: float = 0.0) -> Array:
    """Return top / bottom, with `otherwise` wherever bottom is not positive, and no warning."""
    positive = np.asarray(bottom) > 0
    return np.where(positive, top / np.where(positive, bottom, 1), otherwise)


def chunks(total: int, size: int) -> Iterator[slice]:
    """Yield consecutive slices of at most `size` that cover range(total), to bound a loop's memory."""
    size = max(size, 1)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def expand(counts: Array) -> tuple[Array, Array]:
    """Return each member's group and its position in it, for consecutive groups of these sizes.

    Counts of [2, 0, 3] give the groups [0, 0, 2, 2, 2] and the positions [0, 1, 0, 1, 2].
    """
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def sum_rows(index: Array, rows: Array, size: int) -> Array:
    """Return a (size, m) array whose row i is the sum of the `rows` (n, m) that have `index` i."""
    width = rows.shape[1]
    flat = (index[:, None] * width + np.arange(width)).ravel()
    return np.bincount(flat, rows.ravel(), size * width).reshape(size, width).astype(float)


def log_interp(x: Array, nodes: Array, values: Array) -> Array:
    """Return `values` (..., nodes) at each `x`, by a power law between neighbouring `nodes`.

    The end power laws continue beyond the nodes. All three must be positive, and `nodes` ascending.
    """
    log_x, log_nodes, log_values = np.log(x), np.log(nodes), np.log(values)
    if len(nodes) == 1:
        return np.broadcast_to(values[..., :1], (*values.shape[:-1], len(x))).copy()
    left = np.clip(np.searchsorted(log_nodes, log_x) - 1, 0, len(nodes) - 2)
    along = (log_x - log_nodes[left]) / np.diff(log_nodes)[left]
    return np.exp(log_values[..., left] * (1 - along) + log_values[..., left + 1] * along)


def linear_weights(x: Array, nodes: Array) -> Array:
    """Return the (x, nodes) matrix W for which W @ values is np.interp(x, nodes, values)."""
    numbers = np.arange(len(nodes), dtype=float)
    weights = np.abs(np.interp(x, nodes, numbers)[..., None] - numbers)
    np.subtract(1, weights, out=weights)
    return np.maximum(weights, 0, out=weights)


def weighted_quantiles(values: Array, weights: Array, count: int) -> Array:
    """Return the count + 1 edges of bins in `values` that each hold the same sum of `weights`."""
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return np.interp(np.linspace(0, running[-1], count + 1), running, values[order])


def cube_numbers(points: Array, side: float) -> Array:
    """Return a label for the cube of this side that holds each point (point, 3) of about unit length."""
    return np.floor(points / side) @ [1, 100, 10_000]


def grouped(labels: Array) -> list[Array]:
    """Return the rows that have each label, in order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def growth_between(low: Array, high: Array, times: Array, cumulative: Array) -> Array:
    """Return what `cumulative` (time, ...) gains from each `low` to its `high`, linearly between `times`."""
    place = np.interp(np.array([low, high]), times, np.arange(len(times)))
    step = np.minimum(place.astype(int), len(times) - 2)
    ends = cumulative[step] + (cumulative[step + 1] - cumulative[step]) * (place - step)[..., None]
    return ends[1] - ends[0]
