"""What the analysis of a burst found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.burst.burst_search import SearchResult, WindowFits
from gtbkg.burst.centring import Offset
from gtbkg.burst.visibility import Visibility
from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.decay import Decay
from gtbkg.estimators.flux import Flag
from gtbkg.estimators.sed import SedPoint
from gtbkg.estimators.variability import Variability
from gtbkg.lat.gti import Gti
from gtbkg.response.exact import FitResults, PointResponse
from gtbkg.search.limits import RegionLimit
from gtbkg.sources.association import Association
from gtbkg.sources.track import FixedPosition
from gtbkg.utils.arrays import Array

# A photon counts as the burst's above this probability.
LIKELY = 0.9
# The peak is the block whose flux is highest when lowered by this many times its error.
_PEAK_SIGMAS = 2.0


@dataclass(frozen=True, eq=False)
class Analysis:
    """`whole` has one interval, the whole time. `prediction` is that of the user's `intervals`.

    `response` is the `dataset`'s to a source at the given position, or at the one that was found.

    `probability` is each photon's of being the source's. `offset` is None unless the photons centre
    away from a fixed position.

    `best` has one interval: the most significant of the `windows`, or the whole time where those were
    not searched. `circle_limit` is the whole time's, after a search of positions that found nothing.
    The `sed` is that of the `headline` interval. Only a named source has its `variability` tested.
    """

    dataset: Dataset
    response: PointResponse
    criteria: Criteria
    prediction: Prediction
    whole: FitResults
    best: FitResults
    intervals: FitResults
    blocks: FitResults
    probability: Array
    search: SearchResult | None
    windows: WindowFits | None
    circle_limit: RegionLimit | None
    visibility: Visibility
    association: Association | None
    offset: Offset | None
    sed: Sequence[SedPoint] = ()
    decay: Decay | None = None
    redshift: float | None = None
    variability: Variability | None = None

    @property
    def position(self) -> FixedPosition:
        """Where the source was fitted; for one that moves, in the middle of the time."""
        track = self.response.track
        return (
            track
            if isinstance(track, FixedPosition)
            else FixedPosition.towards(self.response.position)
        )

    @property
    def is_detected(self) -> bool:
        return self.search.is_detected if self.search else self.whole.fits[0].is_detection

    @property
    def headline(self) -> FitResults:
        """The interval whose numbers are quoted: the best window of a detection, else the whole time."""
        return self.best if self.is_detected else self.whole

    @property
    def peak(self) -> int | None:
        """The row of the brightest detected block, or None if there is none or only one block."""
        fits = self.blocks.fits
        detected = [n for n, fit in enumerate(fits) if fit.is_detection and len(fits) > 1]
        return max(
            detected, key=lambda n: fits[n].flux - _PEAK_SIGMAS * fits[n].flux_err, default=None
        )

    @property
    def likely(self) -> Array:
        """The rows of the photons that are the burst's: likely ones, in blocks that are detected."""
        is_counted = np.zeros(len(self.probability), bool)
        for rows, fit in zip(self.blocks.rows, self.blocks.fits, strict=True):
            is_counted[rows] = fit.is_detection and self.is_detected
        return np.flatnonzero(is_counted & (self.probability > LIKELY))

    @property
    def flare_time(self) -> Gti:
        """The time in view whose DATA_QUAL marks a solar flare."""
        return self.dataset.selection.observation.spacecraft.flare_time & self.visibility.in_view

    def flags(self, results: FitResults) -> list[Flag]:
        """Return each interval's FLAG, which is the gravest of those that apply."""
        bad_time, intervals = self.flare_time, results.intervals
        is_bad = bad_time.elapsed(intervals.high) > bad_time.elapsed(intervals.low)
        flags = []
        for fit, has_bad_time in zip(results.fits, is_bad, strict=True):
            if not fit.is_measured:
                flags.append(fit.flag)
            elif self.offset and fit.is_detection:
                flags.append(Flag.OFF_CENTRE)
            else:
                flags.append(Flag.BAD_TIME if has_bad_time else fit.flag)
        return flags
