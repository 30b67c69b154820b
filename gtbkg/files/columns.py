"""Reading a FITS table's columns, and of a long one only the rows that are asked for."""

import copy
import math
import re
from typing import NamedTuple, Self

import numpy as np
from astropy.io import fits

from gtbkg.files.inputs import InputFile
from gtbkg.files.raw_headers import field_size
from gtbkg.utils.arrays import Array

_FIELDS = {"L": "i1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}


class _Column(NamedTuple):
    field: str
    number: int


def _row_layout(header: fits.Header) -> np.dtype:
    """A binary table's row, with fields named by their numbers. Bits and the rest are bytes."""
    fields = []
    for n in range(1, header["TFIELDS"] + 1):
        form = header[f"TFORM{n}"].strip().upper()
        size, code = field_size(form), form.lstrip("0123456789")[0]
        kind = np.dtype(f"S{size}" if code == "A" and size else _FIELDS.get(code, "u1"))
        count = size // kind.itemsize
        shape = [int(x) for x in re.findall(r"\d+", str(header.get(f"TDIM{n}", "")))][::-1]
        if code not in _FIELDS or not shape or math.prod(shape) != count:
            shape = [] if count == 1 and code != "X" else [count]
        fields.append((str(n), kind, tuple(shape)))
    return np.dtype(fields)


def _records(file: InputFile, hdu: fits.BinTableHDU) -> Array:
    """A table's raw rows. astropy's own would be copied whole when the file is closed."""
    is_text = isinstance(hdu, fits.TableHDU)
    layout = hdu.columns.dtype if is_text else _row_layout(hdu.header)
    rows = hdu.header["NAXIS2"]
    if layout.itemsize != hdu.header["NAXIS1"]:
        raise ValueError(f"the columns of {hdu.name} do not fill its rows")
    if rows == 0:
        return np.zeros(0, layout)
    if file.is_gzipped:
        return hdu.data.view(np.ndarray).view(layout)
    return np.memmap(file.path, layout, "r", hdu.fileinfo()["datLoc"], (rows,)).view(np.ndarray)


class Columns:
    """A binary table's columns as native arrays, reading only the rows asked for."""

    def __init__(self, file: InputFile, hdus: fits.HDUList, extension: str | int) -> None:
        if isinstance(extension, str) and extension not in hdus:
            raise file.error(f"has no {extension} extension. Download or make it again.")
        hdu = hdus[extension]
        self.header: fits.Header = hdu.header
        self._file, self._extension = file, hdu.name
        self._records = _records(file, hdu)
        self._columns = {
            str(self.header.get(f"TTYPE{n}", n)).strip().upper(): _Column(field, n)
            for n, field in enumerate(self._records.dtype.names or (), start=1)
        }

    def __len__(self) -> int:
        return len(self._records)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def in_memory(self) -> Self:
        """Return a copy that holds the rows in memory, and no longer needs the file."""
        loaded = copy.copy(self)
        loaded._records = np.array(self._records)
        return loaded

    @property
    def names(self) -> list[str]:
        """The columns' names, in upper case."""
        return list(self._columns)

    def unit(self, name: str) -> str:
        """Return a column's TUNIT, or "" if it has none."""
        return str(self.header.get(f"TUNIT{self._column(name).number}") or "")

    def stored(self, name: str) -> Array:
        """Return a view of a column in the file's byte order, unscaled and not yet read from disk."""
        return self._records[self._column(name).field]

    def read(self, name: str, rows: Array | slice = slice(None), dtype: type = float) -> Array:
        """Return these rows of a column as a native array, with TSCAL and TZERO applied."""
        values: Array = np.array(self.stored(name)[rows], dtype)
        number = self._column(name).number
        scale, zero = self.header.get(f"TSCAL{number}"), self.header.get(f"TZERO{number}")
        if scale is not None or zero is not None:
            return (values * (scale or 1) + (zero or 0)).astype(dtype)
        return values

    def _column(self, name: str) -> _Column:
        if name not in self._columns:
            raise self._file.error(
                f"has no {name} column in {self._extension}. Give a file that keeps that column."
            )
        return self._columns[name]
