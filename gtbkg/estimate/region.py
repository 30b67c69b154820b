"""Regions of interest (ROIs), and points to integrate over them with."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array, expand
from gtbkg.lat.cuts import Circle, Cuts
from gtbkg.lat.frames import offset_by

Shape = Callable[[Array], Array]

_RINGS = 16
_RINGS_WITH_OUTLINE = 48
# Each cell of a patch with an outline is tested at this many points a side.
_OUTLINE_TESTS = 4
# The sky maps' resolution, in degrees.
_WIDEST_SPACING = 1.0


@dataclass(frozen=True, eq=False)
class Samples:
    """Directions at most `spacing` degrees apart, each standing for a solid angle."""

    directions: Array
    solid_angle: Array
    spacing: float


@dataclass(frozen=True, eq=False)
class Patch:
    """The part of a circle that lies inside all of `shapes`."""

    circle: Circle
    shapes: tuple[Shape, ...] = ()

    @classmethod
    def of_circles(cls, circles: tuple[Circle, ...], *shapes: Shape) -> Patch:
        """The overlap of some circles; of none, the whole sky."""
        smallest = Cuts(circles=circles).roi
        others = [circle.contains for circle in circles if not circle.covers(smallest)]
        return cls(smallest, (*others, *shapes))

    def contains(self, directions: Array) -> Array:
        inside = self.circle.contains(directions)
        for shape in self.shapes:
            if inside.any():
                inside[inside] = shape(directions[inside])
        return inside

    def samples(self, coarseness: float = 1.0) -> Samples:
        """Gauss-Legendre rings, each of evenly spaced points."""
        radius, centre = self.circle.radius, self.circle.centre
        spacing = min(radius / (_RINGS_WITH_OUTLINE if self.shapes else _RINGS), _WIDEST_SPACING)
        spacing *= coarseness
        roots, weights = np.polynomial.legendre.leggauss(math.ceil(np.pi / 2 * radius / spacing))
        distance, width = radius * (roots + 1) / 2, radius * weights / 2
        circumference = 360 * np.sin(np.radians(distance))
        count = np.maximum(np.ceil(circumference / spacing), 4).astype(int)
        ring, position = expand(count)
        # Turning each ring keeps the points from lining up along any spoke.
        azimuth = 360 * (position + 0.618034 * ring) / count[ring]
        solid_angle = (np.radians(circumference) * np.radians(width) / count)[ring]

        if self.shapes:
            shifts = (np.arange(_OUTLINE_TESTS) + 0.5) / _OUTLINE_TESTS
            inner = (np.cumsum(width) - width)[ring]
            out = (inner + width[ring] * shifts[:, None, None]).repeat(_OUTLINE_TESTS, axis=1)
            round_ = np.broadcast_to(
                azimuth + (shifts[:, None] - 0.5) * 360 / count[ring], out.shape
            )
            inside = self.contains(offset_by(centre, out, round_))
            solid_angle = solid_angle * inside.mean(axis=(0, 1))
        kept = solid_angle > 0
        directions = offset_by(centre, distance[ring][kept], azimuth[kept])
        return Samples(directions, solid_angle[kept], spacing)


@dataclass(frozen=True, eq=False)
class Region:
    """Patches that do not overlap."""

    patches: tuple[Patch, ...]

    @classmethod
    def of_circles(cls, *circles: Circle) -> Region:
        return cls((Patch.of_circles(circles),))

    def contains(self, directions: Array) -> Array:
        return np.any([patch.contains(directions) for patch in self.patches], axis=0)

    @property
    def solid_angle(self) -> float:
        return float(sum(patch.samples().solid_angle.sum() for patch in self.patches))
