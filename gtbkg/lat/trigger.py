"""A burst's time and position, as gtburst, LLE files and gtbkgburst record them in FITS headers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

# Triggers further apart than this (s) are of different events.
ANOTHER_EVENT = 60.0


@dataclass(frozen=True)
class Trigger:
    """The `time` (MET), the J2000 `position` (RA and Dec in degrees) and the `name`. Any may be unknown."""

    time: float | None = None
    position: tuple[float, float] | None = None
    name: str = ""

    @classmethod
    def from_headers(cls, *headers: Mapping[str, object]) -> Trigger:
        """Return the first TRIGTIME, RA_OBJ and DEC_OBJ in these headers that are numbers, and OBJECT.

        Templates leave zeros in keywords that were never filled, so those count as unknown.
        """
        time, ra, dec = (_number(key, headers) for key in ("TRIGTIME", "RA_OBJ", "DEC_OBJ"))
        is_position = 0 <= ra <= 360 and abs(dec) <= 90 and (ra, dec) != (0, 0)
        name = next((str(one["OBJECT"]).strip() for one in headers if one.get("OBJECT")), "")
        return cls(time if 0 < time < 1e10 else None, (ra, dec) if is_position else None, name)

    def name_at(self, trigtime: float | None) -> str:
        """Return its name if it is the trigger of this MET, and otherwise nothing."""
        is_same = self.time and trigtime and abs(self.time - trigtime) < ANOTHER_EVENT
        return self.name if is_same else ""

    def __or__(self, other: Trigger) -> Trigger:
        """Return this one, with what it lacks taken from the other."""
        return Trigger(
            self.time or other.time, self.position or other.position, self.name or other.name
        )


def _number(key: str, headers: tuple[Mapping[str, object], ...]) -> float:
    for header in headers:
        try:
            return float(str(header.get(key)))
        except ValueError:
            continue
    return math.nan
