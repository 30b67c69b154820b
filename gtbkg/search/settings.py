"""The parameters of gtbkgsearch that say where and when to look."""

from dataclasses import dataclass

from gtbkg.errors import ParameterError
from gtbkg.utils.checks import Checked, within


@dataclass(frozen=True)
class SearchSettings(Checked):
    """The windows' durations (s), and the radius of the ROI around each position.

    After a trigger, `credible` is the share of the sky map that is searched, and `hpx_order` is that of
    the maps. A blind search lists candidates down to `maxfar` false alarms a day.
    """

    mintime: float = within(0.001, 1e10, default=0.1, unit="s")
    maxtime: float = within(0.001, 1e10, default=86400.0, unit="s")
    rad: float = within(0, 180, default=12.0, unit="deg")
    credible: float = within(0.01, 1, default=0.99)
    hpx_order: int = within(0, 12, default=6)
    maxfar: float = within(1e-30, 100, default=1.0)

    def check(self) -> None:
        """Raise a ParameterError unless they leave something to search."""
        if self.mintime > self.maxtime:
            raise ParameterError(
                f"mintime={self.mintime:g} is above maxtime={self.maxtime:g}. Swap them."
            )
        if self.rad <= 0:
            raise ParameterError("rad=0 leaves no sky. Give a radius above 0.")
