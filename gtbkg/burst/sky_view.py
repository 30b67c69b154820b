"""The sky round a source that has been analysed: when it is best seen, and its TS map."""

from dataclasses import replace

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.burst.sun_centroid import SunCentroid
from gtbkg.dataset.tabulation import search_events
from gtbkg.estimators.intervals import SourceFitter, locate_source
from gtbkg.estimators.position import Location
from gtbkg.search.bright_sources import without_crowding
from gtbkg.search.maps import TsMap
from gtbkg.sky.circle import Circle
from gtbkg.sky.solar_disc import helioprojective
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.ranges import Range

# Round a fixed position, the map shows this radius (degrees).
SHOWN = 3.0
# The Sun moves by its own radius in this time (s).
_SUN_STILL = 6 * 3600.0


def mapped_time(analysis: Analysis) -> tuple[Range, Array]:
    """Return the METs that maps show, and the source's J2000 unit vector in their middle.

    That is the best window. A map of a source that moves would be smeared over a long one, so that has
    its peak block. Its position is that at the mean time of its photons.
    """
    found = analysis.best
    track = analysis.fitter.track
    if not track.speed:
        return found.span, analysis.position.direction
    in_view = analysis.visibility.in_view
    if np.ptp(in_view.seen_part(found.span)) > _SUN_STILL:
        found = analysis.peak or found
    span = in_view.seen_part(found.span)
    weights = analysis.probability[found.rows]
    times = analysis.dataset.photons.points.time[found.rows]
    return span, track.at(
        np.atleast_1d(ratio(weights @ times, weights.sum(), float(np.mean(span))))
    )[0]


def ts_map(analysis: Analysis) -> TsMap | None:
    """Return the search's TS map, or else one around the source in `mapped_time`; None with no good time."""
    dataset = analysis.dataset
    if analysis.circle:
        return analysis.circle.ts_map
    if not len(dataset.observation.gti):
        return None
    span, position = mapped_time(analysis)
    field = (
        analysis.best
        if span == analysis.best.span
        else analysis.fitter.fit(span, analysis.criteria)
    ).field
    events = search_events(dataset, dataset.roi.radius, analysis.criteria.ulindex)
    events = without_crowding(events[field.rows].over(field.rate_under_target))
    return TsMap.of(events, Circle.around(position, SHOWN), *span, position[None])


def photon_centre(analysis: Analysis) -> Location:
    """Return the likelihood of a detection's position, even if it was analysed at a fixed one."""
    if location := analysis.location:
        return location
    if analysis.centroid:
        return analysis.centroid.location
    span, position = mapped_time(analysis)
    rad = analysis.dataset.roi.radius
    fitter = SourceFitter.around(
        analysis.dataset, position, span, rad, analysis.fitter.finder.known
    )
    found = fitter.fit(span, replace(analysis.criteria, tsmin=0))
    return locate_source(fitter, found, rad, analysis.criteria, Circle.around(position, SHOWN))


def sun_centroid(analysis: Analysis) -> SunCentroid | None:
    """Return where the detected Sun's photons centre, unless it moved too far meanwhile."""
    if not (analysis.fitter.track.speed and analysis.is_detected):
        return None
    span, sun = mapped_time(analysis)
    if np.ptp(span) > _SUN_STILL or (location := photon_centre(analysis)).is_beyond_irfs:
        return None
    return SunCentroid(location, span, *helioprojective(location.position, sun))
