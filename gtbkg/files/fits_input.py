"""Opening a FITS input so that damage, or the wrong kind of file, gives a clear error."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from astropy.io import fits

from gtbkg.arrays import Array
from gtbkg.files.inputs import InputFile

EVENT_FILE = "an FT1 event file"
SPACECRAFT_FILE = "an FT2 spacecraft file"
SPECTRUM = "a spectrum"
COUNTS_MAP = "a counts map"
LIVETIME_CUBE = "a gtltcube livetime cube"
EXPOSURE_MAP = "a gtexpcube2 exposure map"
BIN_DEFINITION = "a gtbindef file"
MODEL = "a gtbkg model"
CATALOGUE = "a LAT source catalogue"

_KIND_BY_EXTENSION = {
    "SC_DATA": SPACECRAFT_FILE,
    "SPECTRUM": SPECTRUM,
    "SKYMAP": COUNTS_MAP,
    "EXPOSURE": LIVETIME_CUBE,
    "ENERGIES": EXPOSURE_MAP,
    "TIMEBINS": BIN_DEFINITION,
    "ENERGYBINS": BIN_DEFINITION,
    "LAT_POINT_SOURCE_CATALOG": CATALOGUE,
    "MATRIX": "a response",
    "RATE": "a light curve",
}
_DAMAGE = (OSError, LookupError, AttributeError, TypeError, ValueError)


@contextmanager
def open_fits(file: InputFile, *kinds: str) -> Iterator[fits.HDUList]:
    """Open a file, which must be of one of these kinds if any are named, and close it after."""
    if not file.is_fits:
        raise file.error(f"is not a FITS file. Give {' or '.join(kinds) or 'one'}.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        try:
            with _load(file) as hdus:
                found = kind_of(hdus)
                if kinds and found not in kinds:
                    raise file.error(f"is {found}, not {' or '.join(kinds)}.{_hint(found, kinds)}")
                yield hdus
        except (*_DAMAGE, fits.VerifyError) as error:
            raise file.error(
                f"is damaged or incomplete ({error}). Download or make it again."
            ) from error


def _load(file: InputFile) -> fits.HDUList:
    if file.is_gzipped:
        # astropy would inflate the stream anew at every backward seek.
        content = file.head(-1)
        size, hdus = len(content), fits.open(io.BytesIO(content), lazy_load_hdus=False)
    else:
        size, hdus = os.path.getsize(file.path), fits.open(file.path, lazy_load_hdus=False)
    if hdus[-1].fileinfo()["datLoc"] + hdus[-1].size > size:
        hdus.close()
        raise OSError("it ends in the middle of an extension")
    return hdus


def kind_of(hdus: fits.HDUList) -> str:
    """What a file is, in words."""
    primary, names = hdus[0].header, [hdu.name.upper() for hdu in hdus]
    if "GTBKGFMT" in primary:
        return MODEL
    if "EVENTS" in names:
        if primary.get("DATATYPE") == "LLE" or "LLECUT" in hdus["EVENTS"].header:
            return "a LAT Low Energy (LLE) event file, whose background gtbkg does not model"
        return EVENT_FILE
    known = next((kind for name, kind in _KIND_BY_EXTENSION.items() if name in names), None)
    return known or (COUNTS_MAP if primary.get("NAXIS", 0) >= 2 else "a FITS file of unknown kind")


def _hint(found: str, wanted: tuple[str, ...]) -> str:
    if found in (EVENT_FILE, SPACECRAFT_FILE) and {EVENT_FILE, SPACECRAFT_FILE} & set(wanted):
        return " Are evfile and scfile swapped?"
    if EVENT_FILE in wanted and found in (SPECTRUM, COUNTS_MAP):
        return f" Give it as {'phafile' if found == SPECTRUM else 'cmap'}, with evfile=none."
    return f" Give {wanted[0]}."


def _records(file: InputFile, hdu: fits.BinTableHDU) -> Array:
    """A table's raw rows. astropy's own would be copied whole when the file is closed."""
    layout, rows = hdu.columns.dtype.newbyteorder(">"), hdu.header["NAXIS2"]
    if file.is_gzipped or rows == 0 or layout.itemsize != hdu.header["NAXIS1"]:
        return hdu.data.view(np.ndarray)
    return np.memmap(file.path, layout, "r", hdu.fileinfo()["datLoc"], (rows,)).view(np.ndarray)


class Columns:
    """A binary table's columns as native arrays, reading only the rows asked for."""

    def __init__(self, file: InputFile, hdus: fits.HDUList, extension: str | int) -> None:
        if isinstance(extension, str) and extension not in hdus:
            raise file.error(f"has no {extension} extension. Download or make it again.")
        hdu = hdus[extension]
        self.header = hdu.header
        self._file, self._extension = file, hdu.name
        self._columns = {column.name.upper(): column for column in hdu.columns}
        self._records = _records(file, hdu)

    def __len__(self) -> int:
        return len(self._records)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def unit(self, name: str) -> str:
        return str(self._column(name).unit or "")

    def stored(self, name: str) -> Array:
        """The column as it lies in the file, with nothing read yet."""
        return self._records[self._column(name).name]

    def read(self, name: str, rows: Array | slice = slice(None), dtype: Any = float) -> Array:
        column = self._column(name)
        values = np.array(self.stored(name)[rows], dtype)
        if column.bscale is not None or column.bzero is not None:
            return (values * (column.bscale or 1) + (column.bzero or 0)).astype(dtype)
        return values

    def _column(self, name: str) -> fits.Column:
        if name not in self._columns:
            raise self._file.error(
                f"has no {name} column in {self._extension}. Give a file that keeps that column."
            )
        return self._columns[name]
