"""Whether the LAT could see a position when the analysis starts, and if not, when it could."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.lat.frames import unit_vectors
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.model.coordinates import LIMB_ZENITH
from gtbkg.selection.selection import Selection

# The edge of the field of view (degrees), where the area is a tenth of that on axis.
FIELD_OF_VIEW = 70.0
# The position is followed for at least two orbits (s).
_AHEAD = 12_000.0


@dataclass(frozen=True, eq=False)
class Visibility:
    """The position's angles at `time` (MET), which are NaN outside the good time."""

    time: Array
    theta: Array
    zenith: Array
    zmax: float
    thetamax: float

    @classmethod
    def of(cls, selection: Selection) -> Visibility:
        """From the trigger on, or from the start of the analysis if that is later."""
        assert selection.events is not None and selection.trigtime is not None
        start, stop = selection.observation.intervals.span
        start = max(start, selection.trigtime) if stop > selection.trigtime else start
        time = np.linspace(start, max(stop, start + _AHEAD), 12_001)
        gti = selection.events.gti & Gti.union(time[0] - 1, time[-1])
        spacecraft = read_spacecraft(selection.ft2, gti)
        good, angles = (gti & spacecraft.coverage).contains(time), np.full((2, len(time)), np.nan)
        if good.any():
            pointing = spacecraft.at(time[good])
            angles[:, good] = pointing.angles(unit_vectors(*selection.rois.centre))[::2]
        cuts = selection.observation.cuts
        limits = min(cuts.zenith.high, LIMB_ZENITH), min(cuts.theta.high, FIELD_OF_VIEW)
        return cls(time, angles[0], angles[1], *limits)

    @property
    def in_view(self) -> Array:
        return (self.theta <= self.thetamax) & (self.zenith <= self.zmax)

    def describe(self, trigtime: float) -> str:
        start, theta, zenith = self.time[0] - trigtime, self.theta[0], self.zenith[0]
        opening = "At the trigger" if start == 0 else f"At T0{start:+.0f} s"
        angles = f"{theta:.1f} deg from the boresight and {zenith:.1f} deg from the zenith"
        if self.in_view[0]:
            return f"{opening} the position was in view, {angles}."
        if np.isnan(theta):
            state = "there are no data (in the SAA, or outside the GTIs)"
        elif zenith > LIMB_ZENITH:
            state = f"the position was behind the Earth, {angles}"
        elif theta > self.thetamax:
            state = f"the position was outside the field of view, {angles}"
        else:
            state = f"the position was too near the Earth's limb for zmax, {angles}"
        if not self.in_view.any():
            return f"{opening} {state}. It does not come into view in these data."
        later = self.time[self.in_view.argmax()] - trigtime
        return f"{opening} {state}. It came into view at T0{later:+.0f} s."
