"""Regions of the sky, and the sample points for integrating over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gtbkg.sky.circle import Circle, smallest_of
from gtbkg.sky.frames import frame_at, offsets, separation
from gtbkg.utils.arrays import Array, expand

# Says which of some J2000 unit vectors lie inside a shape.
Outline = Callable[[Array], Array]

_RINGS = 16
_RINGS_WITH_OUTLINE = 48
# Each cell of a patch with an outline is tested at this many points a side.
_OUTLINE_TESTS = 4
# The sky maps' resolution, in degrees.
_WIDEST_SPACING = 1.0


class SkySamples(NamedTuple):
    """Points for integrating over a region, at most `spacing` degrees apart.

    `directions` are unit vectors with shape (points, 3), and each stands for a `solid_angle` in sr.
    """

    directions: Array
    solid_angle: Array
    spacing: float


@dataclass(frozen=True, eq=False)
class RegionPatch:
    """The part of a circle that lies inside all of `shapes`. With none, it is the whole circle."""

    circle: Circle
    shapes: tuple[Outline, ...] = ()

    @classmethod
    def of_circles(cls, circles: tuple[Circle, ...], *shapes: Outline) -> RegionPatch:
        """Return the overlap of these circles and shapes. With no circle it starts from the sky."""
        smallest = smallest_of(circles)
        others = [circle.contains for circle in circles if not circle.covers(smallest)]
        return cls(smallest, (*others, *shapes))

    @property
    def key(self) -> Hashable:
        """Return a key for caches: equal circles share one, and a patch with shapes has its own."""
        return self if self.shapes else self.circle

    def contains(self, directions: Array) -> Array:
        """Return whether each J2000 unit vector, of shape (..., 3), lies in the patch."""
        inside = self.circle.contains(directions)
        for shape in self.shapes:
            if inside.any():
                inside[inside] = shape(directions[inside])
        return inside

    def holds_rays(self, origins: Array, rays: Array) -> Array:
        """Return whether each direction near each origin is inside, with shape (origins, rays).

        `origins` are J2000 unit vectors. `rays` are small offsets, as unit vectors in `frame_at` an
        origin.
        """
        inside = self.circle.contains(origins)[:, None].repeat(len(rays), axis=1)
        reach = np.degrees(np.arccos(rays[:, 0].min()))
        beyond = separation(origins, self.circle.centre) - self.circle.radius
        on_edge = np.flatnonzero((beyond < reach) & ((beyond > -reach) | bool(self.shapes)))
        if self.shapes or self.circle.radius < 180:
            inside[on_edge] = self.contains(rays @ frame_at(origins[on_edge]))
        return inside

    def samples(self, coarseness: float = 1.0) -> SkySamples:
        """Return J2000 sample points on Gauss-Legendre rings, each ring evenly divided.

        `coarseness` multiplies their usual spacing.
        """
        local, solid_angle, spacing = self.local_samples(coarseness)
        return SkySamples(local @ frame_at(self.circle.centre), solid_angle, spacing)

    def local_samples(self, coarseness: float = 1.0) -> SkySamples:
        """Return the same points as `samples`, in `frame_at` the circle's centre."""
        radius = self.circle.radius
        spacing = min(radius / (_RINGS_WITH_OUTLINE if self.shapes else _RINGS), _WIDEST_SPACING)
        spacing *= coarseness
        local, solid_angle = _disc(radius, spacing)
        if not self.shapes:
            return SkySamples(local, solid_angle, spacing)
        _, azimuth, inner, width, turn, _ = _cells(radius, spacing)
        shifts = (np.arange(_OUTLINE_TESTS) + 0.5) / _OUTLINE_TESTS
        tests = offsets(
            inner + width * shifts[:, None, None], azimuth + (shifts[:, None] - 0.5) * turn
        )
        solid_angle = solid_angle * self.contains(tests @ frame_at(self.circle.centre)).mean(
            axis=(0, 1)
        )
        return SkySamples(local[solid_angle > 0], solid_angle[solid_angle > 0], spacing)


@lru_cache(8)
def _disc(radius: float, spacing: float) -> tuple[Array, Array]:
    """A disc's points in a frame at its centre, and their solid angles. Loops reuse one radius."""
    distance, azimuth, *_, solid_angle = _cells(radius, spacing)
    solid_angle.flags.writeable = False
    return offsets(distance, azimuth), solid_angle


def _cells(radius: float, spacing: float) -> tuple[Array, ...]:
    """Each point's distance and azimuth, and its cell's inner edge, width, turn and solid angle."""
    roots, weights = np.polynomial.legendre.leggauss(math.ceil(np.pi / 2 * radius / spacing))
    distance, width = radius * (roots + 1) / 2, radius * weights / 2
    circumference = 360 * np.sin(np.radians(distance))
    count = np.maximum(np.ceil(circumference / spacing), 4).astype(int)
    ring, position = expand(count)
    # Turning each ring keeps the points from lining up along any spoke.
    azimuth = 360 * (position + 0.618034 * ring) / count[ring]
    solid_angle = np.radians(circumference) * np.radians(width) / count
    inner = np.cumsum(width) - width
    return distance[ring], azimuth, inner[ring], width[ring], 360 / count[ring], solid_angle[ring]


@dataclass(frozen=True, eq=False)
class Region:
    """A part of the sky, such as an ROI or a mask, made of patches that do not overlap."""

    patches: tuple[RegionPatch, ...]

    @classmethod
    def of_circles(cls, *circles: Circle) -> Region:
        """Return the overlap of these circles, or the whole sky if there are none."""
        return cls((RegionPatch.of_circles(circles),))

    def contains(self, directions: Array) -> Array:
        """Return whether each J2000 unit vector, of shape (..., 3), lies in the region."""
        return np.any([patch.contains(directions) for patch in self.patches], axis=0)

    @property
    def solid_angle(self) -> float:
        """Return the region's solid angle in sr."""
        return float(sum(patch.samples().solid_angle.sum() for patch in self.patches))
