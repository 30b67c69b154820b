"""A Fermi-like orbit: precessing, rocking on alternate orbits, silent in the SAA, able to repoint."""

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.ephemeris import sun_direction
from gtbkg.sky.frames import dot, lon_lat, normalised, unit_vectors
from gtbkg.utils.arrays import Array

EARTH_RADIUS, ALTITUDE = 6371e3, 535e3
_PERIOD = 5720.0
_PRECESSION_PERIOD = 53.4 * 86400
_INCLINATION = np.radians(25.6)
_SLEW_RATE = 0.3
# An eccentric dipole: its axis as geographic (longitude, latitude), and its offset in Earth radii.
_DIPOLE_AXIS = unit_vectors(-72.6, 80.5)
_DIPOLE_OFFSET = 0.085 * unit_vectors(140.0, 22.0)
# The SAA as an ellipse: its centre and semi-axes in longitude and latitude.
_SAA_CENTRE, _SAA_SIZE = (-40.0, -26.0), (55.0, 24.0)
# A repoint's length and slew time (s), and the zenith angle at which it leaves its target.
_REPOINT = 9000.0
_REPOINT_SLEW = 300.0
_LOWEST_TARGET = np.radians(92)


@dataclass(frozen=True, eq=False)
class Repoint:
    """An autonomous repoint that starts at this MET and follows `target`, a J2000 unit vector."""

    time: float
    target: Array


def orbit_columns(
    start: float, stop: float, step: float, rocking: float, repoint: Repoint | None
) -> dict[str, Array]:
    """Return the FT2 columns of rows `step` seconds long, from MET `start` to `stop`, without the SAA's.

    `rocking` is in degrees. Directions are J2000 unit vectors of shape (rows, 3), and RADIUS is in
    metres. The orbit depends only on MET, so two simulations of the same time share it.
    """
    time = start + step * np.arange(np.ceil((stop - start) / step))
    node = -2 * np.pi * time / _PRECESSION_PERIOD
    phase = 2 * np.pi * time / _PERIOD
    ascending = unit_vectors(np.degrees(node), 0.0)
    pole = unit_vectors(np.degrees(node) - 90, 90 - np.degrees(_INCLINATION))
    zenith = np.cos(phase)[:, None] * ascending + np.sin(phase)[:, None] * np.cross(pole, ascending)

    # A triangle wave, clipped, rocks north for one orbit and south for the next.
    tilt = np.clip(np.arcsin(np.sin(phase / 2)) * _PERIOD / np.pi * _SLEW_RATE, -rocking, rocking)
    z_axis = _towards(zenith, pole, np.radians(tilt))
    if repoint:
        z_axis = _repointed(z_axis, zenith, time, repoint)
    sun = sun_direction(time)

    ra, lat = lon_lat(zenith)
    lon = (ra - 100.7145 - 360.98564737 * time / 86400 + 180) % 360 - 180
    offset = unit_vectors(lon, lat) * (1 + ALTITUDE / EARTH_RADIUS) - _DIPOLE_OFFSET
    mcilwain_l = np.linalg.norm(offset, axis=1) / (1 - (normalised(offset) @ _DIPOLE_AXIS) ** 2)
    mcilwain_l = np.clip(mcilwain_l - 0.02, 0.98, 1.73)
    in_saa = (
        np.hypot((lon - _SAA_CENTRE[0]) / _SAA_SIZE[0], (lat - _SAA_CENTRE[1]) / _SAA_SIZE[1]) < 1
    )
    columns = {
        "START": time,
        "STOP": time + step,
        "LIVETIME": step * (0.94 - 0.17 * (mcilwain_l - 1)),
        "SCZ": z_axis,
        "SCX": _towards(z_axis, sun, np.full(len(time), np.pi / 2)),
        "ZENITH": zenith,
        "RADIUS": np.full(len(time), EARTH_RADIUS + ALTITUDE),
        "NPOLE": pole,
        "SUN": sun,
        "LON_GEO": lon,
        "LAT_GEO": lat,
        "L_MCILWAIN": mcilwain_l,
        "DATA_QUAL": np.ones(len(time), int),
        "LAT_CONFIG": np.ones(len(time), int),
    }
    return {name: values[~in_saa] for name, values in columns.items()}


def _towards(origin: Array, goal: Array, angle: Array) -> Array:
    """Turn `origin` through an angle along the great circle to `goal`."""
    sideways = normalised(goal - dot(goal, origin)[:, None] * origin + 1e-12)
    return np.cos(angle)[:, None] * origin + np.sin(angle)[:, None] * sideways


def _repointed(survey: Array, zenith: Array, time: Array, repoint: Repoint) -> Array:
    """Follow the target, and the limb while the Earth hides it."""
    angle = np.minimum(np.arccos(np.clip(zenith @ repoint.target, -1, 1)), _LOWEST_TARGET)
    goal = _towards(zenith, np.broadcast_to(repoint.target, zenith.shape), angle)
    elapsed = time - repoint.time
    progress = np.clip(np.minimum(elapsed, _REPOINT - elapsed) / _REPOINT_SLEW, 0, 1)
    return _towards(survey, goal, progress * np.arccos(np.clip(dot(survey, goal), -1, 1)))
