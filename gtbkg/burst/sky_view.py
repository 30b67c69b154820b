"""The sky round a source that has been analysed: when it is best seen, and its TS map."""

from dataclasses import replace

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.dataset.tabulation import search_events
from gtbkg.estimators.intervals import SourceFitter, locate_source
from gtbkg.estimators.position import Location
from gtbkg.search.bright_sources import without_crowding
from gtbkg.search.maps import TsMap
from gtbkg.sky.circle import Circle
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# Round a fixed position, the map shows this radius (degrees).
SHOWN = 3.0


def mapped_time(analysis: Analysis) -> tuple[Range, Array]:
    """Return the METs that maps show, and the source's J2000 unit vector in their middle.

    That is the best window. A map of a source that moves would be smeared, so that has its peak block.
    """
    span = analysis.best.span
    track = analysis.fitter.track
    if track.speed:
        span = analysis.visibility.in_view.seen_part((analysis.peak or analysis.best).span)
    return span, track.at(np.mean(span, keepdims=True))[0]


def ts_map(analysis: Analysis) -> TsMap | None:
    """Return the search's TS map, or else one around the source in `mapped_time`; None with no good time."""
    dataset = analysis.dataset
    if analysis.ts_map or not len(dataset.observation.gti):
        return analysis.ts_map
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
    span, position = mapped_time(analysis)
    rad = analysis.dataset.roi.radius
    fitter = SourceFitter.around(
        analysis.dataset, position, span, rad, analysis.fitter.finder.known
    )
    found = fitter.fit(span, replace(analysis.criteria, tsmin=0))
    return locate_source(fitter, found, rad, analysis.criteria, Circle.around(position, SHOWN))
