"""The selection that a file's events have passed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from gtbkg.lat.event_class import EventClass
from gtbkg.sky.circle import Circle, smallest_of
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

ANY_ANGLE = Range(0.0, 180.0)
# The zenith cut, in degrees, of the paper and of most analyses.
USUAL_ZMAX = 100.0
UNBOUNDED = Range(0.0, math.inf)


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
        """The smallest circle, or the whole sky."""
        return smallest_of(self.circles)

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
