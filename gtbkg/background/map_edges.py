"""The part of a map's cells that lies inside the ROI and on the sky, where an edge crosses them.

A cell is one of the squares into which a pixel is divided for integrating over it. Judged by its
centre alone, a pixel on the rim could hold an observed count where none is predicted.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.sky.frames import normalised
from gtbkg.sky.pixels import Pixels, WcsPixels
from gtbkg.sky.region import Region
from gtbkg.utils.arrays import Array, chunks

_POINTS_AT_ONCE = 200_000
# A crossed cell is tested in this many steps a side; more where the ROI is hardly wider than it.
_FEWEST_STEPS, _MOST_STEPS, _STEPS_PER_RADIUS = 8, 64, 16
# In pixels. A point exactly on a projection's seam may be rounded off the sky.
_INSET = 2e-4


@dataclass(frozen=True, eq=False)
class MapEdges:
    """A map whose pixels have `per_side` cells a side, at most `spacing` degrees wide."""

    pixels: Pixels
    region: Region
    per_side: int
    spacing: float

    def trimmed(self, cells: Array, centres: Array, inside: Array) -> tuple[Array, Array, Array]:
        """Return the rows of `cells` that an edge crosses, and what is left of each inside it.

        `cells` are numbered pixel by pixel. `centres` are their unit vectors, NaN off the sky, and
        `inside` says which centres are in the region. What is left is given by its centroid, with
        shape (rows, 3), and its solid angle in sr, which may be 0.
        """
        near_circle = np.zeros(len(cells), bool)
        unsure = self._on_limb[cells // self.per_side**2]
        for patch in self.region.patches:
            radius = patch.circle.radius
            inner, outer = np.cos(
                np.radians(np.clip(radius + np.array([-1, 1]) * self.spacing, 0, 180))
            )
            cosine = centres @ patch.circle.centre
            if radius < 180:
                near_circle |= (cosine >= outer) & (cosine <= inner + (radius < self.spacing))
            if patch.shapes:
                unsure |= cosine >= outer

        # An outline or the projection's limb shows as corners that disagree with the centre.
        rows = np.flatnonzero(unsure & ~near_circle)
        crossed = near_circle
        if len(rows):
            corners = self._solid_angles(cells[rows], 1)[1] > 0
            crossed[rows] = (corners != inside[rows, None]).any(axis=1)

        rows = np.flatnonzero(crossed)
        smallest = min(patch.circle.radius for patch in self.region.patches)
        steps = math.ceil(_STEPS_PER_RADIUS * self.spacing / smallest)
        steps = min(max(steps, _FEWEST_STEPS), _MOST_STEPS)
        if smallest == 180:
            # The limb's pixels are many, and a small part of the map.
            steps //= 2
        centroid, solid_angle = np.zeros((len(rows), 3)), np.zeros(len(rows))
        for block in chunks(len(rows), _POINTS_AT_ONCE // (steps + 1) ** 2):
            directions, weights = self._solid_angles(cells[rows[block]], steps)
            centroid[block] = np.einsum("cp,cpx->cx", weights, directions)
            solid_angle[block] = weights.sum(axis=1)
        return rows, normalised(centroid + 1e-30), solid_angle

    def _solid_angles(self, cells: Array, steps: int) -> tuple[Array, Array]:
        """Points over each cell, with their weights in the trapezoid rule (sr), or 0 outside.

        They include the corners, so that the smallest sliver of a cell is found.
        """
        along = np.linspace(0, 1, steps + 1)
        weight = np.r_[0.5, np.ones(steps - 1), 0.5] / (steps * self.per_side)
        pixel, within = np.divmod(cells, self.per_side**2)
        row, column = np.divmod(within[:, None], self.per_side)
        across, up = (
            np.clip(place / self.per_side, _INSET, 1 - _INSET).ravel()
            for place in (column + np.tile(along, steps + 1), row + along.repeat(steps + 1))
        )
        directions, area = self.pixels.points(pixel.repeat(len(along) ** 2), across, up)
        kept = np.isfinite(area)
        kept[kept] = self.region.contains(directions[kept])
        weights = np.where(kept, area, 0).reshape(len(cells), -1) * np.outer(weight, weight).ravel()
        return np.nan_to_num(directions).reshape(len(cells), -1, 3), weights

    @cached_property
    def _on_limb(self) -> Array:
        """Whether each pixel has corners both on and off the sky, as at the rim of an AIT map."""
        pixels = self.pixels
        if not isinstance(pixels, WcsPixels):
            return np.zeros(pixels.size, bool)
        y, x = (np.clip(np.arange(n + 1), _INSET, n - _INSET) - 0.5 for n in pixels.shape)

        def on_sky(columns: Array, rows: Array) -> Array:
            return np.isfinite(pixels.wcs.wcs_pix2world(*np.meshgrid(columns, rows), 0)[0])

        # The sky is convex in every projection, so a map with its corners on it has no limb.
        if on_sky(x[[0, -1]], y[[0, -1]]).all():
            return np.zeros(pixels.size, bool)
        found = np.vstack(
            [on_sky(x, y[rows]) for rows in chunks(len(y), _POINTS_AT_ONCE // len(x))]
        )
        corners = found[1:, 1:].astype(np.int8) + found[1:, :-1] + found[:-1, 1:] + found[:-1, :-1]
        return (corners % 4 > 0).ravel()
