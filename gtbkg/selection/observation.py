"""An observation: its events, the spacecraft's pointing, the good time and the cuts."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gtbkg.files.inputs import InputFile
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.selection.timeline import Timeline
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.checks import Checked

# Scales the sky's exposure at some directions, for a model's bins: see `supplied_exposure`.
ExposureScale = Callable[[Model, Array, float], Array]
# More good time than this (s) is some ten orbits, over which the errors of coarser steps average out.
_LONG = 50_000.0


@dataclass(frozen=True)
class ExposureFiles(Checked):
    """Products of gtltcube and gtexpcube2 to take the sky's exposure from, if any."""

    expcube: InputFile | None = None
    bexpmap: InputFile | None = None

    def __bool__(self) -> bool:
        return bool(self.expcube or self.bexpmap)


@dataclass(frozen=True, eq=False)
class Observation:
    """Which events are analysed, and how the LAT was pointing when it took them.

    Attributes
    ----------
    spacecraft : Spacecraft
        The rows of the FT2 that cover the good time.
    gti : Gti
        The good time, in MET.
    intervals : Bins
        The time bins, in MET.
    cuts : Cuts
    events : Events or None
        The FT1 files, if they hold every event that passes the cuts.
    ft2 : Ft2
        The spacecraft files, from which other times can be read.
    left_out : Gti
        The bad time that a fit or a search has taken from the good time.
    exposure_scale : callable or None
        Set when `expcube` or `bexpmap` supplies the sky's exposure.
    """

    spacecraft: Spacecraft
    gti: Gti
    intervals: Bins
    cuts: Cuts
    events: Events | None = field(default=None, compare=False)
    ft2: Ft2 = field(default_factory=list, compare=False)
    left_out: Gti = Gti.union(0, 0)
    exposure_scale: ExposureScale | None = None

    def during(self, start: float, stop: float) -> "Observation":
        """Return the part between two METs, as one interval."""
        interval = Bins.from_edges(np.array([start, stop]))
        return replace(self, gti=self.gti & Gti.union(start, stop), intervals=interval)

    @property
    def is_long(self) -> bool:
        """Whether it has so many orbits that an unbinned analysis takes its faster forms."""
        return self.gti.duration > _LONG

    @cached_property
    def _timelines(self) -> dict[float, Timeline]:
        return {}

    def timeline(self, step: float) -> Timeline:
        """Return time samples over the good time, at most `step` degrees of motion apart."""
        if step not in self._timelines:
            self._timelines[step] = Timeline.build(self.spacecraft, self.gti, step, self.intervals)
        return self._timelines[step]

    def angle_cuts(self, cell_size: float) -> AngleCuts:
        """Return the zenith and theta cuts, for directions sampled `cell_size` degrees apart."""
        return AngleCuts(cell_size, self.cuts.zenith, self.cuts.theta)

    def livetime(self) -> Array:
        """Return each interval's livetime in seconds, which is gtbin's EXPOSURE."""
        if self.is_long:
            return self._summed_by_rows(self.spacecraft.live_fraction)
        timeline = self._any_timeline()
        return timeline.summed(timeline.livetime, self.intervals)

    def mean_mcilwain_l(self) -> Array:
        """Return each interval's McIlwain L, averaged over its livetime; 0 if it has none."""
        if self.is_long:
            weighted = self.spacecraft.live_fraction * self.spacecraft.pointing.mcilwain_l
            return ratio(self._summed_by_rows(weighted), self.livetime())
        timeline = self._any_timeline()
        weighted = timeline.at_pieces(timeline.nodes.mcilwain_l) * timeline.livetime
        return ratio(timeline.summed(weighted, self.intervals), self.livetime())

    def _summed_by_rows(self, rates: Array) -> Array:
        """The integral over each interval's good time of a rate that is steady in each row of the FT2.

        It needs no timeline, which for a long observation takes much time and memory.
        """
        start, stop, elapsed = self.spacecraft.start, self.spacecraft.stop, self.gti.elapsed
        ends = np.array([self.intervals.low, self.intervals.high])
        row = self.spacecraft.row_at(ends)
        left = elapsed(stop[row]) - elapsed(np.clip(ends, start[row], stop[row]))
        running = np.cumsum(rates * (elapsed(stop) - elapsed(start)))[row] - left * rates[row]
        return np.where(np.diff(elapsed(ends), axis=0) > 0, np.diff(running, axis=0), 0)[0]

    def _any_timeline(self) -> Timeline:
        return next(iter(self._timelines.values()), None) or self.timeline(180.0)
