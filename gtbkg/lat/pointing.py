"""Where the spacecraft is and how it is turned, at given moments."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from gtbkg.arrays import Array
from gtbkg.lat.frames import dot, east_north, normalised, separation

# The orbit's radius (m) in the mission's first decade, for an FT2 that does not give it.
USUAL_RADIUS = 6.915e6


@dataclass(frozen=True, eq=False)
class Pointing:
    """One row per moment: MET, J2000 unit vectors, McIlwain L, and metres from the Earth's centre."""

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
        return separation(self.z_axis, self.zenith)

    def between(self, first: Array, second: Array, time: Array) -> Pointing:
        """The state at `time`, on the line through two rows; it is held where they are the same."""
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
        """Shape (6, moments, 3): the LAT's x, y and z, then the Earth's east, north and zenith."""
        y_axis = np.cross(self.z_axis, self.x_axis)
        return np.stack([self.x_axis, y_axis, self.z_axis, *east_north(self.zenith), self.zenith])

    def angles(self, directions: Array) -> tuple[Array, Array, Array, Array]:
        """THETA, PHI, ZENITH_ANGLE and EARTH_AZIMUTH_ANGLE of one direction per moment."""
        x, y, _, east, north, _ = dot(self.axes(), directions)
        return (
            separation(directions, self.z_axis),
            np.degrees(np.arctan2(y, x)) % 360,
            separation(directions, self.zenith),
            np.degrees(np.arctan2(east, north)) % 360,
        )
