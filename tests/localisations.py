"""Sky maps for tests, written as GBM's are."""

import numpy as np
from astropy import units
from astropy.io import fits
from astropy_healpix import HEALPix
from reference.sky import unit

NSIDE = 64
# GBM's systematic error for long bursts: the weights and widths (degrees) of two Gaussians.
GBM = ((0.579, 1.86), (0.421, 4.14))


def write_skymap(path, ra, dec, error=2.0, trigtime=None, systematic=GBM):
    lon, lat = HEALPix(NSIDE, "nested").healpix_to_lonlat(np.arange(12 * NSIDE**2))
    drop = 1 - unit(lon.to_value(units.deg), lat.to_value(units.deg)) @ unit(ra, dec)
    widths = [(weight, np.radians(np.hypot(error, width))) for weight, width in systematic]
    values = sum(weight * np.exp(-drop / width**2) / width**2 for weight, width in widths)
    column = fits.Column("PROBABILITY", "1024E", array=(values / values.sum()).reshape(-1, 1024))
    cards = {"PIXTYPE": "HEALPIX", "ORDERING": "NESTED", "COORDSYS": "C", "NSIDE": NSIDE}
    primary = fits.PrimaryHDU(header=fits.Header({"TRIGTIME": trigtime} if trigtime else {}))
    table = fits.BinTableHDU.from_columns([column], fits.Header(cards))
    fits.HDUList([primary, table]).writeto(path, overwrite=True)
    return str(path)


def degrees_from(row, ra, dec):
    return np.degrees(np.arccos(min(unit(row["RA"], row["DEC"]) @ unit(ra, dec), 1)))
