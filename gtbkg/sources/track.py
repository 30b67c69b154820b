"""Where a point source is at each time: at a fixed position, or on the Sun's path."""

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.ephemeris import sun_direction
from gtbkg.sky.frames import lon_lat, unit_vectors
from gtbkg.utils.arrays import Array


@dataclass(frozen=True)
class FixedPosition:
    """A J2000 position, in degrees."""

    ra: float
    dec: float
    # Degrees a day.
    speed = 0.0

    @classmethod
    def towards(cls, direction: Array) -> "FixedPosition":
        """Return the position of a J2000 unit vector."""
        return cls(*map(float, lon_lat(direction)))

    @property
    def direction(self) -> Array:
        """The J2000 unit vector."""
        return unit_vectors(self.ra, self.dec)

    def at(self, times: Array) -> Array:
        """Return J2000 unit vectors with shape (time, 3), for METs."""
        return np.broadcast_to(self.direction, (len(times), 3))


@dataclass(frozen=True)
class SunTrack:
    """The centre of the Sun."""

    speed = 1.0

    def at(self, times: Array) -> Array:
        """Return J2000 unit vectors with shape (time, 3), for METs."""
        return sun_direction(times)


Track = FixedPosition | SunTrack
