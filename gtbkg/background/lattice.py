"""A grid of directions on which a smooth function is evaluated, to be interpolated elsewhere."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gtbkg.model.table import blend
from gtbkg.sky.frames import frame_at, unit_vectors
from gtbkg.utils.arrays import Array, sum_rows


def lattice_spacing(extent: float) -> float:
    """Return the spacing in degrees that resolves the exposure over a region of this radius."""
    return min(max(extent / 10, 0.25), 2.0)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The `nodes` (J2000 unit vectors) that surround some directions, for bilinear interpolation.

    `index` and `weight`, of shape (4, directions), are each direction's four nodes and their weights.
    `places` (2, nodes) are the nodes' rows and columns.
    """

    nodes: Array
    places: Array
    index: Array
    weight: Array

    @classmethod
    def around(cls, directions: Array, centre: Array, spacing: float) -> Lattice:
        """Return a grid of longitude and latitude whose equator runs through `centre`.

        Its nodes are at most `spacing` degrees apart. Only those next to one of the `directions` are
        kept.
        """
        step = 90 / math.ceil(90 / spacing - 1e-9)
        frame = frame_at(centre)
        up, east, north = frame @ directions.T
        lon, lat = np.arctan2(east, up), np.arctan2(north, np.sqrt(up * up + east * east))
        x, y = (
            np.minimum(a, top - 1e-11) / np.radians(step)
            for a, top in ((lon, np.pi), (lat, np.pi / 2))
        )
        column, row = np.floor(x).astype(np.intp), np.floor(y).astype(np.intp)
        x, y = x - column, y - row
        weight = np.array([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y], np.float32)

        left, bottom = column.min(initial=0), row.min(initial=0)
        width = column.max(initial=0) - left + 2
        cell = (row - bottom) * width + column - left
        corners = cell + np.array([0, 1, width, width + 1])[:, None]
        used = np.bincount(corners.ravel()) > 0
        node_row, node_column = np.divmod(np.flatnonzero(used), width)
        nodes = unit_vectors((node_column + left) * step, (node_row + bottom) * step) @ frame
        return cls(nodes, np.array([node_row, node_column]), (np.cumsum(used) - 1)[corners], weight)

    def interpolate(self, node_values: Array, rows: Array | slice = slice(None)) -> Array:
        """Return values of shape (nodes, n) interpolated to the directions, or to some `rows` of them."""
        return blend(node_values, list(zip(self.index[:, rows], self.weight[:, rows], strict=True)))

    def deposit(self, values: Array) -> Array:
        """Return values (directions, n) shared among the nodes, which is the transpose of `interpolate`."""
        corners = zip(self.index, self.weight, strict=True)
        return np.sum(
            [sum_rows(i, values * w[:, None], len(self.nodes)) for i, w in corners], axis=0
        )
