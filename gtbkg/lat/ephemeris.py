"""Where the Sun and the Moon are, as J2000 unit vectors, from ERFA's ephemerides."""

from collections.abc import Callable

import erfa
import numpy as np

from gtbkg.sky.frames import normalised
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import AHEAD_OF_MET, DAY, JD_MINUS_MJD, MJD_OF_EPOCH

# An ephemeris takes microseconds, which millions of events cannot afford. Over this step (s) both
# bodies move in a straight line, to under an arcsecond.
_STEP = 3600.0
# ERFA's number for the barycentre of the Earth and the Moon, which is 6" from the Earth's centre.
_EARTH = 3


def sun_direction(met: Array) -> Array:
    """Return the Sun's apparent geocentric J2000 unit vector at each MET, with shape (..., 3)."""
    earth = _position(lambda *date: erfa.ufunc.plan94(*date, _EARTH)[0], met - erfa.AULT)
    return normalised(-earth)


def moon_direction(met: Array, position: Array) -> Array:
    """Return the Moon's J2000 unit vector at each of n METs, with shape (n, 3).

    `position`, of shape (n, 3), is the spacecraft's from the Earth's centre in m. The parallax that it
    gives is up to 1°.
    """
    return normalised(erfa.DAU * _position(erfa.moon98, met) - position)


def _position(ephemeris: Callable[[float, Array], Array], met: Array) -> Array:
    """A body's position in au, from its position and velocity at the nearest step."""
    steps, nearest = np.unique(np.round(np.ravel(met) / _STEP), return_inverse=True)
    state = ephemeris(JD_MINUS_MJD + MJD_OF_EPOCH, (steps * _STEP + AHEAD_OF_MET["TT"]) / DAY)
    days = (np.ravel(met) - steps[nearest] * _STEP) / DAY
    position = state["p"][nearest] + state["v"][nearest] * days[:, None]
    return position.reshape(*np.shape(met), 3)
