"""Where the Sun and the Moon are, as J2000 unit vectors.

astropy agrees with these short series to 0.02° and 0.1°, but importing it would double start-up.
"""

import numpy as np

from gtbkg.arrays import Array
from gtbkg.lat.frames import normalised, unit_vectors

_TILT = np.radians(23.439)
_FROM_ECLIPTIC = np.array(
    [[1, 0, 0], [0, np.cos(_TILT), np.sin(_TILT)], [0, -np.sin(_TILT), np.cos(_TILT)]]
)
# The Moon's mean elongation, the Sun's and its own anomaly, and its argument of latitude: degrees
# at J2000, and per day.
_ARGUMENTS = np.array(
    [[297.8502, 357.5291, 134.9634, 93.2721], [12.19074912, 0.98560028, 13.06499295, 13.22935024]]
)
# The largest periodic terms of lunar theory: multiples of those arguments, then degrees or km.
_LONGITUDE = np.array(
    [[0, 0, 1, 0, 6.289], [2, 0, -1, 0, 1.274], [2, 0, 0, 0, 0.658], [0, 0, 2, 0, 0.214],
     [0, 1, 0, 0, -0.185], [0, 0, 0, 2, -0.114], [2, 0, -2, 0, 0.059], [2, -1, -1, 0, 0.057],
     [2, 0, 1, 0, 0.053], [2, -1, 0, 0, 0.046], [0, 1, -1, 0, -0.041], [1, 0, 0, 0, -0.035],
     [0, 1, 1, 0, -0.030]]
)  # fmt: skip
_LATITUDE = np.array(
    [[0, 0, 0, 1, 5.128], [0, 0, 1, 1, 0.281], [0, 0, 1, -1, 0.278], [2, 0, 0, -1, 0.173],
     [2, 0, -1, 1, 0.055], [2, 0, -1, -1, 0.046], [2, 0, 0, 1, 0.033]]
)  # fmt: skip
_DISTANCE = np.array(
    [[0, 0, 0, 0, 385001], [0, 0, 1, 0, -20905], [2, 0, -1, 0, -3699], [2, 0, 0, 0, -2956]]
)


def sun_direction(met: Array) -> Array:
    """Return the Sun's geocentric J2000 unit vector at each MET, with shape (..., 3).

    It is the ecliptic longitude from the mean longitude and two terms of the equation of the centre.
    """
    days = _days(met)
    anomaly = np.radians(357.529 + 0.98560028 * days)
    centre = 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    return unit_vectors(280.459 + 0.9856091 * days + centre, 0.0) @ _FROM_ECLIPTIC


def moon_direction(met: Array, position: Array) -> Array:
    """Return the Moon's J2000 unit vector at each of n METs, with shape (n, 3).

    `position`, of shape (n, 3), is the spacecraft's from the Earth's centre in m. The parallax that it
    gives is up to 1°.
    """
    days = _days(met)
    arguments = np.radians(_ARGUMENTS[0] + days[:, None] * _ARGUMENTS[1])
    lon, lat, distance = (
        wave(arguments @ terms[:, :4].T) @ terms[:, 4]
        for wave, terms in ((np.sin, _LONGITUDE), (np.sin, _LATITUDE), (np.cos, _DISTANCE))
    )
    geocentric = unit_vectors(218.3164 + 13.17635823 * days + lon, lat) @ _FROM_ECLIPTIC
    return normalised(1e3 * distance[:, None] * geocentric - position)


def _days(met: Array) -> Array:
    """Since J2000."""
    return np.asarray(met) / 86400 + 365.5007
