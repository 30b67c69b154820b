"""When the LAT could see a position, and what hid it otherwise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.model.coordinates import LIMB_ZENITH
from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.response.source_exposure import FIELD_OF_VIEW
from gtbkg.selection.observation import Observation
from gtbkg.selection.selection import Selection
from gtbkg.sources.track import Track
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import duration_text
from gtbkg.utils.ranges import Range

# A hidden position is followed for two orbits (s), to say when it rose.
_AHEAD = 12_000.0
_SAMPLES = 4001
# Times closer than this (s) are not told apart in a sentence.
_STEP = 10.0


@dataclass(frozen=True, eq=False)
class Visibility:
    """A position is `in_view` whenever the fit has exposure to it, within the `span` (MET) that has data.

    `theta` and `zenith` are its angles (degrees) at `time` (MET), and NaN outside the good time.
    Within `thetamax` and `zmax` it is in full view. `start` is the trigger, or the start of the
    analysis if that is later, and `rises` is the first time in view from then on, if there is one.
    """

    in_view: Gti
    span: Range
    start: float
    rises: float | None
    time: Array
    theta: Array
    zenith: Array
    zmax: float
    thetamax: float

    @classmethod
    def of(cls, selection: Selection, irfs: Irfs, track: Track, in_view: Gti) -> Visibility:
        """Return that of a source on this track, which has exposure during `in_view`."""
        assert selection.trigtime is not None
        first, last = span = selection.observation.intervals.span
        start = max(first, selection.trigtime) if last > selection.trigtime else first
        end = max(last, start + _AHEAD)
        ahead = in_view & Gti.union(start, np.inf)
        observation = selection.observation
        if not (observation.is_long and len(ahead)):
            observation = _observed(selection, first, end)
        if not len(ahead):
            later = replace(observation, gti=observation.gti & Gti.union(last, end))
            ahead = ExposureHistory.of(replace(selection, observation=later), irfs, track).in_view
        samples = np.linspace(first, last, _SAMPLES), np.linspace(last, end, _SAMPLES), [start]
        time = np.unique(np.concatenate(samples))
        good, angles = observation.gti.contains(time), np.full((2, len(time)), np.nan)
        if good.any():
            pointing = observation.spacecraft.at(time[good])
            angles[:, good] = pointing.angles(track.at(pointing.time))[::2]
        cuts, rises = observation.cuts, ahead.span[0] if len(ahead) else None
        limits = min(cuts.zenith.high, LIMB_ZENITH), min(cuts.theta.high, FIELD_OF_VIEW)
        good_time = selection.observation.gti
        return cls(
            in_view, good_time.seen_part(span), start, rises, time, angles[0], angles[1], *limits
        )

    @property
    def starts_in_full_view(self) -> bool:
        theta, zenith = self._angles_from(self.start)
        return self.rises == self.start and theta <= self.thetamax and zenith <= self.zmax

    def describe_start(self, trigtime: float, subject: str = "the position") -> str:
        """Return a sentence on the view at `start`, and if the position was hidden, when it rose."""
        theta, zenith = self._angles_from(self.start)
        delay = self.start - trigtime
        opening = "At the trigger" if delay == 0 else f"At T0{delay:+.0f} s"
        angles = f"{theta:.1f} deg from the boresight and {zenith:.1f} deg from the zenith"
        if self.starts_in_full_view:
            return f"{opening} {subject} was in view, {angles}."
        if self.rises == self.start:
            return (
                f"{opening} {subject} was at the edge of the view, {angles}, with little exposure."
            )
        if np.isnan(theta):
            state = "there are no data (in the SAA, in bad time or outside the GTIs)"
        else:
            state = f"{subject} was {self._hidden_by(theta, zenith)}, {angles}"
        if self.rises is None:
            return f"{opening} {state}. It does not come into view in these data."
        is_full = (self.theta <= self.thetamax) & (self.zenith <= self.zmax)
        full = self.time[is_full & (self.time >= self.rises)][:1]
        fully = "".join(
            f", and into full view at T0{t - trigtime:+.0f} s"
            for t in full[full > self.rises + _STEP]
        )
        return f"{opening} {state}. It came into view at T0{self.rises - trigtime:+.0f} s{fully}."

    def describe_setting(self, trigtime: float) -> str | None:
        """Return a sentence on when the position first set and how long it was seen, if it was not always."""
        duration, seen = self.span.high - self.span.low, self.in_view.duration
        if not 0 < seen < duration * (1 - 1e-3):
            return None
        total = (
            f"It was in view for {duration_text(seen)} of the {duration_text(duration)} analysed."
        )
        stops = self.in_view.stop[
            (self.in_view.stop > self.start) & (self.in_view.stop < self.span.high)
        ]
        if not len(stops):
            return total
        theta, zenith = self._angles_from(stops[0] + 1e-3)
        when = f"T0{stops[0] - trigtime:+.0f} s"
        if np.isnan(theta):
            return f"The good time breaks off at {when}. {total}"
        verb = "first set" if self.in_view.stop[-1] > stops[0] else "set"
        return f"It {verb} at {when}, and was then {self._hidden_by(theta, zenith)}. {total}"

    def _angles_from(self, time: float) -> tuple[float, float]:
        row = min(int(np.searchsorted(self.time, time)), len(self.time) - 1)
        return float(self.theta[row]), float(self.zenith[row])

    def _hidden_by(self, theta: float, zenith: float) -> str:
        if zenith > LIMB_ZENITH - 1:
            return "behind the Earth"
        if theta > self.thetamax:
            return "outside the field of view"
        return "too near the Earth's limb for zmax" if zenith > self.zmax else "without exposure"


def _observed(selection: Selection, start: float, stop: float) -> Observation:
    """All the file's good time between two METs, whatever the intervals that were asked for."""
    own = selection.observation
    assert own.events is not None
    gti = own.events.gti & Gti.union(start, stop)
    spacecraft = read_spacecraft(own.ft2, gti)
    gti = (gti & spacecraft.coverage) - spacecraft.bad_time
    return replace(own, spacecraft=spacecraft, gti=gti).during(start, stop)
