"""A FITS file's headers, read without astropy, which believes any size that it is told."""

import io
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_BLOCK, _CARD = 2880, 80
_LONGEST_HEADER = 2000 * _BLOCK
_END = "END".ljust(_CARD)
# The quotes of a string are left off, unless they are all that tells it from a number or a flag.
_VALUE = re.compile(r"(?:HIERARCH)? {0,7}([\w-]+) *= *(?:'(?![\d +-]+'|[TF] *'))?('?[^'/]*)")
_SIZE_KEYWORD = re.compile(r"BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|TFORM\d+|THEAP")
_FIELD_BITS = {"X": 1, "I": 16, "M": 128, "Q": 128} | {
    code: bits for codes, bits in (("LBA", 8), ("JE", 32), ("KDCP", 64)) for code in codes
}


class RawHdu(NamedTuple):
    """Keywords with their values as text, and offsets in the file. `end` includes the padding."""

    cards: dict[str, str]
    start: int
    data_start: int
    end: int


class CopyingStream(io.BufferedIOBase):
    """A stream that can only be read forwards, and that writes all it reads or skips to `copy`."""

    def __init__(self, source: io.BufferedIOBase, copy: io.BytesIO) -> None:
        self._source, self._copy = source, copy

    def read(self, size: int | None = -1) -> bytes:
        self._copy.write(content := self._source.read(size))
        return content

    def tell(self) -> int:
        return self._copy.tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        while self.read(min(offset - self.tell(), 2**20)):
            pass
        return self.tell()


def raw_hdus(stream: io.BufferedIOBase, largest: int) -> Iterator[RawHdu]:
    """Yield each HDU of a FITS stream of at most `largest` bytes. Damage raises ValueError.

    An HDU's data are skipped only when the next is asked for.
    """
    start = 0
    while cards := _next_header(stream, "XTENSION" if start else "SIMPLE"):
        data_start, size = stream.tell(), _data_size(cards, largest)
        end = data_start + size + -size % _BLOCK
        yield RawHdu(cards, start, data_start, end)
        last = data_start + size - 1
        if size and (last >= largest or stream.seek(last) < last or not stream.read(1)):
            raise ValueError("it ends in the middle of an extension")
        start = stream.seek(end)


def _next_header(stream: io.BufferedIOBase, first: str) -> dict[str, str]:
    """The cards, or none at the end of the file."""
    block = stream.read(_BLOCK).decode("latin-1")
    if not block.startswith(first):
        rest = block.encode("latin-1") + stream.read(_LONGEST_HEADER)
        is_padding = len(rest) < _BLOCK or (len(rest) < _LONGEST_HEADER and not rest.strip(b"\0 "))
        if is_padding and first == "XTENSION":
            return {}
        raise ValueError("there is no header where one should begin")
    cards: dict[str, str] = {}
    for _ in range(_LONGEST_HEADER // _BLOCK):
        if len(block) < _BLOCK:
            break
        for at in range(0, _BLOCK, _CARD):
            if block.startswith(_END, at):
                return cards
            if match := _VALUE.match(block[at : at + _CARD]):
                key = match[1].upper()
                if key == "XTENSION" and cards:
                    raise ValueError("a header has no END")
                if key in cards and _SIZE_KEYWORD.fullmatch(key):
                    raise ValueError(f"a header has {key} twice")
                cards.setdefault(key, match[2].strip())
        block = stream.read(_BLOCK).decode("latin-1")
    raise ValueError("a header has no END")


def _data_size(cards: dict[str, str], largest: int) -> int:
    def number(key: str, allowed: range | tuple[int, ...], default: str = "nothing") -> int:
        text = cards.get(key, default)
        if not re.fullmatch(r"[+-]?[0-9]+", text) or int(text) not in allowed:
            raise ValueError(f"{key} = {text} is impossible")
        return int(text)

    is_table = cards.get("XTENSION", "").endswith("TABLE")
    bits = number("BITPIX", (8,) if is_table else (8, 16, 32, 64, -32, -64))
    # The row of an empty table may be longer than its file.
    lengths = range(max(largest, 2**20))
    count = number("NAXIS", (2,) if is_table else range(1000))
    axes = [number(f"NAXIS{n + 1}", lengths) for n in range(count)]
    number("GCOUNT", (1,), "1")
    heap = number("PCOUNT", lengths if is_table else (0,), "0")
    size = abs(bits) // 8 * math.prod(axes) + heap if axes else 0
    number("THEAP", range(size + 1), "0")
    fields = number("TFIELDS", range(1000), "nothing" if is_table else "0")
    if is_table and cards["XTENSION"] != "TABLE":
        width = sum(field_size(cards.get(f"TFORM{n + 1}", "")) for n in range(fields))
        if width != axes[0]:
            raise ValueError(f"TFIELDS and TFORMn make rows of {width} bytes, NAXIS1 of {axes[0]}")
    return size


def field_size(form: str) -> int:
    """Return the bytes that a binary table's column takes in each row, from its TFORM."""
    match = re.match(r"([0-9]*)([A-Z])", form.upper())
    if not match or match[2] not in _FIELD_BITS:
        raise ValueError(f"one of its TFIELDS columns has TFORM '{form}'")
    return (int(match[1] or 1) * _FIELD_BITS[match[2]] + 7) // 8
