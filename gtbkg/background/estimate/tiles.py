"""Directions grouped into compact tiles, so that each is summed over its nearby sources alone."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gtbkg.sky.frames import normalised
from gtbkg.utils.arrays import Array

_GROUP_SIDE = 5


class Tile(NamedTuple):
    """These `rows` of the directions lie within `radius` degrees of `centre`."""

    rows: Array
    centre: Array
    radius: float

    def reaches(self, directions: Array, cosine: Array, sine: Array, margin: float = 0) -> Array:
        """Return the numbers of the directions whose reach, given by its cosine and sine, meets the tile."""
        radius = math.radians(min(self.radius + margin, 180))
        least = math.cos(radius) * cosine - math.sin(radius) * sine
        return np.flatnonzero((directions @ self.centre >= least) | (cosine < -math.cos(radius)))


def least_cosine(radius: float) -> float:
    """Return the cosine at the edge of a circle of `radius` degrees, or -2 if it is the whole sky."""
    return float(np.cos(np.radians(radius))) if radius < 180 else -2.0


def tiles_near(
    directions: Array, side: float, sources: Array, reach: Array
) -> Iterator[tuple[Tile, Array]]:
    """Yield tiles of about `side` degrees, each with the sources that come within their `reach` of it.

    `directions` and `sources` are unit vectors, and `reach` is in degrees for each source.
    """
    reach = np.radians(np.minimum(reach, 180))
    everywhere = sources, np.cos(reach), np.sin(reach)
    small = list(_tiles(directions, side))
    margin = max(tile.radius for tile in small)
    # A group of tiles rules out most sources for all of them at once.
    for group in _tiles(np.array([tile.centre for tile in small]), _GROUP_SIDE * side):
        near = group.reaches(*everywhere, margin)
        nearby = [values.take(near, axis=0) for values in everywhere]
        for tile in (small[n] for n in group.rows):
            yield tile, near.take(tile.reaches(nearby[0], nearby[1], nearby[2]))


def _tiles(directions: Array, side: float) -> Iterator[Tile]:
    """Cells of about this side in degrees, on the faces of a cube."""
    count = int(np.ceil(90 / side))
    x, y, z = directions.T.astype(np.float32, order="C")
    is_x, is_y = np.abs(x) > np.maximum(np.abs(y), np.abs(z)), np.abs(y) > np.abs(z)
    up, *across = (
        np.where(is_x, a, np.where(is_y, b, c)) for a, b, c in ((x, y, z), (y, z, x), (z, x, y))
    )
    cell = np.where(is_x, 0, np.where(is_y, 2, 4)) + (up > 0)
    for part in across:
        along = np.arctan(part / up) * (2 / np.pi) + 0.5
        cell = cell * count + np.clip(along * count, 0, count - 1).astype(int)
    order = np.argsort(cell.astype(np.min_scalar_type(6 * count**2)), kind="stable")
    first = np.flatnonzero(np.diff(cell[order], prepend=-1))
    ordered, sizes = directions.take(order, axis=0), np.diff(first, append=len(order))
    centres = normalised(np.add.reduceat(ordered, first))
    cosines = np.einsum("ni,ni->n", ordered, centres.repeat(sizes, axis=0))
    radii = np.degrees(np.arccos(np.minimum(np.minimum.reduceat(cosines, first), 1)))
    return map(Tile, np.split(order, first[1:]), centres, radii)
