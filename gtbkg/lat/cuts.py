"""The selection that a file's events have passed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gtbkg.arrays import Array
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.frames import separation, unit_vectors

# gtselect rounds coordinates, so circles this close (degrees) are the same circle.
_ROUNDING = 1e-4


class Range(NamedTuple):
    """low < x <= high, as in gtselect."""

    low: float
    high: float

    def __and__(self, other: Range) -> Range:
        return Range(max(self.low, other.low), min(self.high, other.high))

    def __str__(self) -> str:
        return f"{self.low:g}-{self.high:g}"

    @property
    def is_empty(self) -> bool:
        return self.high <= self.low

    def covers(self, other: Range) -> bool:
        """Return whether `other` lies inside this range, allowing for single-precision rounding."""
        return other.low >= self.low * (1 - 1e-6) and other.high <= self.high * (1 + 1e-6)

    def contains(self, values: Array) -> Array:
        """Return whether each value passes the cut. A range that starts at 0 includes 0."""
        above = values > self.low if self.low else values >= 0
        return above & (values <= self.high)


ANY_ANGLE = Range(0.0, 180.0)
# The zenith cut, in degrees, of the paper and of most analyses.
USUAL_ZMAX = 100.0
UNBOUNDED = Range(0.0, math.inf)


@dataclass(frozen=True)
class Circle:
    """A cone on the sky, in J2000 degrees."""

    ra: float
    dec: float
    radius: float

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

    def overlaps(self, other: Circle) -> bool:
        """Return whether the two circles share any sky."""
        return bool(separation(self.centre, other.centre) < self.radius + other.radius)


WHOLE_SKY = Circle(0.0, 0.0, 180.0)


@dataclass(frozen=True)
class Cuts:
    """The cuts of an FT1 or of a request: events lie inside every circle and every range.

    `energy` is in MeV, `zenith` and `theta` in degrees, and `time` in MET, on top of the GTIs.
    """

    event_class: EventClass = field(default_factory=EventClass)
    circles: tuple[Circle, ...] = ()
    energy: Range = UNBOUNDED
    zenith: Range = ANY_ANGLE
    theta: Range = ANY_ANGLE
    time: Range = UNBOUNDED

    @property
    def roi(self) -> Circle:
        """The smallest of the circles, or the whole sky if there is none."""
        return min(self.circles, key=lambda circle: circle.radius, default=WHOLE_SKY)

    def contains(self, directions: Array) -> Array:
        """Return whether each J2000 unit vector, of shape (..., 3), lies inside every circle."""
        inside = np.ones(directions.shape[:-1], bool)
        for circle in self.circles:
            inside &= circle.contains(directions)
        return inside

    def covers(self, other: Cuts) -> bool:
        """Return whether every event that passes `other` passes these cuts too, time apart."""
        mine, theirs = self.event_class, other.event_class
        return (
            all(any(c.covers(o) for o in other.circles) for c in self.circles)
            and self.energy.covers(other.energy)
            and self.zenith.covers(other.zenith)
            and self.theta.covers(other.theta)
            and mine.pass_version in (None, theirs.pass_version)
            and (mine.mask is None or mine.stricter(theirs.mask or 0) == theirs.mask)
            and mine.types in (EventClass().types, theirs.types)
        )


def with_circle(circles: tuple[Circle, ...], new: Circle) -> tuple[Circle, ...]:
    """Return the cone cuts with one more added, less any that then cuts nothing."""
    if new.radius >= 180 or any(new.covers(old) for old in circles):
        return circles
    return (*(old for old in circles if not old.covers(new)), new)
