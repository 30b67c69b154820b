"""Positions on the Sun's disc."""

import numpy as np

from gtbkg.sky.frames import normalised, unit_vectors
from gtbkg.utils.arrays import Array

# The Sun's north pole, in J2000.
_POLE = unit_vectors(286.13, 63.87)
# Its mean radius in degrees. That changes by 1.7% over the year.
SUN_RADIUS = 0.2666


def helioprojective(position: Array, sun: Array) -> tuple[float, float]:
    """Return a position's arcseconds west and north of the disc's centre, with the Sun's own north.

    Both are J2000 unit vectors.
    """
    west = normalised(np.cross(sun, _POLE))
    north = np.cross(west, sun)
    x, y = 3600 * np.degrees(np.arcsin([position @ west, position @ north]))
    return float(x), float(y)
