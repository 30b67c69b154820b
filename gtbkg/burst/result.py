"""What the analysis of a burst found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.burst.burst_search import CircleSearch
from gtbkg.burst.sun_centroid import SunCentroid
from gtbkg.burst.visibility import Visibility
from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.criteria import LIKELY, Criteria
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
from gtbkg.selection.angles import angles_at
from gtbkg.selection.selection import Selection
from gtbkg.sources.association import Association
from gtbkg.sources.track import FixedPosition
from gtbkg.utils.arrays import Array, weighted_quantiles

# The peak is the block whose flux is highest when lowered by this many times its error.
PEAK_SIGMAS = 2.0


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
    given : FixedPosition
        The position that was typed or named.
    threshold : Criteria
        Those of an interval's detection, which are stricter after a search that found nothing.
    candidate, circle : Candidate, CircleSearch
        The verdict of any search in position or time, and any search of positions.
    is_mislocated : bool
        Whether the position was given as exact, and the source was found and fitted a little away.
    limits : list of IntervalFit
        The standard windows after a trigger.
    centroid : SunCentroid or None
        Where the Sun's photons centre.
    sources : list of ListedSource
        The other sources that were fitted, and the known one at the position.
    sed : list of SedPoint
        That of the `headline` interval.
    variability : Variability or None
        It is tested for a named source, and where there is no trigger.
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
    given: FixedPosition
    threshold: Criteria
    candidate: Candidate | None = None
    circle: CircleSearch | None = None
    windows: Sequence[IntervalFit] = ()
    association: Association | None = None
    is_mislocated: bool = False
    limits: Sequence[IntervalFit] = ()
    centroid: SunCentroid | None = None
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
    def circle_limit(self) -> RegionLimit | None:
        """The whole time's limit for a source anywhere in the circle, if a search found none there."""
        if self.location or not self.circle:
            return None
        return self.circle.limit(self.whole.span, self.criteria.cl)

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
        """The detected block whose flux less PEAK_SIGMAS errors is highest, if there are several blocks."""
        if len(self.blocks) < 2:
            return None
        return max(
            (block for block in self.blocks if block.fit.is_detection),
            key=lambda block: block.fit.flux.value - PEAK_SIGMAS * block.fit.flux.error,
            default=None,
        )

    @property
    def peak_is_brightest(self) -> bool:
        """Whether no block has a higher flux than the `peak`, as one of a few photons may."""
        peak = self.peak
        return not (peak and any(one.fit.flux.value > peak.fit.flux.value for one in self.blocks))

    @property
    def likely(self) -> Array:
        """The rows of the photons that are the burst's: likely ones, in blocks that are detected."""
        is_counted = np.zeros(len(self.probability), bool)
        for block in self.blocks:
            is_counted[block.rows] = block.fit.is_detection and self.is_detected
        return np.flatnonzero(is_counted & (self.probability > LIKELY))

    @property
    def nphot90(self) -> int:
        """The number of photons whose probability of being the source's is over LIKELY."""
        return int(np.sum(self.probability > LIKELY))

    @cached_property
    def photon_angles(self) -> Array | None:
        """The angles (degrees) from the boresight within which 5%, 50% and 95% of the quoted photons came."""
        rows = self.headline.rows
        if not (self.is_detected and self.probability[rows].any()):
            return None
        theta = np.degrees(np.arccos(self.dataset.photons.points.cos_theta[rows]))
        return weighted_quantiles(theta, self.probability[rows], 20)[[1, 10, 19]]

    @cached_property
    def trigger_angles(self) -> tuple[float, float] | None:
        """The given position's θ and zenith angle (degrees) at the trigger; None in a gap of the FT2."""
        track = self.fitter.track if self.fitter.track.speed else self.given
        time = self.dataset.trigtime
        return angles_at(self.selection.observation, track.at(np.array([time]))[0], time)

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
