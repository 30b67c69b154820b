"""Whether the photons of a detection at a fixed position really come from there."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.dataset.tabulation import search_events
from gtbkg.estimators.bayes_factor import fit_positions
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.intervals import IntervalFit, SourceFitter, locate_source
from gtbkg.estimators.position import Location
from gtbkg.search.bright_sources import without_crowding
from gtbkg.search.peaks import PeakFinder
from gtbkg.search.prior import ErrorCircle
from gtbkg.search.windows import Windows
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import lon_lat, separation
from gtbkg.sources.association import Association, association
from gtbkg.utils.dates import DAY

# Another position must raise TS by this much, which chance does once in 3,000 trials.
_LEAST_GAIN = 16.0
# It must also lie this many 90% radii away, and further (degrees) than the LAT's own systematics.
_RADII, _LEAST_OFFSET = 1.5, 0.15
# A source this far (degrees) outside the ROI can still fill it.
_BEYOND_ROI = 10.0
# The photons' centre is checked in an interval shorter than this (s), if one is a detection.
_LONGEST_CHECKED, _LONGEST_FOR_SUN = 3.0 * DAY, 0.25 * DAY
# A solar flare may lie this far (degrees) from the centre of the disc.
_FLARE_OFFSET = 0.3


@dataclass(frozen=True, eq=False)
class Offset:
    """Where the photons centre, `separation` degrees from the given position, and what is known there."""

    location: Location
    separation: float
    association: Association | None

    def describe(self) -> str:
        """Return a clause that says where the photons centre."""
        ra, dec = lon_lat(self.location.position)
        known = f", the position of {self.association.subject}" if self.association else ""
        return (
            f"the photons are centred {self.separation:.2g} deg away, at RA, Dec = {ra:.3f}, "
            f"{dec:.3f} +- {self.location.r68:.2g} deg{known}"
        )


def find_offset(
    fitter: SourceFitter, criteria: Criteria, detections: list[IntervalFit]
) -> Offset | None:
    """Return where the photons of the most significant detection centre, if not on the position."""
    if not detections:
        return None
    track = fitter.track
    in_view = fitter.response.history.in_view
    longest = _LONGEST_FOR_SUN if track.speed else _LONGEST_CHECKED
    found = max(
        detections, key=lambda one: (np.ptp(in_view.seen_part(one.span)) < longest, one.fit.ts)
    )
    seen = in_view.seen_part(found.span)
    given = track.at(np.mean(seen, keepdims=True))[0]
    dataset = fitter.dataset.during(*found.span)
    dataset.background = found.likelihood.background
    radius = dataset.roi.radius
    bounds = Circle.around(given, min(radius + _BEYOND_ROI, 60))
    events = without_crowding(search_events(dataset, radius, criteria.ulindex))
    anywhere = ErrorCircle(bounds, 10 * bounds.radius)
    peak = next(PeakFinder(events, Windows(*found.span, found.span.low), anywhere).peaks(), None)
    if peak is None or separation(peak.position, given) < _LEAST_OFFSET / 2:
        return None
    if peak.ts < fit_positions(events, given[None], *found.span).ts.max() + _LEAST_GAIN:
        return None
    there = SourceFitter.around(dataset, peak.position, found.span, radius)
    location = locate_source(
        there, there.fit(found.span, replace(criteria, tsmin=0)), radius, criteria, bounds
    )
    away = float(separation(location.position, given))
    allowed = _FLARE_OFFSET + track.speed * np.ptp(seen) / DAY / 2 if track.speed else 0.0
    if away < max(_LEAST_OFFSET, _RADII * location.r90, allowed + location.r90):
        return None
    known = association(dataset.selection, location.position, location.r90, found.fit.flux.value)
    return Offset(location, away, known)
