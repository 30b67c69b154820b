"""Reading a HEALPix localisation: GBM's, LVK's flat and multi-order, IPN's, IceCube's, or a MOC.

The table is read in pieces, since a map of NSIDE 2048 has 400 MB in each column.
"""

from __future__ import annotations

import gzip
import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from gtbkg.errors import ParameterError, note, warn
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import kind_from_headers
from gtbkg.files.raw_headers import field_size
from gtbkg.sky.skymap import BASE_AREA, BASE_ORDER, SkyMap
from gtbkg.utils import values
from gtbkg.utils.arrays import Array

_WANTED = "Give a HEALPix map of probabilities, or a MOC."
# Finer pixels of a flat map are summed into those of this order (0.11°), the LAT's sharpest PSF.
_FINEST_ORDER = 9
# The finest order that a MOC can have, and how many of its pixels make one of BASE_ORDER.
_MOC_ORDER = 29
_FINE = 4 ** (_MOC_ORDER - BASE_ORDER)
_BYTES_AT_ONCE = 2**23
_TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_HEALPIX = {"ORDERING", "PIXTYPE", "NSIDE"}
_PROBABILITIES = ("PROB", "PROBABILITY", "PROBDENSITY")
_PIXEL_NUMBERS = ("UNIQ", "RANGE", "PIXEL", "PIX", "IPIX", "NPIX")
_LIKELIHOOD = re.compile(r"LLH|LIKE|^(2?D?(ELTA)?_?)(LN|LOG)_?L|^TS$|CHI")
_FRAMES = {False: ("C", "Q", "EQU", "ICRS", "FK5", "J2000"), True: ("G",)}
# healpy marks a pixel without a value by -1.6375e30.
_UNSEEN = -1e30
# A map's sum may be this far from 1 without remark.
_ROUNDING = 0.02


def read_skymap(file: InputFile) -> SkyMap:
    """Return the localisation in a file, or raise InputError saying why it is not one.

    Pixels that are NaN or infinite get no probability, and a map that sums to less than 1 is scaled
    up, each with a warning. A map of likelihoods, or one that sums to more, is refused.
    """
    table, primary = _Table.of(file)
    header = table.header
    ordering = str(header.get("ORDERING", "NUNIQ" if "UNIQ" in table.fields else "")).upper()
    if ordering not in ("NUNIQ", "RANGE", "RING", "NESTED", "NEST"):
        stated = f"ORDERING={ordering!r}" if ordering else "no ORDERING"
        raise file.error(f"has {stated}, so its pixels cannot be placed. {_WANTED}")
    if str(header.get("MOCDIM", "SPACE")).upper() != "SPACE":
        raise file.error(f"is a MOC of {header['MOCDIM']}, not of the sky alone. {_WANTED}")
    is_galactic, column = _is_galactic(table), _probability_column(table, ordering)
    read = _multi_order if ordering in ("NUNIQ", "RANGE") else _flat
    # A sum that overflows is refused, like any other above 1.
    with np.errstate(over="ignore", invalid="ignore"):
        low, high, numbers = read(table, column, ordering)
        probability = _normalised(table, column, numbers, (high - low) * (BASE_AREA / _FINE))
    low, high, probability = _in_base_pixels(low, high, probability)
    kept = probability > 0
    name = str(header.get("OBJECT") or primary.get("OBJECT") or "")
    name = "" if name.upper() in ("FULLSKY", "PARTIAL") else name
    time = _trigger_time(header, primary)
    return SkyMap(low[kept], high[kept], probability[kept], is_galactic, time, name)


