"""A map's pixels divided into sample points, for integrating over each inside a region."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gtbkg.background.lattice import lattice_spacing
from gtbkg.background.map_edges import MapEdges
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import lon_lat, normalised, separation
from gtbkg.sky.pixels import Pixels
from gtbkg.sky.region import Region, SkySamples
from gtbkg.utils.arrays import Array, chunks

_SAMPLES_AT_ONCE, _VALUES_AT_ONCE = 200_000, 200_000
# Projections shear their pixels, so points lie further apart than their area suggests.
_SHEAR = 1.3


@dataclass(frozen=True, eq=False)
class SampledMap:
    """Sample points inside both a map and a region, sorted by the `pixel` that each lies in.

    `bounds` is a circle round them all.
    """

    pixels: Pixels
    region: Region
    samples: SkySamples
    pixel: Array
    bounds: Circle

    @classmethod
    def build(cls, pixels: Pixels, region: Region, trim_edges: bool = False) -> SampledMap:
        """Return a point for each cell of each pixel whose centre lies in the region.

        With `trim_edges`, a cell that the edge of the region or of the sky crosses counts for the
        part of it that is inside. A fit that uses whole pixels only has no need of that.
        """
        per_side = _points_per_side(pixels)
        spacing = _SHEAR * pixels.width / per_side
        edges = MapEdges(pixels, region, per_side, spacing)
        offsets = (np.arange(per_side) + 0.5) / per_side
        parts = []
        for block in chunks(pixels.size * per_side**2, _SAMPLES_AT_ONCE):
            cells = np.arange(block.start, block.stop)
            pixel, within = np.divmod(cells, per_side**2)
            directions, area = pixels.points(
                pixel, offsets[within % per_side], offsets[within // per_side]
            )
            kept = np.isfinite(area)
            kept[kept] = region.contains(directions[kept])
            area /= per_side**2
            if trim_edges:
                rows, centroids, solid_angles = edges.trimmed(cells, directions, kept)
                directions[rows], area[rows], kept[rows] = centroids, solid_angles, solid_angles > 0
            parts.append((directions[kept], area[kept], pixel[kept]))
        directions, area, pixel = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(
            pixels,
            region,
            SkySamples(directions, area, spacing),
            pixel,
            _bounds(directions, spacing),
        )

    def locate(self, directions: Array) -> Array:
        """Return the pixel of each J2000 unit vector, or -1 outside the map or the region."""
        return np.where(self.region.contains(directions), self.pixels.locate(directions), -1)

    def locate_rays(self, origins: Array, rays: Array) -> Array:
        """Return the same, with shape (origins, rays), for `rays` given in a frame at each origin."""
        inside = np.any([patch.holds_rays(origins, rays) for patch in self.region.patches], axis=0)
        return np.where(inside, self.pixels.locate_rays(origins, rays), -1)

    def blocks(self, size: int, rows: slice = slice(None)) -> list[slice]:
        """Return runs of about `size` of the samples in `rows`, which split no pixel."""
        start, stop, _ = rows.indices(len(self.pixel))
        cuts = np.unique(
            np.append(np.searchsorted(self.pixel, self.pixel[start : stop : max(size, 1)]), stop)
        )
        return list(map(slice, cuts[:-1], cuts[1:]))

    def by_pixel(self, block: slice, per_steradian: Array) -> tuple[Array, Array]:
        """Return the pixels of a block of samples, and the integral over each of values (samples, n)."""
        pixel = self.pixel[block]
        first = np.flatnonzero(np.diff(pixel, prepend=-1))
        values = per_steradian * self.samples.solid_angle[block, None].astype(np.float32)
        return pixel[first], np.add.reduceat(values, first)

    def integrate(self, per_steradian: Callable[[slice], Array], width: int) -> Array:
        """Return the integral over each pixel of a function of the samples, with shape (pixels, width)."""
        total = np.zeros((self.pixels.size, width), np.float32)
        for block in self.blocks(_VALUES_AT_ONCE // width):
            pixel, values = self.by_pixel(block, per_steradian(block))
            total[pixel] = values
        return total

    def lattice_spacing(self) -> float:
        """Return the spacing in degrees of a `Lattice` that resolves the exposure across this map."""
        # Pixels show the edge of a cut, which a sum over a region does not.
        return lattice_spacing(self.bounds.radius / 2)


def _points_per_side(pixels: Pixels) -> int:
    if pixels.width <= 0.3:
        return 1 if pixels.size > 200_000 else 2
    return max(3 if pixels.size < 100_000 else 2, math.ceil(pixels.width / 0.5))


def _bounds(directions: Array, margin: float) -> Circle:
    """A circle round the directions."""
    total = directions.sum(axis=0)
    if np.linalg.norm(total) <= 0.01 * len(directions):
        return Circle(0.0, 0.0, 180.0)
    centre = normalised(total)
    farthest = separation(directions[np.argmin(directions @ centre)], centre)
    ra, dec = lon_lat(centre)
    return Circle(float(ra), float(dec), min(float(farthest) + margin, 180.0))
