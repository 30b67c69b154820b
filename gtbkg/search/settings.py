"""The parameters of gtbkgsearch that say where and when to look."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from gtbkg.errors import ParameterError
from gtbkg.utils import values
from gtbkg.utils.checks import Checked, read_by, rejection, within
from gtbkg.utils.dates import DAY

# The longest time (s) to look back, and the most such times.
_LONGEST_LOOKBACK, _MOST_LOOKBACKS = 366 * DAY, 10


def _durations(given: object) -> tuple[float, ...]:
    """Seconds, from text such as "1d;30d" or from a list."""
    if isinstance(given, str):
        # A comma between digits may be a decimal one, and is refused with the number.
        parts: list = re.split(r"\s*;\s*|(?<=\D)\s*,\s*|,\s+|(?<=[A-Za-z])\s+", given.strip(" ;,"))
    else:
        is_several = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
        parts = [*given] if is_several and isinstance(given, Iterable) else [given]
    if len(parts) > _MOST_LOOKBACKS:
        raise rejection("lookback", given, f"at most {_MOST_LOOKBACKS} durations")
    seconds = sorted({values.number("lookback", part, "s") for part in parts})
    if not all(0 < one <= _LONGEST_LOOKBACK for one in seconds):
        raise rejection(
            "lookback", given, "durations above 0 and of at most a year, such as 1d;30d"
        )
    return tuple(seconds)


@dataclass(frozen=True)
class SearchSettings(Checked):
    """The windows' durations (s), and the radius of the ROI around each position.

    After a trigger, `credible` is the share of the sky map that is searched, and `hpx_order` is that of
    the maps. `lookback` has the durations before it in which to measure the catalogued sources too.
    A blind search lists candidates down to `maxfar` false alarms a day.
    """

    mintime: float = within(0.001, 1e10, default=0.1, unit="s")
    maxtime: float = within(0.001, 1e10, default=86400.0, unit="s")
    rad: float = within(0, 180, default=12.0, unit="deg")
    credible: float = within(0.01, 1, default=0.99)
    hpx_order: int = within(0, 12, default=6)
    maxfar: float = within(1e-30, 100, default=1.0)
    lookback: tuple[float, ...] | None = read_by(_durations)

    def check(self) -> None:
        """Raise a ParameterError unless they leave something to search."""
        if self.mintime > self.maxtime:
            raise ParameterError(
                f"mintime={self.mintime:g} is above maxtime={self.maxtime:g}. Swap them."
            )
        if self.rad <= 0:
            raise ParameterError("rad=0 leaves no sky. Give a radius above 0.")
