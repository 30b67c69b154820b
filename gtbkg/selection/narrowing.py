"""A selection in another circle, or in other intervals."""

from dataclasses import replace

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.selection.rois import ChannelRois
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle, with_circle
from gtbkg.sky.region import Region


def in_circle(selection: Selection, circle: Circle) -> Selection:
    """Return the same selection in another circle, as far as its file reaches."""
    events = selection.observation.events
    assert events is not None
    cuts = replace(selection.observation.cuts, circles=with_circle(events.cuts.circles, circle))
    groups = [(Region.of_circles(*cuts.circles), np.arange(len(selection.channels)))]
    radii = np.full(len(selection.channels), circle.radius)
    return replace(
        selection,
        observation=replace(selection.observation, cuts=cuts, events=replace(events, asked=cuts)),
        rois=ChannelRois("CIRCLE", groups, (circle.ra, circle.dec), radii),
    )


def in_intervals(selection: Selection, intervals: Bins | None = None) -> Selection:
    """Return the selection with other intervals (MET); by default one, which spans all of its own."""
    whole = Bins.from_edges(np.array(selection.observation.intervals.span))
    return replace(
        selection, observation=replace(selection.observation, intervals=intervals or whole)
    )
