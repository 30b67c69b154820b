"""Reading a FITS table's columns, and of a long one only the rows that are asked for."""

import copy
from typing import NamedTuple, Self

import numpy as np
from astropy.io import fits

from gtbkg.arrays import Array
from gtbkg.files.inputs import InputFile


class _Column(NamedTuple):
    name: str
    unit: str | None
    bscale: float | None
    bzero: float | None


def _records(file: InputFile, hdu: fits.BinTableHDU) -> Array:
    """A table's raw rows. astropy's own would be copied whole when the file is closed."""
    layout = hdu.columns.dtype.newbyteorder(">")
    rows = hdu.header["NAXIS2"]
    if layout.itemsize != hdu.header["NAXIS1"]:
        raise ValueError(f"the columns of {hdu.name} do not fill its rows")
    if file.is_gzipped or rows == 0:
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
        self._columns = {
            c.name.upper(): _Column(c.name, c.unit, c.bscale, c.bzero) for c in hdu.columns
        }
        self._records = _records(file, hdu)

    def __len__(self) -> int:
        return len(self._records)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def in_memory(self) -> Self:
        """A copy that no longer needs the file."""
        loaded = copy.copy(self)
        loaded._records = np.array(self._records)
        return loaded

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def unit(self, name: str) -> str:
        return str(self._column(name).unit or "")

    def stored(self, name: str) -> Array:
        """The column as it lies in the file, with nothing read yet."""
        return self._records[self._column(name).name]

    def read(self, name: str, rows: Array | slice = slice(None), dtype: type = float) -> Array:
        column = self._column(name)
        values: Array = np.array(self.stored(name)[rows], dtype)
        if column.bscale is not None or column.bzero is not None:
            return (values * (column.bscale or 1) + (column.bzero or 0)).astype(dtype)
        return values

    def _column(self, name: str) -> _Column:
        if name not in self._columns:
            raise self._file.error(
                f"has no {name} column in {self._extension}. Give a file that keeps that column."
            )
        return self._columns[name]
