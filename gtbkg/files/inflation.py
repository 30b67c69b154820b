"""How far a gzipped input may inflate. A few kilobytes can otherwise fill the memory."""

import math
from collections.abc import Iterable, Iterator

from gtbkg.files.raw_headers import RawHdu

_MB = 2**20
# Events, orbits and exposures shrink by a few times at most, so any size at this ratio is real.
_USUAL_RATIO = 30
# Sizes that any file may reach. A map can be almost all zeros: this holds the largest accepted.
_ANY_FILE, _ANY_MAP, _ANY_HEADERS = 128 * _MB, 420 * _MB, 4 * _MB
_MAP_PIXELS, _MAP_VALUES = 7e6, 5e7
# No gzip stream inflates by more than this.
BEST_COMPRESSION = 1032


class InflationError(Exception):
    """Its text continues a sentence that names the file."""

    def __init__(self, size: int, limit: int) -> None:
        super().__init__(
            f"is {size / _MB:.3g} MB of gzip that inflates to over {limit / _MB:.0f} MB, far more "
            "than such a file should. Check the file; if it is right, gunzip it."
        )


def inflation_limit(size: int) -> int:
    """Return the bytes that a gzipped file of `size` bytes may inflate to, unless it is a map."""
    return max(_ANY_FILE, _USUAL_RATIO * size)


def within_limits(hdus: Iterable[RawHdu], size: int) -> Iterator[RawHdu]:
    """Pass on the HDUs of a gzipped file of `size` bytes, but raise before inflating too much."""
    limit, headers = inflation_limit(size), 0
    for hdu in hdus:
        limit = max(limit, _ANY_MAP * _is_map(hdu.cards))
        headers += hdu.data_start - hdu.start
        for used, allowed in ((hdu.end, limit), (headers, max(_ANY_HEADERS, _USUAL_RATIO * size))):
            if used > allowed:
                raise InflationError(size, allowed)
        yield hdu


def _is_map(cards: dict[str, str]) -> bool:
    if "TFIELDS" in cards:
        return "NSIDE" in cards or "PIXTYPE" in cards
    axes = [int(cards[f"NAXIS{n + 1}"]) for n in range(int(cards["NAXIS"]))]
    return len(axes) > 1 and axes[0] * axes[1] <= _MAP_PIXELS and math.prod(axes) <= _MAP_VALUES
