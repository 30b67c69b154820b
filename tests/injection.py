"""Faint bursts and steady sources drawn from the CALDB, and put among the events of a real FT1."""

from typing import NamedTuple

import numpy as np
from astropy.io import fits
from reference.burst_photons import draw_sides
from reference.sky import Orbit, angles_of, galactic, unit
from reference.truth import around
from running import edited


class Injected(NamedTuple):
    start: float
    stop: float
    ra: float
    dec: float


def with_bursts(files, target, irfs, centre, spread, count, photons, rng):
    """Write `target` with `count` bursts of 0.3-30 s and index 2, well apart in time, and return them.

    Each has so many `photons` in the default cuts, and lies within `spread` degrees of `centre`,
    above |b| = 10° and within 65° of the boresight.
    """
    (ft1, ft2), bursts, parts = files, [], []
    orbit, gti = Orbit(ft2), fits.getdata(ft1, "GTI")
    edges = np.linspace(gti["START"][0] + 3000, gti["STOP"][-1], count + 1)
    for low, high in zip(edges[:-1], edges[1:], strict=True):
        for _ in range(500):
            start, length = rng.uniform(low, high - 300), 0.3 * 100 ** rng.random()
            drop = (1 - np.cos(np.radians(spread))) * rng.random(1)
            source = around(unit(*centre), 1 - drop, rng.uniform(0, 7, 1))[0]
            theta, _, zenith, _ = orbit.at(np.array([start])).angles(source)
            is_good = np.any((gti["START"] < start) & (gti["STOP"] > start + length))
            if is_good and theta < 65 and zenith < 95 and abs(galactic(source[None])[1]) > 10:
                drawn = _photons(irfs, orbit, start, start + length, source, centre, spread, rng)
                parts.append(drawn[rng.permutation(len(drawn))[:photons]])
                bursts.append(Injected(start, start + length, *map(float, angles_of(source))))
                break
    _write_with(np.concatenate(parts), ft1, target, orbit)
    return bursts


def with_steady_source(files, target, irfs, roi, place, flux, index, rng):
    """Write `target` with a source of `flux` above 100 MeV. `roi` is the file's RA, Dec and radius."""
    ft1, ft2 = files
    orbit, gti = Orbit(ft2), fits.getdata(ft1, "GTI")
    span = gti["START"][0], gti["STOP"][-1]
    rows = _rows(draw_sides(irfs, orbit, *span, unit(*place), flux, index, rng))
    is_good = ((gti["START"] < rows[:, 1:2]) & (rows[:, 1:2] < gti["STOP"])).any(axis=1)
    is_inside = rows[:, 3:] @ unit(*roi[:2]) > np.cos(np.radians(roi[2]))
    _write_with(
        rows[is_good & is_inside & (rows[:, 2] > 100) & (rows[:, 2] < 1e5)], ft1, target, orbit
    )


def _write_with(added, ft1, target, orbit):
    with edited(ft1, target) as hdus:
        rows = hdus[1].data
        # A row of the same side, and of the cleanest class there is, gives each its other columns.
        order = np.argsort(-rows["EVENT_CLASS"].sum(axis=1), kind="stable")
        like = [order[rows["CONVERSION_TYPE"][order] == side][0] for side in added[:, 0]]
        joined = rows[np.append(np.arange(len(rows)), like)]
        time, directions = added[:, 1], added[:, 3:]
        values = [time, added[:, 2], *angles_of(directions), *galactic(directions)]
        names = ["TIME", "ENERGY", "RA", "DEC", "L", "B", "THETA", "PHI"]
        names += ["ZENITH_ANGLE", "EARTH_AZIMUTH_ANGLE"]
        for name, value in zip(names, [*values, *orbit.at(time).angles(directions)], strict=True):
            joined[name][len(rows) :] = value
        joined["EVENT_ID"][len(rows) :] = np.arange(len(added))
        hdus[1] = fits.BinTableHDU(joined[np.argsort(joined["TIME"])], hdus[1].header)


def _rows(sides):
    """Rows of side, MET, MeV and unit vector."""
    return np.vstack([np.column_stack([np.full(len(p[0]), n), *p]) for n, p in enumerate(sides)])


def _photons(irfs, orbit, start, stop, source, centre, spread, rng):
    """Those in the default cuts. Every file reaches 7° beyond the bursts."""
    rows = _rows(draw_sides(irfs, orbit, start, stop, source, 0.1 / (stop - start), 2, rng))
    zenith = orbit.at(rows[:, 1]).angles(rows[:, 3:])[2]
    is_near = rows[:, 3:] @ unit(*centre) > np.cos(np.radians(spread + 7))
    return rows[is_near & (zenith < 100) & (rows[:, 2] > 100) & (rows[:, 2] < 1e5)]
