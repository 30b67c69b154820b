"""Finding a burst in its error circle and among time windows, and the limit if there is none."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.dataset.background_map import BackgroundMap
from gtbkg.dataset.dataset import Dataset
from gtbkg.dataset.tabulation import background_map, search_field
from gtbkg.errors import warn
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.position import Location
from gtbkg.lat.bins import Bins
from gtbkg.response.exact import FitResults, PointResponse
from gtbkg.response.tabulated import Field
from gtbkg.search.candidate import WindowFit, kept_inside, while_in_view
from gtbkg.search.limits import RegionLimit, region_limit
from gtbkg.search.maps import TsMap
from gtbkg.search.peaks import Search, thinned_round
from gtbkg.search.prior import ErrorCircle
from gtbkg.search.windows import Windows
from gtbkg.sky.frames import separation
from gtbkg.sources.track import FixedPosition
from gtbkg.utils.arrays import Array
from gtbkg.utils.progress import progress

# The search reaches so many times locerr, but no further than this (degrees).
_SEARCH_SIGMAS, _WIDEST_SEARCH = 3.0, 60.0


@dataclass(frozen=True, eq=False)
class SearchResult:
    """`significance` is in sigmas after the trials. `windows` has the best of each duration, best first.

    A search of positions has a `ts_map` of the best window, and a `location` if it `is_detected`.
    """

    position: FixedPosition
    is_detected: bool
    significance: float
    windows: Bins
    location: Location | None = None
    ts_map: TsMap | None = None


@dataclass(frozen=True, eq=False)
class CircleLimits:
    """What sets upper limits on a source anywhere in an error circle, at the confidence `level`."""

    field: Field
    background: BackgroundMap
    prior: ErrorCircle
    level: float

    @cached_property
    def _known(self) -> dict[tuple[float, float], RegionLimit]:
        return {}

    def during(self, start: float, stop: float) -> RegionLimit:
        """Return the limit between two METs."""
        if (start, stop) not in self._known:
            field, background = self.field.during(start, stop), self.background.during(start, stop)
            self._known[start, stop] = region_limit(field, background, self.prior, self.level)
        return self._known[start, stop]

    def applied_to(self, results: FitResults, shows_progress: bool = False) -> FitResults:
        """Return the fits with the circle's limit in place of each limit at their one position."""
        fits, intervals = list(results.fits), results.intervals
        rows = [n for n, fit in enumerate(fits) if np.isfinite(fit.flux_ul)]
        for n in progress(rows, "Setting limits", shows_progress, "interval"):
            limit = self.during(intervals.low[n], intervals.high[n]).flux
            fits[n] = replace(fits[n], flux_ul=limit) if np.isfinite(limit) else fits[n]
        return replace(results, fits=fits)


def search_radius(locerr: float) -> float:
    """Return the radius that is searched round a position with this 1σ error, both in degrees."""
    return min(_SEARCH_SIGMAS * locerr, _WIDEST_SEARCH)


def search_time(
    dataset: Dataset, position: FixedPosition, windows: Windows, rad: float, criteria: Criteria
) -> SearchResult:
    """Return the best time window for a source at a fixed position."""
    response = dataset.response(position)
    field = search_field(dataset, dataset.background, rad, criteria.ulindex)
    candidate = next(Search(field, windows, response.position).candidates(), None)
    if candidate is None:
        return SearchResult(position, False, 0.0, windows.from_trigger())
    results = response.fitted(dataset.predicted(candidate.window), replace(criteria, tsmin=0))
    significance = WindowFit(dataset, response, results).chance(candidate)[0]
    is_detected = criteria.detects(results.fits[0].ts, significance)
    return SearchResult(position, is_detected, significance, candidate.windows)


def search_circle(
    dataset: Dataset, prior: ErrorCircle, windows: Windows, rad: float, criteria: Criteria
) -> tuple[SearchResult, CircleLimits | None]:
    """Return the best position and window; and, without a detection, what sets the circle's limits."""
    circle, centre = prior.circle, FixedPosition(prior.circle.ra, prior.circle.dec)
    wide = dataset.round(centre, min(circle.radius + rad, 180))
    field = search_field(wide, wide.background, rad, criteria.ulindex)
    candidate = next(Search(field, windows, prior).candidates(), None)
    field = thinned_round(field, windows, candidate)
    if candidate is None:
        ts_map = TsMap.of(field, circle, windows.start, windows.stop, np.zeros((0, 3)))
        # The circle's centre may lie outside the file.
        centre = FixedPosition.towards(
            kept_inside(wide.selection.observation.cuts.roi, circle.centre[None])[0]
        )
        result = SearchResult(centre, False, 0.0, windows.from_trigger(), None, ts_map)
    else:
        found = WindowFit.of(dataset, candidate.position, candidate.window, rad, criteria)
        significance, location = found.chance(candidate)[0], None
        if criteria.detects(found.fit.ts, significance):
            # A burst just outside the circle is still placed where it is.
            location = found.located(rad, criteria, replace(circle, radius=circle.radius + rad / 4))
        best = location.position if location else candidate.position
        peaks = np.array([best, candidate.position])
        ts_map = TsMap.of(field, circle, candidate.start, candidate.stop, peaks)
        position = FixedPosition.towards(best)
        result = SearchResult(
            position, bool(location), significance, candidate.windows, location, ts_map
        )
    if result.is_detected:
        return result, None
    return result, CircleLimits(field, background_map(wide, field), prior, criteria.cl)


def warn_if_at_the_edge(search: SearchResult) -> None:
    """Warn of a detection that may lie outside the circle that was searched."""
    if not (search.location and search.ts_map):
        return
    circle = search.ts_map.circle
    if separation(search.location.position, circle.centre) > 0.98 * circle.radius:
        warn(
            f"The best position is at or beyond the edge of the {circle.radius:g}° that were "
            "searched. Check ra and dec, or raise locerr."
        )


@dataclass(frozen=True, eq=False)
class WindowFits:
    """For each window: the events seen, the background's counts, and TS and flux at one photon index."""

    intervals: Bins
    observed: Array
    background: Array
    ts: Array
    flux: Array

    @classmethod
    def of(
        cls, dataset: Dataset, response: PointResponse, windows: Bins, index: float
    ) -> WindowFits:
        """Fit the flux in each window, from its first to its last moment in view."""
        intervals = while_in_view(windows, response.history.in_view)
        likelihoods = response.likelihoods(dataset.predicted(intervals))
        spectrum = dataset.power_laws.weights(index)
        ts, flux = np.transpose([one.fitted_flux(spectrum) for one in likelihoods])
        background = np.array([one.background.counts for one in likelihoods])
        return cls(intervals, np.array([len(one) for one in likelihoods]), background, ts, flux)
