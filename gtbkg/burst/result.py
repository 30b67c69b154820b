"""What the analysis of a burst found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.burst.visibility import Visibility
from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.decay import Decay
from gtbkg.estimators.flux import Flag
from gtbkg.estimators.intervals import IntervalFit, SourceFitter
from gtbkg.estimators.neighbours.listing import ListedSource
from gtbkg.estimators.position import Location
from gtbkg.estimators.sed import SedPoint
from gtbkg.estimators.variability import Variability
from gtbkg.lat.gti import Gti
from gtbkg.search.candidate import Candidate
from gtbkg.search.limits import RegionLimit
from gtbkg.search.maps import TsMap
from gtbkg.selection.selection import Selection
from gtbkg.sources.association import Association
from gtbkg.sources.track import FixedPosition
from gtbkg.utils.arrays import Array

# A photon counts as the burst's above this probability.
LIKELY = 0.9
# The peak is the block whose flux is highest when lowered by this many times its error.
_PEAK_SIGMAS = 2.0


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that gtbkgburst found.

    Attributes
    ----------
    fitter : SourceFitter
        The dataset, and the track that was given or the position that was found.
    prediction : Prediction
        The background of the user's intervals.
    whole, best : IntervalFit
        The whole time, and the most significant of the `windows`, or the whole time without those.
    intervals, blocks, windows : list of IntervalFit
        The user's intervals, the Bayesian blocks, and the best window of each duration.
    probability : array (event,)
        The probability that each photon comes from the source.
    candidate : Candidate or None
        The verdict of any search in position or time.
    ts_map, circle_limit : TsMap, RegionLimit
        After a search of positions: its map, and the whole time's limit if it found nothing.
    given : FixedPosition or None
        The position that was typed, if the source was found a little away from it and fitted there.
    sources : list of ListedSource
        The other sources that were fitted, and the known one at the position.
    sed : list of SedPoint
        That of the `headline` interval.
    variability : Variability or None
        Only a named source's is tested.
    """

    fitter: SourceFitter
    criteria: Criteria
    prediction: Prediction
    whole: IntervalFit
    best: IntervalFit
    intervals: list[IntervalFit]
    blocks: list[IntervalFit]
    probability: Array
    visibility: Visibility
    candidate: Candidate | None = None
    ts_map: TsMap | None = None
    circle_limit: RegionLimit | None = None
    windows: Sequence[IntervalFit] = ()
    association: Association | None = None
    given: FixedPosition | None = None
    sources: Sequence[ListedSource] = ()
    sed: Sequence[SedPoint] = ()
    decay: Decay | None = None
    redshift: float | None = None
    variability: Variability | None = None

    @property
    def dataset(self) -> Dataset:
        return self.fitter.dataset

    @property
    def selection(self) -> Selection:
        return self.dataset.selection

    @property
    def position(self) -> FixedPosition:
        """Where the source was fitted; for one that moves, in the middle of the time."""
        if isinstance(self.fitter.track, FixedPosition):
            return self.fitter.track
        return FixedPosition.towards(self.fitter.response.position)

    @property
    def location(self) -> Location | None:
        """The likelihood of the position, if that was fitted."""
        return self.candidate.location if self.candidate else None

    @property
    def is_detected(self) -> bool:
        return self.candidate.is_detected if self.candidate else self.whole.fit.is_detection

    @property
    def headline(self) -> IntervalFit:
        """The interval whose numbers are quoted: the best window of a detection, else the whole time."""
        return self.best if self.is_detected else self.whole

    @property
    def fits(self) -> list[IntervalFit]:
        """The `headline`, the whole time, the best window, the intervals and the blocks, each once."""
        return list(
            dict.fromkeys([self.headline, self.whole, self.best, *self.intervals, *self.blocks])
        )

    @property
    def photons_centre(self) -> Array | None:
        """The unit vector at which the source's photons centre, if that is clearly not its position."""
        moved = [one for one in self.fits if one.centre is not None]
        return max(moved, key=lambda one: one.fit.ts).centre if moved else None

    @property
    def peak(self) -> IntervalFit | None:
        """The brightest detected block, or None if there is none or only one block."""
        if len(self.blocks) < 2:
            return None
        return max(
            (block for block in self.blocks if block.fit.is_detection),
            key=lambda block: block.fit.flux.value - _PEAK_SIGMAS * block.fit.flux.error,
            default=None,
        )

    @property
    def likely(self) -> Array:
        """The rows of the photons that are the burst's: likely ones, in blocks that are detected."""
        is_counted = np.zeros(len(self.probability), bool)
        for block in self.blocks:
            is_counted[block.rows] = block.fit.is_detection and self.is_detected
        return np.flatnonzero(is_counted & (self.probability > LIKELY))

    @cached_property
    def flare_time(self) -> Gti:
        """The time in view whose DATA_QUAL marks a solar flare."""
        return self.dataset.observation.spacecraft.flare_time & self.visibility.in_view

    def flag(self, found: IntervalFit) -> Flag:
        """Return an interval's FLAG, which is the gravest of those that apply."""
        if not found.fit.is_measured:
            return found.fit.flag
        if found.field.is_confused:
            return Flag.CONFUSED
        if np.ptp(self.flare_time.elapsed(np.array(found.span))) > 0:
            return Flag.BAD_TIME
        return found.fit.flag

    def with_fits(self, change: Callable[[list[IntervalFit]], list[IntervalFit]]) -> Analysis:
        """Return the analysis with its fits changed. One that stands in several places is changed once."""
        changed = dict(zip(self.fits, change(self.fits), strict=True))
        return replace(
            self,
            whole=changed[self.whole],
            best=changed[self.best],
            intervals=[changed[one] for one in self.intervals],
            blocks=[changed[one] for one in self.blocks],
        )
