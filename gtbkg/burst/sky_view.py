"""The sky round a source that has been analysed: when it is best seen, and its TS map."""

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.dataset.tabulation import search_field
from gtbkg.lat.bins import Bins
from gtbkg.search.bright_sources import without_crowding
from gtbkg.search.candidate import while_in_view
from gtbkg.search.maps import TsMap
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import lon_lat
from gtbkg.utils.arrays import Array

# Round a fixed position, the map shows this radius (degrees).
SHOWN = 3.0


def mapped_time(analysis: Analysis) -> tuple[Bins, Array]:
    """Return the interval (MET) that maps show, and the source's J2000 unit vector in its middle.

    It is the best window. A map of a source that moves would be smeared, so that has its peak block.
    """
    window, track = analysis.best.intervals, analysis.response.track
    if track.speed:
        if (row := analysis.peak) is not None:
            window = analysis.blocks.intervals[row : row + 1]
        window = while_in_view(window, analysis.visibility.in_view)
    return window, track.at(np.mean(window.span, keepdims=True))[0]


def ts_map(analysis: Analysis) -> TsMap | None:
    """Return the search's TS map, or else one round the source in `mapped_time`; None with no good time."""
    dataset, search = analysis.dataset, analysis.search
    if search and search.ts_map:
        return search.ts_map
    if not len(dataset.selection.observation.gti):
        return None
    (window, position), rad = mapped_time(analysis), dataset.selection.rois.bounds().radius
    field = search_field(dataset, dataset.background, rad, analysis.criteria.ulindex)
    ra, dec = map(float, lon_lat(position))
    return TsMap.of(without_crowding(field), Circle(ra, dec, SHOWN), *window.span, position[None])