def _in_base_pixels(low: Array, high: Array, probability: Array) -> tuple[Array, Array, Array]:
    """The ranges in pixels of BASE_ORDER. One that is finer gives its probability to the pixel it is in."""
    first, is_fine = low // _FINE, high // _FINE == low // _FINE
    if not is_fine.any():
        return first.astype(float), (high // _FINE).astype(float), probability
    starts, row = np.unique(first, return_inverse=True)
    stops = starts + 1
    np.maximum.at(stops, row, high // _FINE)
    return starts.astype(float), stops.astype(float), np.bincount(row, probability)


@dataclass(frozen=True, eq=False)
class _Table:
    """A file's first extension. `fields` has each column's number and its first byte in a row."""

    file: InputFile
    header: fits.Header
    data_start: int
    fields: dict[str, tuple[int, int]]

    @classmethod
    def of(cls, file: InputFile) -> tuple[_Table, fits.Header]:
        """Also the primary header."""
        if not file.is_fits:
            raise file.error(f"is not a FITS file. {_WANTED}")
        hdus = file.hdus()
        raw = [hdu for hdu in (next(hdus, None), next(hdus, None)) if hdu]
        kind = kind_from_headers([hdu.cards for hdu in raw])
        is_table = len(raw) == 2 and raw[1].cards.get("XTENSION") == "BINTABLE"
        if not is_table or not (raw[1].cards.keys() & _HEALPIX or "UNIQ" in raw[1].cards.values()):
            raise file.error(f"is {kind}, not a localisation. {_WANTED}")
        start = file.head(raw[1].data_start)
        try:
            primary, header = (_parsed(start[hdu.start : hdu.data_start]) for hdu in raw)
            fields, offset = {}, 0
            if any(header[key] != int(raw[1].cards[key]) for key in ("NAXIS1", "NAXIS2")):
                raise ValueError("its sizes cannot be read")
            for n in range(1, header["TFIELDS"] + 1):
                fields[str(header.get(f"TTYPE{n}", "")).strip().upper()] = n, offset
                offset += field_size(header[f"TFORM{n}"])
            if offset != header["NAXIS1"]:
                raise ValueError("its columns do not fill its rows")
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise file.damaged(error) from None
        return cls(file, header, raw[1].data_start, fields), primary

    def size(self, column: str) -> int:
        """The number of values in a column, of which a row may hold many."""
        return int(self.header["NAXIS2"]) * self._form(column)[0]

    def pieces(self, column: str) -> Iterator[Array]:
        """A column's values, flattened, in consecutive pieces."""
        (count, kind), (number, offset) = self._form(column), self.fields[column]
        width, left = self.header["NAXIS1"], self.header["NAXIS2"]
        scale, zero = self.header.get(f"TSCAL{number}", 1), self.header.get(f"TZERO{number}", 0)
        try:
            with (gzip.open if self.file.is_gzipped else open)(self.file.path, "rb") as stream:
                stream.seek(self.data_start)
                while left:
                    rows = min(max(_BYTES_AT_ONCE // width, 1), left)
                    content, left = stream.read(rows * width), left - rows
                    if len(content) < rows * width:
                        raise EOFError("it ends in the middle of an extension")
                    strides = width, kind.itemsize
                    piece = np.ndarray((rows, count), kind, content, offset, strides).ravel()
                    if zero == 2**63:  # Unsigned integers.
                        yield piece ^ np.int64(-(2**63))
                    else:
                        yield (
                            piece if (scale, zero) == (1, 0) else piece * float(scale) + float(zero)
                        )
                # Reading to its end checks a gzipped file's sum.
                while self.file.is_gzipped and stream.read(_BYTES_AT_ONCE):
                    pass
        except (OSError, EOFError, ValueError, TypeError, zlib.error) as error:
            raise self.file.damaged(error) from None

    def whole(self, column: str) -> Array:
        return np.concatenate([np.zeros(0, np.int64), *self.pieces(column)])

    def _form(self, column: str) -> tuple[int, np.dtype[np.generic]]:
        form = self.header[f"TFORM{self.fields[column][0]}"].strip().upper()
        match = re.fullmatch(r"([1-9]\d*)?([BIJKED])", form)
        if not match:
            raise self.file.error(f"has TFORM '{form}' for {column}, which is no number. {_WANTED}")
        return int(match[1] or 1), np.dtype(_TYPES[match[2]])


def _parsed(content: bytes) -> fits.Header:
    """A header without the cards that cannot be parsed, which maps from scripts often have."""
    header = fits.Header()
    for card in fits.Header.fromstring(content.decode("ascii", "replace")).cards:
        try:
            if len(card.keyword) <= 8 and card.keyword not in ("", "COMMENT", "HISTORY"):
                header[card.keyword] = card.value
        except (fits.VerifyError, ValueError):
            continue
    return header


def _is_galactic(table: _Table) -> bool:
    frame = str(table.header.get("COORDSYS") or "").strip().upper()
    if not frame:
        # IceCube's maps are equatorial, and never say so.
        if not ("EVENTMJD" in table.header or "icecube" in str(table.header.get("SENDER")).lower()):
            note(f"{table.file} has no COORDSYS, and is taken to be in RA and Dec.")
        return False
    for is_galactic, names in _FRAMES.items():
        if frame.startswith(names):
            return is_galactic
    raise table.file.error(
        f"has COORDSYS={frame!r}. Give a map in equatorial (C) or Galactic (G) coordinates."
    )


def _probability_column(table: _Table, ordering: str) -> str | None:
    """None for a MOC, which has only pixels."""
    names = [name for name in table.fields if name not in _PIXEL_NUMBERS]
    if known := [name for name in _PROBABILITIES if name in names]:
        return known[0]
    if likelihoods := [name for name in names if _LIKELIHOOD.search(name)]:
        raise table.file.error(
            f"is a likelihood map (column {likelihoods[0]}), which leaves out the systematic errors "
            "and is not a probability. Give the alert's probability map."
        )
    if not names and ordering not in ("NUNIQ", "RANGE"):
        raise table.file.error(f"has no column of probabilities. {_WANTED}")
    return names[0] if names else None


def _multi_order(table: _Table, column: str | None, ordering: str) -> tuple[Array, Array, Array]:
    """Read a multi-order map as ranges of NESTED pixels of _MOC_ORDER, with the number given for each."""
    name = next((name for name in _PIXEL_NUMBERS if name in table.fields), None)
    numbers = table.whole(name) if name else np.zeros(0)
    if numbers.dtype.kind == "f" or not numbers.size:
        raise table.file.error(f"has ORDERING={ordering}, and no pixel numbers. {_WANTED}")
    if ordering == "RANGE":
        low, high = numbers[: len(numbers) // 2 * 2].reshape(-1, 2).T.astype(np.int64)
    else:
        # UNIQ = 4 × 4^order + the nested index.
        order = np.searchsorted(4 ** np.arange(1, 31, dtype=np.int64), numbers, "right") - 1
        size = 4 ** (_MOC_ORDER - order)
        low = (numbers.astype(np.int64) - 4 ** (order + 1)) * size
        high = np.where(order < 0, -1, low + size)
    if column and table.size(column) != len(low):
        raise table.file.error(f"has not one {column} for each pixel. {_WANTED}")
    pieces = _cleaned(table, column, [table.whole(column)]) if column else [np.ones(len(low))]
    rows = np.argsort(low)
    low, high, given = low[rows], high[rows], np.concatenate(list(pieces))[rows]
    edges = np.concatenate([[0], np.column_stack([low, high]).ravel(), [12 * 4**_MOC_ORDER]])
    if np.any(np.diff(edges) < 0) or np.any(high <= low) or not len(low):
        raise table.file.damaged(f"its {name} has pixels that overlap or do not exist")
    return low, high, given


def _flat(table: _Table, column: str | None, ordering: str) -> tuple[Array, Array, Array]:
    """Read a single-resolution map as such ranges. Where pixels merge, a density is averaged."""
    assert column is not None
    listed = next((name for name in _PIXEL_NUMBERS if name in table.fields), None)
    count = table.size(column)
    nside = table.header.get("NSIDE", None if listed else math.isqrt(count // 12))
    if not isinstance(nside, int) or not 0 < nside <= 2**BASE_ORDER or nside & (nside - 1):
        raise table.file.error(f"has NSIDE={nside}, which is no power of 2. {_WANTED}")
    if count != (table.size(listed) if listed else 12 * nside**2):
        raise table.file.damaged(f"it has {count} values of {column}, where NSIDE is {nside}")
    order = min(nside.bit_length() - 1, _FINEST_ORDER)
    merged, total, start = nside**2 // 4**order, np.zeros(12 * 4**order), 0
    pixels = table.pieces(listed) if listed else None
    for piece in _cleaned(table, column, table.pieces(column)):
        rows = np.flatnonzero(piece)
        numbers = next(pixels)[rows].astype(np.int64) if pixels else start + rows
        start += len(piece)
        if np.any((numbers < 0) | (numbers >= 12 * nside**2)):
            raise table.file.damaged(f"its {listed} has pixels that do not exist")
        if ordering == "RING" and len(numbers):
            from astropy_healpix import HEALPix

            numbers = HEALPix(nside).ring_to_nested(numbers)
        np.add.at(total, numbers // merged, piece[rows])
    kept, size = np.flatnonzero(total), 4 ** (_MOC_ORDER - order)
    return (
        kept * size,
        (kept + 1) * size,
        total[kept] / (merged if _is_density(table, column) else 1),
    )


def _cleaned(table: _Table, column: str, pieces: Iterator[Array] | list[Array]) -> Iterator[Array]:
    blank = 0
    for piece in pieces:
        with np.errstate(invalid="ignore"):
            piece = piece.astype(float)
        is_blank = ~np.isfinite(piece) | (piece < _UNSEEN)
        piece[is_blank], blank = 0, blank + int(is_blank.sum())
        # Smoothing leaves ripples a little below zero.
        if piece.min(initial=0) < -1e-6 * (1e4 if _is_density(table, column) else 1):
            raise table.file.error(
                f"has negative values of {column}, so they are not probabilities. It may be a "
                "likelihood map. Give the alert's probability map."
            )
        yield np.maximum(piece, 0, out=piece)
    if blank:
        warn(f"{table.file} has {blank:,} NaN, infinite or blank pixels. They get no probability.")


def _is_density(table: _Table, column: str) -> bool:
    return column == "PROBDENSITY" or bool(re.search("sr|deg", _unit(table, column)))


def _unit(table: _Table, column: str) -> str:
    return str(table.header.get(f"TUNIT{table.fields[column][0]}", "")).lower()


def _normalised(table: _Table, column: str | None, numbers: Array, areas: Array) -> Array:
    """Each stretch's probability."""
    if column is None:
        return areas / areas.sum()
    if _is_density(table, column):
        numbers = numbers * areas * (np.degrees(1) ** 2 if "deg" in _unit(table, column) else 1)
    total = numbers.sum()
    if total == 0:
        raise table.file.error(f"has no probability anywhere: its {column} is all zero. {_WANTED}")
    if total > 1 + _ROUNDING or (total < 1 - _ROUNDING and column not in _PROBABILITIES):
        raise table.file.error(
            f"has a column {column} that sums to {total:.4g}, not 1, so it may be a likelihood map "
            "or a map of credible levels. Give the alert's probability map; or, if these are "
            "relative probabilities, divide them by their sum."
        )
    if total < 1 - _ROUNDING:
        warn(f"{table.file} sums to {total:.4g}, not 1. It is scaled up to sum to 1.")
    return numbers / total


def _trigger_time(*headers: fits.Header) -> float | None:
    """GBM gives a MET. The others give UTC, and a DATE-OBS beside an end is only the data's start."""
    for header in headers:
        mission = str(header.get("TELESCOP", "GLAST")).upper()
        met = header.get("TRIGTIME")
        # To isinstance a logical card is an integer too.
        if mission.startswith(("GLAST", "FERMI")) and type(met) in (int, float):
            return float(met)
    for header in headers:
        if {"DATE-END", "MJD-END", "TSTOP"} & set(header):
            continue
        scale = " TT" * (str(header.get("TIMESYS", "")).upper() == "TT")
        for key in ("DATE-OBS", "MJD-OBS", "EVENTMJD"):
            words = str(header.get(key, "")).strip()
            try:
                # A bare date would be taken for midnight.
                if re.fullmatch(r"\d+\.\d+" if "MJD" in key else r"\d{4}-.*\d:\d\d.*", words):
                    return float(values.number(key, "MJD" * ("MJD" in key) + words + scale, "MET"))
            except ParameterError:
                continue
    return None
