"""The array type used in annotations, and array idioms that several layers share."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
_MANY = 5000


def ratio(top: Array | float, bottom: Array | float, otherwise: float = 0.0) -> Array:
    """top / bottom, and `otherwise` where bottom is not positive."""
    positive = np.asarray(bottom) > 0
    return np.where(positive, top / np.where(positive, bottom, 1), otherwise)


def chunks(total: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most `size` that cover range(total)."""
    size = max(size, 1)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def expand(counts: Array) -> tuple[Array, Array]:
    """For groups of these sizes, each member's group and its position in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def distinct(values: Array) -> Array:
    """Sorted distinct values; np.unique would import numpy.ma, which start-up cannot afford."""
    ordered = np.sort(values, axis=None)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if ordered.size else ordered


def ranks(edges: Array, values: Array, side: Literal["left", "right"] = "left") -> Array:
    """np.searchsorted, but quicker for many values that are in order too, as events' times are."""
    if np.ndim(values) != 1 or len(values) < _MANY or not (values[1:] >= values[:-1]).all():
        return np.searchsorted(edges, values, side)
    first, last = np.searchsorted(edges, values[[0, -1]], side)
    steps = np.searchsorted(values, edges[first:last], "left" if side == "right" else "right")
    return np.repeat(np.arange(first, last + 1), np.diff(steps, prepend=0, append=len(values)))


def sum_rows(index: Array, rows: Array, size: int) -> Array:
    """Sum the rows of a 2-D array that share an index, into `size` rows."""
    width = rows.shape[1]
    flat = (index[:, None] * width + np.arange(width)).ravel()
    return np.bincount(flat, rows.ravel(), size * width).reshape(size, width).astype(float)


def log_interp(x: Array, nodes: Array, values: Array) -> Array:
    """Power-law interpolation of positive values, continued past both ends."""
    log_x, log_nodes, log_values = np.log(x), np.log(nodes), np.log(values)
    if len(nodes) == 1:
        return np.broadcast_to(values[..., :1], (*values.shape[:-1], len(x))).copy()
    left = np.clip(np.searchsorted(log_nodes, log_x) - 1, 0, len(nodes) - 2)
    along = (log_x - log_nodes[left]) / np.diff(log_nodes)[left]
    return np.exp(log_values[..., left] * (1 - along) + log_values[..., left + 1] * along)


def linear_weights(x: Array, nodes: Array) -> Array:
    """The matrix that interpolates values at `nodes` to `x`, holding them beyond the ends."""
    return np.stack([np.interp(x, nodes, unit) for unit in np.eye(len(nodes))], axis=-1)


def weighted_quantiles(values: Array, weights: Array, count: int) -> Array:
    """The edges of `count` bins that hold equal weights."""
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return np.interp(np.linspace(0, running[-1], count + 1), running, values[order])
