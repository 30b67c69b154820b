"""A circle on the sky."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.sky.frames import lon_lat, normalised, separation, sphere_points, unit_vectors
from gtbkg.utils.arrays import Array

# gtselect rounds coordinates, so circles this close (degrees) are the same circle.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Circle:
    """A cone on the sky, in J2000 degrees."""

    ra: float
    dec: float
    radius: float

    @classmethod
    def around(cls, centre: Array, radius: float) -> Circle:
        """Return the circle of this radius around a J2000 unit vector."""
        ra, dec = lon_lat(centre)
        return cls(float(ra), float(dec), float(radius))

    def __str__(self) -> str:
        return f"CIRCLE({self.ra:.10g},{self.dec:.10g},{self.radius:.10g})"

    @cached_property
    def centre(self) -> Array:
        """The centre as a J2000 unit vector."""
        return unit_vectors(self.ra, self.dec)

    def contains(self, directions: Array) -> Array:
        """Return whether each J2000 unit vector, of shape (..., 3), lies inside."""
        return directions @ self.centre >= (
            np.cos(np.radians(self.radius)) if self.radius < 180 else -2
        )

    def covers(self, other: Circle) -> bool:
        """Return whether `other` lies wholly inside this circle, allowing for rounding."""
        reach = separation(self.centre, other.centre) + other.radius
        return bool(self.radius >= 180 or reach <= self.radius + _ROUNDING)

    def kept_inside(self, positions: Array) -> Array:
        """Return unit vectors (position, 3) with any that lie outside moved to the edge."""
        radius = np.radians(self.radius)
        cosine = (positions @ self.centre)[:, None]
        outwards = normalised(positions - cosine * self.centre + 1e-30)
        edge = np.cos(radius) * self.centre + np.sin(radius) * outwards
        return np.where(cosine < np.cos(radius), edge, positions)

    def overlaps(self, other: Circle) -> bool:
        """Return whether the two circles share any sky."""
        return bool(separation(self.centre, other.centre) < self.radius + other.radius)


WHOLE_SKY = Circle(0.0, 0.0, 180.0)


def with_circle(circles: tuple[Circle, ...], new: Circle) -> tuple[Circle, ...]:
    """Return the cone cuts with one more added, less any that then cuts nothing."""
    if new.radius >= 180 or any(new.covers(old) for old in circles):
        return circles
    return (*(old for old in circles if not old.covers(new)), new)


def smallest_of(circles: tuple[Circle, ...]) -> Circle:
    """Return the circle of least radius, or the whole sky if there is none."""
    return min(circles, key=lambda circle: circle.radius, default=WHOLE_SKY)


def share_within(radius: float, rings: Array, distances: Array) -> Array:
    """Return the share of each of some rings that lies inside a circle, with shape (ring, distance).

    The rings' centre is at each of `distances` from the circle's. All angles are in degrees.
    """
    ring = np.radians(rings)[:, None]
    distance = np.radians(distances)
    across = np.sin(distance) * np.sin(ring) + 1e-15
    cosine = (np.cos(np.radians(radius)) - np.cos(distance) * np.cos(ring)) / across
    return np.arccos(np.clip(cosine, -1, 1)) / np.pi


def enclosing_circle(points: Array, margin: float) -> Circle:
    """Return nearly the smallest circle around these unit vectors, widened by `margin` degrees."""
    sample = points[:: 1 + len(points) // 2000]
    centres = np.vstack([sample[::4], sphere_points(500), normalised(sample.sum(axis=0) + 1e-9)])
    centre = centres[np.argmax((centres @ sample.T).min(axis=1))]
    return Circle.around(centre, min(float(separation(points, centre).max()) + margin, 180.0))
