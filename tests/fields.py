"""Simulated fields with several sources, whose photons come from the independent reference."""

from typing import NamedTuple

import numpy as np
from astropy.io import fits
from flight import data_path, week
from reference.burst_photons import draw_burst
from reference.sky import Orbit, angles_of, unit, write_ft1

import gtbkg

IRFS, START, DAY = "P8R3_SOURCE_V3", 388700000.0, 86400.0


class Shining(NamedTuple):
    """A power law of `flux` above 100 MeV, between two times in seconds from START."""

    place: tuple
    flux: float
    start: float
    stop: float
    index: float = 2.2

    @property
    def flux_in_band(self):
        return self.flux * (1 - 1000 ** (1 - self.index))


def moved(place, distance, azimuth=0.0):
    """The RA and Dec so many degrees from a place."""
    centre = unit(*place)
    east = np.cross([0, 0, 1], centre)
    east /= np.linalg.norm(east)
    along = np.cos(azimuth) * np.cross(centre, east) + np.sin(azimuth) * east
    angle = np.radians(distance)
    return tuple(map(float, angles_of(np.cos(angle) * centre + np.sin(angle) * along)))


def away(first, second):
    return np.degrees(np.arccos(np.clip(unit(*first) @ unit(*second), -1, 1)))


def write_field(centre, sources, seed, stop=DAY, rad=20):
    """Write field.fits: the simulated background from START, with these sources. Return it and its FT2."""
    data_path("caldb")
    ft2, rng = week(256)[1], np.random.default_rng(seed)
    orbit, (ra, dec) = Orbit(ft2), centre
    times = {"tstart": START, "tstop": START + stop}
    gtbkg.simulate_events(
        ft2, "quiet.fits", ra=ra, dec=dec, rad=rad, emin=100, emax=1e5, seed=seed, **times
    )
    rows, gti = (fits.getdata("quiet.fits", name, memmap=False) for name in ("EVENTS", "GTI"))
    parts = [(rows["TIME"], rows["ENERGY"], unit(rows["RA"], rows["DEC"]))]
    for one in sources:
        span = START + one.start, START + one.stop
        parts.append(draw_burst(IRFS, orbit, *span, unit(*one.place), one.flux, one.index, rng))
    time, energy, directions = (np.concatenate(column) for column in zip(*parts, strict=True))
    kept = (directions @ unit(*centre) > np.cos(np.radians(rad))) & (energy > 100) & (energy < 1e5)
    cuts = [
        ("BIT_MASK(EVENT_CLASS,128,P8R3)", "1:1"),
        ("POS(RA,DEC)", f"CIRCLE({ra},{dec},{rad})"),
        ("ENERGY", "100:100000"),
    ]
    events = time[kept], energy[kept], directions[kept]
    write_ft1("field.fits", orbit, *events, cuts, "P8R3", (gti["START"], gti["STOP"]))
    return "field.fits", ft2
