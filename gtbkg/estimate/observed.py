"""Counting the events of a selection."""

import numpy as np

from gtbkg.arrays import Array
from gtbkg.lat.binned import CountsMap
from gtbkg.lat.events import EventTable
from gtbkg.selection.selection import Selection


def observed_counts(selection: Selection) -> Array | None:
    """Counts of shape (intervals, channels), from the gtbin product or else the FT1."""
    observation, template = selection.observation, selection.template
    if template is not None and selection.mirrors_spectrum:
        return template.counts.astype(int)
    if isinstance(template, CountsMap) and selection.matches_template:
        return template.counts.sum(axis=1)[None].astype(int)
    if selection.events is None:
        return None

    events = selection.events.select(observation.cuts, observation.gti)
    if selection.pixels is not None and len(events):
        events = events[selection.pixels.locate(events.directions) >= 0]
    counts = np.zeros((len(observation.intervals), len(selection.channels)), int)
    for region, channels in selection.rois.groups:
        # A plain circle is among the cuts, which the events have passed already.
        is_cut = selection.rois.algorithm == "CIRCLE"
        inside = events if is_cut else events[region.contains(events.directions)]
        counts[:, channels] = _binned(inside, selection, channels)
    return counts


def observed_map(selection: Selection) -> Array:
    """Counts of shape (channels, pixels), for a selection that `observed_counts` has counts for."""
    if isinstance(selection.template, CountsMap) and selection.matches_template:
        return selection.template.counts
    assert selection.events is not None and selection.pixels is not None
    events = selection.events.select(selection.observation.cuts, selection.observation.gti)
    directions, channels = events.directions, selection.channels
    pixel = selection.pixels.locate(directions)
    counts = np.zeros((len(channels), selection.pixels.size))
    for region, numbers in selection.rois.groups:
        inside = region.contains(directions) & (pixel >= 0)
        for n in numbers:
            chosen = (
                inside & (events.energy >= channels.low[n]) & (events.energy < channels.high[n])
            )
            counts[n] = np.bincount(pixel[chosen], minlength=counts.shape[1])
    return counts


def _binned(events: EventTable, selection: Selection, channels: Array) -> Array:
    by_energy = np.argsort(events.energy)
    energy, time = events.energy[by_energy], events.time[by_energy]
    bins = selection.channels[channels]
    intervals = selection.observation.intervals
    ranges = zip(np.searchsorted(energy, bins.low), np.searchsorted(energy, bins.high), strict=True)
    return np.transpose([intervals.count(time[first:last]) for first, last in ranges])
