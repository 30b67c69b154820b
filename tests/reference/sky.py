"""Geometry and FT1 writing for the tests' independent references. It shares no gtbkg code."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits


def unit(ra, dec):
    ra = np.radians(np.asarray(ra, float))
    dec = np.radians(np.asarray(dec, float))
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def angles_of(vectors):
    lon = np.degrees(np.arctan2(vectors[..., 1], vectors[..., 0])) % 360
    return lon, np.degrees(np.arcsin(np.clip(vectors[..., 2], -1, 1)))


@cache
def galactic_axes():
    axes = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame="galactic").fk5
    return unit(axes.ra.deg, axes.dec.deg)


def galactic(vectors):
    return angles_of(vectors @ galactic_axes().T)


def _dot(a, b):
    return np.einsum("...i,...i->...", a, b)


def _normal(vectors):
    return vectors / np.sqrt(_dot(vectors, vectors))[..., None]


@dataclass
class State:
    z: np.ndarray
    x: np.ndarray
    up: np.ndarray
    mcilwain_l: np.ndarray
    live_fraction: np.ndarray

    def angles(self, p):
        """THETA, PHI, ZENITH_ANGLE and EARTH_AZIMUTH_ANGLE."""
        east = _normal(np.cross([0, 0, 1], self.up))
        theta, zenith = (
            np.degrees(np.arccos(np.clip(_dot(p, axis), -1, 1))) for axis in (self.z, self.up)
        )
        phi = np.arctan2(_dot(p, np.cross(self.z, self.x)), _dot(p, self.x))
        azimuth = np.arctan2(_dot(p, east), _dot(p, np.cross(self.up, east)))
        return theta, np.degrees(phi) % 360, zenith, np.degrees(azimuth) % 360

    @property
    def rocking(self):
        return np.degrees(np.arccos(_dot(self.z, self.up)))


class Orbit:
    """An FT2's rows of good quality."""

    def __init__(self, path):
        rows = fits.getdata(path, "SC_DATA")
        rows = rows[(rows["DATA_QUAL"] == 1) & (rows["LAT_CONFIG"] == 1)]
        self.start = rows["START"].astype(float)
        self.stop = rows["STOP"].astype(float)
        self.live_fraction = rows["LIVETIME"] / (self.stop - self.start)
        self.radius = np.linalg.norm(rows["SC_POSITION"].astype(float), axis=1)
        axes = [unit(rows[f"RA_{name}"], rows[f"DEC_{name}"]) for name in ("SCZ", "SCX", "ZENITH")]
        self.values = np.column_stack([*axes, rows["L_MCILWAIN"]])
        slopes = np.diff(self.values, axis=0) / np.diff(self.start)[:, None]
        self.joined = self.stop[:-1] == self.start[1:]
        self.slopes = np.vstack([slopes * self.joined[:, None], np.zeros(10)])
        ends = np.flatnonzero(np.append(~self.joined, True))
        self.slopes[ends] = self.slopes[ends - 1]

    def row(self, time):
        return np.maximum(np.searchsorted(self.start, time, "right") - 1, 0)

    def covers(self, time):
        return (time >= self.start[0]) & (time <= self.stop[self.row(time)])

    def at(self, time):
        row = self.row(time)
        v = self.values[row] + self.slopes[row] * np.minimum(time - self.start[row], 30)[..., None]
        return State(
            _normal(v[..., :3]),
            _normal(v[..., 3:6]),
            _normal(v[..., 6:9]),
            v[..., 9],
            self.live_fraction[row],
        )

    def livetime(self, start, stop):
        return (
            np.maximum(np.minimum(self.stop, stop) - np.maximum(self.start, start), 0)
            @ self.live_fraction
        )

    def runs(self):
        return self.start[np.append(True, ~self.joined)], self.stop[np.append(~self.joined, True)]


def write_ft1(path, orbit, time, energy, directions, cuts, pass_version, gti=None):
    """Rows as wide as the FSSC's, so that reading them costs the same."""
    angles = np.concatenate(
        [
            orbit.at(time[n : n + 500_000]).angles(directions[n : n + 500_000])
            for n in range(0, len(time) + 1, 500_000)
        ],
        axis=1,
    )
    names = ["ENERGY", "RA", "DEC", "L", "B", "THETA", "PHI", "ZENITH_ANGLE", "EARTH_AZIMUTH_ANGLE"]
    layout = [
        *((name, ">f4") for name in names),
        ("TIME", ">f8"),
        ("EVENT_CLASS", ">i4"),
        ("OTHER", ">f4", 12),
    ]
    rows = np.zeros(len(time), layout)
    values = [energy, *angles_of(directions), *galactic(directions), *angles, time, -1]
    for name, column in zip([*names, "TIME", "EVENT_CLASS"], values, strict=True):
        rows[name] = column
    events = fits.BinTableHDU(rows, name="EVENTS")
    events.header.update(PASS_VER=pass_version, NDSKEYS=len(cuts))
    for number, (kind, value) in enumerate(cuts, start=1):
        events.header.update({f"DSTYP{number}": kind, f"DSVAL{number}": value})
    good = fits.BinTableHDU(np.rec.fromarrays(gti or orbit.runs(), names="START,STOP"), name="GTI")
    fits.HDUList([fits.PrimaryHDU(), events, good]).writeto(path, overwrite=True)
