"""Finding a burst in its error circle and among time windows, and the limit if there is none."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.dataset.background_map import BackgroundMap
from gtbkg.dataset.dataset import Dataset
from gtbkg.dataset.tabulation import background_map, search_events
from gtbkg.errors import warn
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult
from gtbkg.estimators.intervals import IntervalFit, SourceFitter
from gtbkg.estimators.neighbours.finder import NeighbourFinder
from gtbkg.lat.bins import Bins
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.bright_sources import downsample_bright_source
from gtbkg.search.candidate import Candidate
from gtbkg.search.driver import search
from gtbkg.search.limits import RegionLimit, region_limit
from gtbkg.search.mapped_field import MappedField, map_finder
from gtbkg.search.maps import TsMap
from gtbkg.search.prior import ErrorCircle
from gtbkg.search.windows import Windows
from gtbkg.selection.known_sources import targets_near
from gtbkg.sky.frames import lon_lat, separation
from gtbkg.sources.track import FixedPosition
from gtbkg.stats.likelihood import SourceLikelihood
from gtbkg.stats.measurement import Measurement
from gtbkg.utils.memo import remembered
from gtbkg.utils.ranges import Range

# The search reaches so many times locerr, but no further than this (degrees).
_SEARCH_SIGMAS, _WIDEST_SEARCH = 3.0, 60.0


def search_radius(locerr: float) -> float:
    """Return the radius that is searched round a position with this 1σ error, both in degrees."""
    return min(_SEARCH_SIGMAS * locerr, _WIDEST_SEARCH)


def search_time(dataset: Dataset, windows: Windows, rad: float, criteria: Criteria) -> Candidate:
    """Return the best time window for a source at the ROI's centre."""
    position = FixedPosition(*dataset.selection.rois.centre)
    found = search(dataset, position, windows, rad, criteria, only_best=True)
    return found[0] if found else Candidate(position.ra, position.dec, dataset.span, dataset.span)


@dataclass(frozen=True, eq=False)
class CircleSearch:
    """A search of an error circle over some `windows`, and its best `candidate`.

    The `finder`'s dataset holds the circle and an ROI beyond it, and has these `events`.
    """

    finder: NeighbourFinder
    events: SearchEvents
    background: BackgroundMap
    prior: ErrorCircle
    windows: Windows
    candidate: Candidate

    @classmethod
    def of(
        cls, dataset: Dataset, prior: ErrorCircle, windows: Windows, rad: float, criteria: Criteria
    ) -> CircleSearch:
        """Search the positions and the windows, with an ROI of `rad` degrees around each position."""
        circle = prior.circle
        wide = dataset.recentred(
            FixedPosition(circle.ra, circle.dec), min(circle.radius + rad, 180)
        )
        # The circle's centre may lie outside the file.
        ra, dec = lon_lat(wide.observation.cuts.roi.kept_inside(circle.centre[None])[0])
        found = search(wide, prior, windows, rad, criteria, only_best=True)
        candidate = found[0] if found else Candidate(float(ra), float(dec), wide.span, wide.span)
        events = search_events(wide, rad, criteria.ulindex)
        held = targets_near(wide.selection, candidate.track.direction).tolist()
        finder = map_finder(wide, [candidate], held)
        return cls(finder, events, background_map(wide, events), prior, windows, candidate)

    @cached_property
    def ts_map(self) -> TsMap:
        """The TS of a source anywhere in the circle, in the candidate's window."""
        peak = self.candidate.peak
        span = peak.span if peak else self.candidate.span
        peaks = (
            np.array([self.candidate.track.direction, peak.position]) if peak else np.zeros((0, 3))
        )
        events = downsample_bright_source(self._field(span).events, peak, self.windows)
        return TsMap.of(events, self.prior.circle, *span, peaks)

    def limit(self, span: Range, level: float) -> RegionLimit:
        """Return the limit on a source anywhere in the circle between two METs, at this confidence."""

        def work() -> RegionLimit:
            field = self._field(span)
            return region_limit(field.events, field.background, self.prior, level)

        return remembered(self, (span, level), work)

    def with_limit(self, found: IntervalFit, level: float) -> IntervalFit:
        """Return the fit with the circle's limit in place of any at its one position."""
        if np.isnan(found.fit.flux_ul) or np.isnan(limit := self.limit(found.span, level).flux):
            return found
        return found.changed(flux_ul=limit)

    def warn_if_at_the_edge(self) -> None:
        """Warn of a detection that may lie outside the circle that was searched."""
        circle = self.prior.circle
        away = separation(self.candidate.track.direction, circle.centre)
        if self.candidate.is_detected and away > 0.98 * circle.radius:
            warn(
                f"The best position is at or beyond the edge of the {circle.radius:g}° that were "
                "searched. Check ra and dec, or raise locerr."
            )

    def _field(self, span: Range) -> MappedField:
        # A detection just outside the circle is the target too.
        circle = self.prior.circle
        away = (
            separation(self.candidate.track.direction, circle.centre) * self.candidate.is_detected
        )
        searched = ErrorCircle(replace(circle, radius=max(circle.radius, away + 0.5)), 1000.0)
        return MappedField.of(self.finder, self.events, self.background, span, searched)


def fit_windows(fitter: SourceFitter, windows: Bins, index: float) -> list[IntervalFit]:
    """Return TS and the flux at one photon index in each window, while the source is in view."""
    history = fitter.response.history
    spans = [
        history.in_view.seen_part(Range(*ends))
        for ends in zip(windows.low, windows.high, strict=True)
    ]
    weights = fitter.dataset.power_law.with_index(index)

    def fit(likelihood: SourceLikelihood) -> FitResult:
        ts, flux = likelihood.fitted_flux(weights)
        return FitResult(ts, flux=Measurement(flux))

    return fitter.each_interval(
        fitter.dataset.predicted(Bins(*np.transpose(spans))), fit, only_known=True
    )
