"""The cuts that move across the sky with the spacecraft."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.lat.cuts import ANY_ANGLE, Range
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.lat.frames import dot
from gtbkg.lat.pointing import Pointing

X, Y, BORESIGHT, EAST, NORTH, ZENITH, SUN = range(7)


def moving_axes(pointing: Pointing) -> Array:
    """The seven directions named above, with shape (7, moments, 3)."""
    axes = np.concatenate([pointing.axes(), sun_direction(pointing.time)[None]])
    return axes.astype(np.float32)


@dataclass(frozen=True)
class Window:
    """Allowed angles from the zenith, the boresight and the Sun.

    A lattice node stands for a cell `softness` degrees wide, so it passes a cut in part.
    """

    softness: float
    zenith: Range = ANY_ANGLE
    theta: Range = ANY_ANGLE
    sun: Range = ANY_ANGLE

    def passes(self, pointing: Pointing, directions: Array) -> Array:
        """How far one direction per moment passes the cuts."""
        cosines = dot(moving_axes(pointing), directions)
        passed = np.ones(len(pointing))
        for axis, offset, slope in self.edges():
            passed *= np.clip(offset + slope * cosines[int(axis)], 0, 1)
        return passed

    def edges(self) -> Array:
        """Rows of (axis, offset, slope): an edge passes clip(offset + slope × cosine, 0, 1)."""
        rows = []
        for axis, bounds in ((ZENITH, self.zenith), (BORESIGHT, self.theta), (SUN, self.sun)):
            for angle, side in ((bounds.high, 1), (bounds.low, -1)):
                if 0 < angle < 180:
                    ramp = np.radians(self.softness) * max(np.sin(np.radians(angle)), 1e-9)
                    rows.append((axis, 0.5 - side * np.cos(np.radians(angle)) / ramp, side / ramp))
        return np.array(rows, np.float32).reshape(-1, 3)
