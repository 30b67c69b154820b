"""Smooth functions stored on evenly spaced nodes, with one value per energy bin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.utils.arrays import Array, chunks

# Few enough to stay in the processor's cache.
_VALUES_AT_ONCE = 40_000


@dataclass(frozen=True)
class Axis:
    """`size` nodes from `start`. Beyond the ends a table keeps its last value, or wraps round."""

    start: float
    step: float
    size: int
    periodic: bool = False

    def __post_init__(self) -> None:
        if not (abs(self.start) < 1e12 and 1e-12 < self.step < 1e12):
            raise ValueError(f"an axis starts at {self.start} in steps of {self.step}")

    @classmethod
    def of_cells(cls, low: float, high: float, size: int) -> Axis:
        """Return the axis whose nodes are the centres of `size` equal cells from `low` to `high`."""
        step = (high - low) / size
        return cls(low + step / 2, step, size)

    @property
    def nodes(self) -> Array:
        """The coordinate of each node."""
        return self.start + self.step * np.arange(self.size)

    def bracket(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the indices of the nodes below and above each x, and x's fraction of the way between."""
        position = (x - self.start) / self.step
        if not self.periodic:
            position = np.clip(position, 0, self.size - 1)
        whole = np.floor(position)
        below = whole.astype(np.intp)
        if self.periodic:
            return below % self.size, (below + 1) % self.size, position - whole
        return below, np.minimum(below + 1, self.size - 1), position - whole

    def nearest(self, x: Array) -> Array:
        """Return the index of the node nearest to each x."""
        position = np.floor((x - self.start) / self.step + 0.5)
        if self.periodic:
            return (position - self.size * np.floor(position / self.size)).astype(np.intp)
        return np.clip(position, 0, self.size - 1).astype(np.intp)


CONSTANT = Axis(0.0, 1.0, 1)


@dataclass(frozen=True, eq=False)
class Table:
    """A function on the nodes of `axes`. `values` has one dimension per axis, then one for energy."""

    axes: tuple[Axis, ...]
    values: Array

    def __post_init__(self) -> None:
        if self.values.shape[:-1] != tuple(axis.size for axis in self.axes):
            raise ValueError(f"a table of shape {self.values.shape} does not match its axes")
        object.__setattr__(self, "values", np.ascontiguousarray(self.values, np.float32))

    @classmethod
    def constant(cls, per_energy: Array, dimensions: int = 1) -> Table:
        """Return a table that has these values, one for each energy bin, at all coordinates."""
        return cls((CONSTANT,) * dimensions, per_energy.reshape((1,) * dimensions + (-1,)))

    @property
    def rows(self) -> Array:
        """The values with the axes flattened, with shape (node, energy)."""
        return self.values.reshape(-1, self.values.shape[-1])

    def at(self, *coordinates: Array) -> Array:
        """Return the multilinear interpolation, with shape (points, energy).

        Give one 1-D array of coordinates for each axis.
        """
        return blend(self.rows, self.corners(*coordinates))

    def corners(self, *coordinates: Array) -> list[tuple[Array, Array]]:
        """Return, for each corner of the cell round the points, its index in `rows` and its weight."""
        corners = [(np.zeros(len(coordinates[0]), np.intp), np.ones(1, np.float32))]
        for axis, x in zip(self.axes, coordinates, strict=True):
            if axis.size > 1:
                below, above, along = axis.bracket(x)
                along = along.astype(np.float32, copy=False)
                corners = [
                    (index * axis.size + node, weight * share)
                    for index, weight in corners
                    for node, share in ((below, 1 - along), (above, along))
                ]
        return corners

    def on(self, *axes: Axis) -> Array:
        """Return the values interpolated to the nodes of other axes, with shape (*nodes, energy)."""
        grids = np.meshgrid(*(axis.nodes for axis in axes), indexing="ij")
        return self.at(*(grid.ravel() for grid in grids)).reshape(*grids[0].shape, -1)

    def with_values(self, values: Array) -> Table:
        """Return a table on the same axes with other values."""
        return Table(self.axes, values)


def blend(rows: Array, corners: list[tuple[Array, Array]]) -> Array:
    """Return the sum over `corners` of rows[index] × weight, with shape (points, columns of `rows`)."""
    index, weight = zip(*corners, strict=True)
    if len(corners) == 1:
        return rows.take(index[0], axis=0) * weight[0][:, None].astype(rows.dtype)
    total = np.empty((len(index[0]), rows.shape[1]), rows.dtype)
    for block in chunks(len(total), _VALUES_AT_ONCE // max(rows.shape[1], 1)):
        values = rows.take([part[block] for part in index], axis=0)
        weights = np.array([part[block] for part in weight], rows.dtype)
        np.einsum("cn,cnk->nk", weights, values, out=total[block])
    return total
