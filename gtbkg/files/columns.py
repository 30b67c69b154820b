"""Reading a FITS table's columns, and of a long one only the rows that are asked for."""

import copy
from typing import NamedTuple, Self

import numpy as np
from astropy.io import fits

from gtbkg.arrays import Array
from gtbkg.files.inputs import InputFile
from gtbkg.files.plain_fits import PlainHdu, row_layout


class _Column(NamedTuple):
    field: str
    number: int


def _records(file: InputFile, hdu: fits.BinTableHDU | PlainHdu) -> Array:
    """A table's raw rows. astropy's own would be copied whole when the file is closed."""
    if isinstance(hdu, PlainHdu):
        return hdu.data
    is_text = isinstance(hdu, fits.TableHDU)
    layout = hdu.columns.dtype if is_text else row_layout(hdu.header)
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

    def __init__(
        self, file: InputFile, hdus: fits.HDUList | dict[str, PlainHdu], extension: str | int
    ) -> None:
        if isinstance(extension, str) and extension not in hdus:
            raise file.error(f"has no {extension} extension. Download or make it again.")
        hdu = hdus[extension]  # type: ignore[index]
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
        """A copy that no longer needs the file."""
        loaded = copy.copy(self)
        loaded._records = np.array(self._records)
        return loaded

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def unit(self, name: str) -> str:
        return str(self.header.get(f"TUNIT{self._column(name).number}") or "")

    def stored(self, name: str) -> Array:
        """The column as it lies in the file, with nothing read yet."""
        return self._records[self._column(name).field]

    def read(self, name: str, rows: Array | slice = slice(None), dtype: type = float) -> Array:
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
