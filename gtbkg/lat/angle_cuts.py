"""The cuts that move across the sky with the spacecraft: on zenith angle, theta and the Sun's distance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.cuts import ANY_ANGLE
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.lat.pointing import Pointing
from gtbkg.sky.frames import dot
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# The order of the moving axes: the LAT's three, the Earth's three, and the Sun's direction.
X, Y, BORESIGHT, EAST, NORTH, ZENITH, SUN = range(7)


def moving_axes(pointing: Pointing) -> Array:
    """Return the unit vectors of the seven moving axes, with shape (7, time samples, 3)."""
    axes = np.concatenate([pointing.axes(), sun_direction(pointing.time)[None]])
    return axes.astype(np.float32)


@dataclass(frozen=True)
class AngleCuts:
    """The allowed angles from the zenith, the boresight and the Sun, in degrees.

    A sampled direction stands for a cell `cell_size` degrees wide, so near a cut it passes in part.
    """

    cell_size: float
    zenith: Range = ANY_ANGLE
    theta: Range = ANY_ANGLE
    sun: Range = ANY_ANGLE

    def passes(self, pointing: Pointing, directions: Array) -> Array:
        """Return the fraction of a cell that passes the cuts, for one direction per time sample."""
        return passing_fraction(self.edges(), dot(moving_axes(pointing), directions))

    def passes_all(self, axes: Array, directions: Array) -> Array:
        """Return that fraction for unit vectors (..., 3) at every time sample: (time samples, ...).

        `axes` are the time samples' `moving_axes`.
        """
        edges = self.edges()
        cosines = np.tensordot(axes[edges[:, 0].astype(int)], directions, (-1, -1))
        edges[:, 0] = np.arange(len(edges))
        return passing_fraction(edges, cosines)

    def edges(self) -> Array:
        """Return a row (axis, offset, slope) for each cut: it passes clip(offset + slope × cosine, 0, 1)."""
        rows = []
        for axis, bounds in ((ZENITH, self.zenith), (BORESIGHT, self.theta), (SUN, self.sun)):
            for angle, side in ((bounds.high, 1), (bounds.low, -1)):
                if 0 < angle < 180:
                    ramp = np.radians(self.cell_size) * max(np.sin(np.radians(angle)), 1e-9)
                    rows.append((axis, 0.5 - side * np.cos(np.radians(angle)) / ramp, side / ramp))
        return np.array(rows, np.float32).reshape(-1, 3)


def passing_fraction(edges: Array, cosines: Array) -> Array:
    """Return the fraction of each cell that passes `AngleCuts.edges`, with shape (...).

    `cosines` are those between the cells' directions and the `moving_axes`, with shape (7, ...).
    """
    passed = np.ones(cosines.shape[1:], np.float32)
    for axis, offset, slope in edges:
        passed *= np.clip(offset + slope * cosines[int(axis)], 0, 1)
    return passed
