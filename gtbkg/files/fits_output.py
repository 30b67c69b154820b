"""Building FITS files in memory, with their provenance."""

import io
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from astropy.io import fits

from gtbkg.utils.arrays import Array
from gtbkg.version import VERSION

Cards = Mapping[str, Any]
_FORMATS = {"f8": "D", "f4": "E", "i2": "I", "i4": "J", "i8": "K", "b1": "L"}
# astropy swaps the process's warning filters while it fills or copies a table. Two threads that did
# so at once would leave the wrong ones in place.
TABLE_LOCK = threading.RLock()


def printable(text: str) -> str:
    """Return text in the printable ASCII that FITS allows; anything else becomes a backslash escape."""
    return "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)


def set_cards(header: fits.Header, cards: Cards) -> None:
    """Add keywords, each a value or a (value, comment) pair."""
    for key, item in cards.items():
        value, comment = item if isinstance(item, tuple) else (item, "")
        if isinstance(value, str):
            value = printable(value)
            if len(value) + value.count("'") > 68:
                header["LONGSTRN"] = "OGIP 1.0"
            if len(value) + len(comment) > 60:
                comment = ""
        header[key] = value, comment


def table_hdu(
    name: str, columns: Mapping[str, Any], cards: Cards | None = None
) -> fits.BinTableHDU:
    """Return a binary table of columns given as arrays, or as (array, unit) pairs.

    A uint8 array of shape (rows, n) becomes a column of 8n bits.
    """
    built = []
    for label, item in columns.items():
        values, unit = item if isinstance(item, tuple) else (item, None)
        if values.dtype.kind == "U":
            values = np.array([printable(text) for text in values], "S")
            form = f"{values.itemsize}A"
        elif values.dtype == np.uint8:
            values = np.unpackbits(values, axis=1).astype(bool)
            form = f"{values.shape[1]}X"
        else:
            form = f"{values.shape[1] if values.ndim > 1 else ''}{_FORMATS[values.dtype.str[1:]]}"
        built.append(fits.Column(label, form, unit, array=values))
    # Given its data at once, the HDU would import astropy.table: a third of a run's time.
    hdu = fits.BinTableHDU(name=name)
    with TABLE_LOCK:
        hdu.data = fits.FITS_rec.from_columns(built)
    set_cards(hdu.header, cards or {})
    return hdu


def primary_hdu(
    tool: str, history: Iterable[str], cards: Cards, image: Array | None = None
) -> fits.PrimaryHDU:
    """Return an output's primary HDU, with CREATOR, DATE, these keywords and HISTORY lines."""
    hdu = fits.PrimaryHDU(image)
    made = {
        "CREATOR": f"{tool} (gtbkg {VERSION})",
        "DATE": time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime()),
    }
    set_cards(hdu.header, {**cards, **made})
    for line in history:
        hdu.header.add_history(printable(line))
    return hdu


def fits_bytes(hdus: Sequence[Any]) -> bytes:
    """Return the content of the FITS file that these HDUs make, with checksums."""
    stream = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(stream, checksum=True, output_verify="silentfix")
    return stream.getvalue()
