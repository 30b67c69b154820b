"""The keywords and extensions that all LAT products share."""

import numpy as np
from astropy.io import fits

from gtbkg.files.fits_output import Cards, table_hdu
from gtbkg.lat.bins import Bins
from gtbkg.lat.clock import MJDREFF, MJDREFI
from gtbkg.lat.gti import Gti
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import mjd, utc

MISSION = {"TELESCOP": "GLAST", "INSTRUME": "LAT"}
# RADESYS is the FITS standard's name, and RADECSYS the one in the LAT's own files.
J2000 = {"EQUINOX": 2000.0, "RADESYS": "FK5", "RADECSYS": "FK5"}


def time_cards(start: float, stop: float) -> dict[str, object]:
    """Return the time keywords of a LAT product that runs from MET `start` to `stop`."""
    return {
        "DATE-OBS": utc(start),
        "DATE-END": utc(stop),
        "TSTART": float(start),
        "TSTOP": float(stop),
        "MJDREFI": MJDREFI,
        "MJDREFF": MJDREFF,
        "TIMEUNIT": "s",
        "TIMEZERO": 0.0,
        "TIMESYS": "TT",
        "TIMEREF": "LOCAL",
    }


def wcs_time_cards(start: float, stop: float) -> dict[str, object]:
    """Return DATEREF, MJD-OBS and MJD-END for these METs; wcslib warns of an image without them."""
    return {"DATEREF": "2001-01-01T00:01:04.184", "MJD-OBS": mjd(start), "MJD-END": mjd(stop)}


def gti_hdu(gti: Gti, cards: Cards) -> fits.BinTableHDU:
    """Return an OGIP GTI extension of these intervals, with `cards` added to its header."""
    ogip = {"HDUCLASS": "OGIP", "HDUCLAS1": "GTI", "HDUVERS": "1.2.0", "ONTIME": gti.duration}
    columns = {"START": (gti.start, "s"), "STOP": (gti.stop, "s")}
    return table_hdu("GTI", columns, {**MISSION, **ogip, **cards})


def channel_cards(count: int) -> dict[str, object]:
    """Return the OGIP keywords that spectra and responses with `count` channels share."""
    return {**MISSION, "FILTER": "NONE", "CHANTYPE": "PI", "DETCHANS": count, "HDUCLASS": "OGIP"}


def ebounds_hdu(channels: Bins, numbers: Array, **more_columns: object) -> fits.BinTableHDU:
    """Return an EBOUNDS extension in keV, as gtbin writes it, from channels in MeV and their numbers."""
    columns = {
        "CHANNEL": numbers.astype(np.int16),
        "E_MIN": ((1e3 * channels.low).astype(np.float32), "keV"),
        "E_MAX": ((1e3 * channels.high).astype(np.float32), "keV"),
    }
    ogip = {"HDUCLAS1": "RESPONSE", "HDUCLAS2": "EBOUNDS", "HDUVERS": "1.2.0"}
    return table_hdu("EBOUNDS", columns | more_columns, channel_cards(len(channels)) | ogip)
