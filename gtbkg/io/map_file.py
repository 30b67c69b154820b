"""`mapfile`: a search's maps of TS and limits as a standard HEALPix file."""

import numpy as np

from gtbkg.files.fits_output import Cards, fits_bytes, primary_hdu, table_hdu
from gtbkg.io.columns import Columns
from gtbkg.io.run import Run
from gtbkg.utils.arrays import Array

# The file holds every pixel of the sky, and at this order has 250 MB.
FINEST_MAP_ORDER = 10


def map_file(order: int, pixels: Array, columns: Columns, cards: Cards, run: Run) -> bytes:
    """Return the file of maps with these values at some equatorial NESTED `pixels`.

    It is of the whole sky, since ligo.skymap reads no other flat map. Elsewhere PROB is 0, and the rest
    are NaN.
    """
    count = 12 * 4**order
    maps: Columns = {}
    for name in "TS", "FLUX_UL", "EFLUX_UL", "PROB":
        values = np.full(count, 0 if name == "PROB" else np.nan, np.float32)
        values[pixels], unit = columns[name]
        maps[name] = values, unit
    # Without a column of this name, gammapy would read a map of zeros.
    maps["CHANNEL1"] = maps["TS"]
    healpix = {
        "PIXTYPE": "HEALPIX",
        "ORDERING": "NESTED",
        "COORDSYS": "C",
        "NSIDE": 2**order,
        "ORDER": order,
        "FIRSTPIX": 0,
        "LASTPIX": count - 1,
        "INDXSCHM": "IMPLICIT",
        "HPX_CONV": "GADF",
    }
    return fits_bytes(
        [primary_hdu(run.tool, run.history, cards), table_hdu("MAPS", maps, {**cards, **healpix})]
    )
