"""A burst's time and position, as gtburst, LLE files and gtbkgburst record them in FITS headers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Trigger:
    """The `time` (MET) and the J2000 `position` (RA and Dec in degrees). Either may be unknown."""

    time: float | None = None
    position: tuple[float, float] | None = None

    @classmethod
    def from_headers(cls, *headers: Mapping[str, object]) -> Trigger:
        """Return the first TRIGTIME, RA_OBJ and DEC_OBJ in these headers that are numbers.

        Templates leave zeros in keywords that were never filled, so those count as unknown.
        """
        time, ra, dec = (_number(key, headers) for key in ("TRIGTIME", "RA_OBJ", "DEC_OBJ"))
        is_position = 0 <= ra <= 360 and abs(dec) <= 90 and (ra, dec) != (0, 0)
        return cls(time if 0 < time < 1e10 else None, (ra, dec) if is_position else None)

    def __or__(self, other: Trigger) -> Trigger:
        """Return this one, with what it lacks taken from the other."""
        return Trigger(self.time or other.time, self.position or other.position)


def _number(key: str, headers: tuple[Mapping[str, object], ...]) -> float:
    for header in headers:
        try:
            return float(str(header.get(key)))
        except ValueError:
            continue
    return math.nan
