"""Small FITS files of many extensions, read whole without astropy's objects.

Making those for a model's forty extensions would take a quarter of a short run.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gtbkg.arrays import Array
from gtbkg.files.kinds import extension_name
from gtbkg.files.raw_headers import RawHdu, field_size

_PIXELS = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_FIELDS = {"L": "i1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
# Any: a keyword's value is a number, a flag or text.
Header = Mapping[str, Any]


class _Typed(Header):
    """Raw cards, each given its type when it is asked for."""

    def __init__(self, cards: dict[str, str]) -> None:
        self._cards = cards

    def __getitem__(self, key: str) -> object:
        text = self._cards[key]
        if re.fullmatch(r"[+-]?\d+", text):
            return int(text)
        if not re.fullmatch(r"[+-]?([\d.]+([ED][+-]?\d+)?|NAN|INF)", text, re.I):
            return {"T": True, "F": False}.get(text, text.removeprefix("'"))
        if not math.isfinite(number := float(text.upper().replace("D", "E"))):
            raise ValueError(f"{key} is {text}")
        return number

    def __iter__(self) -> Iterator[str]:
        return iter(self._cards)

    def __len__(self) -> int:
        return len(self._cards)


@dataclass(frozen=True, eq=False)
class PlainHdu:
    """It has what our readers use of astropy's HDUs. Text values end at any slash or quote."""

    header: Header
    content: memoryview

    @classmethod
    def of(cls, raw: RawHdu, content: bytes) -> "PlainHdu":
        return cls(_Typed(raw.cards), memoryview(content)[raw.data_start : raw.end])

    @property
    def name(self) -> str:
        return extension_name(self.header) or "PRIMARY"

    @cached_property
    def data(self) -> Array:
        """An image in native byte order, or a table's rows as they are stored."""
        header = self.header
        if "TFIELDS" in header:
            return np.frombuffer(self.content, row_layout(header), header["NAXIS2"])
        shape = [header[f"NAXIS{n}"] for n in range(header["NAXIS"], 0, -1)] or [0]
        stored = np.frombuffer(self.content, _PIXELS[header["BITPIX"]], math.prod(shape))
        values = stored.astype(stored.dtype.newbyteorder("=")).reshape(shape)
        scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
        return values if (scale, zero) == (1, 0) else values * float(scale) + zero


def row_layout(header: Header) -> np.dtype:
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
