"""The spacecraft's attitude and place in its orbit, at given times."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from gtbkg.sky.frames import dot, east_north, normalised, separation
from gtbkg.utils.arrays import Array

# The orbit's radius (m) in the mission's first decade, for an FT2 that does not give it.
USUAL_RADIUS = 6.915e6


@dataclass(frozen=True, eq=False)
class Pointing:
    """The spacecraft's state at n times, which are in MET.

    `z_axis` (the boresight), `x_axis` and `zenith` are J2000 unit vectors of shape (n, 3). `radius` is
    the distance from the Earth's centre in m.
    """

    time: Array
    z_axis: Array
    x_axis: Array
    zenith: Array
    mcilwain_l: Array
    radius: Array

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array | slice) -> Pointing:
        return Pointing(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def rocking(self) -> Array:
        """The angle in degrees between the boresight and the zenith."""
        return separation(self.z_axis, self.zenith)

    def between(self, first: Array, second: Array, time: Array) -> Pointing:
        """Return the state at each MET of `time`, linear between the rows numbered `first` and `second`.

        It extrapolates outside them, and holds the row's state where the two are the same.
        """
        step = self.time[second] - self.time[first]
        along = np.where(step != 0, time - self.time[first], 0) / np.where(step != 0, step, 1)

        def blend(values: Array) -> Array:
            weight = along if values.ndim == 1 else along[:, None]
            return values[first] + weight * (values[second] - values[first])

        z_axis = normalised(blend(self.z_axis))
        x_axis = blend(self.x_axis)
        x_axis = normalised(x_axis - dot(x_axis, z_axis)[:, None] * z_axis)
        return Pointing(
            time,
            z_axis,
            x_axis,
            normalised(blend(self.zenith)),
            blend(self.mcilwain_l),
            blend(self.radius),
        )

    def axes(self) -> Array:
        """Return unit vectors of shape (6, n, 3): the LAT's x, y and z, then east, north and the zenith."""
        y_axis = np.cross(self.z_axis, self.x_axis)
        return np.stack([self.x_axis, y_axis, self.z_axis, *east_north(self.zenith), self.zenith])

    def angles(self, directions: Array) -> tuple[Array, Array, Array, Array]:
        """Return THETA, PHI, ZENITH_ANGLE and EARTH_AZIMUTH_ANGLE in degrees, as an FT1 has them.

        `directions` are J2000 unit vectors, one for each time or one for all.
        """
        x, y, _, east, north, _ = dot(self.axes(), directions)
        return (
            separation(directions, self.z_axis),
            np.degrees(np.arctan2(y, x)) % 360,
            separation(directions, self.zenith),
            np.degrees(np.arctan2(east, north)) % 360,
        )
