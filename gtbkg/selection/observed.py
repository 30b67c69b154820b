"""Counting the events of a selection."""

import numpy as np

from gtbkg.errors import InputError
from gtbkg.lat.binned import CountsMap
from gtbkg.lat.events import EventTable
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array

# The share of events that rounding at the edge of a cut or a bin could put on its other side,
# and the least number of them.
_ROUNDING, _FEWEST_ROUNDED = 1e-3, 2


def observed_counts(selection: Selection) -> Array | None:
    """Return counts of shape (intervals, channels), from the gtbin product or else the FT1."""
    binned = _gtbin_counts(selection)
    return _event_counts(selection) if binned is None else binned


def check_gtbin_agrees(selection: Selection) -> None:
    """Raise if the gtbin product's total is not that of the FT1's events in the same bins."""
    binned = _gtbin_counts(selection)
    counted = None if binned is None else _event_counts(selection)
    if binned is None or counted is None:
        return
    assert selection.gtbin_product and selection.observation.events
    if abs(binned.sum() - counted.sum()) > max(_ROUNDING * counted.sum(), _FEWEST_ROUNDED):
        raise InputError(
            f"{selection.gtbin_product.file} holds {binned.sum():,} counts, but "
            f"{selection.observation.events.name} "
            f"has {counted.sum():,} events in the same bins and cuts. Run gtbin again on this "
            "FT1, or give the FT1 that it was run on."
        )


def _gtbin_counts(selection: Selection) -> Array | None:
    gtbin_product = selection.gtbin_product
    if gtbin_product is not None and selection.matches_phafile:
        return gtbin_product.counts.astype(int)
    if isinstance(gtbin_product, CountsMap) and selection.has_gtbins_events:
        return gtbin_product.counts.sum(axis=1)[None].astype(int)
    return None


def _event_counts(selection: Selection) -> Array | None:
    if selection.observation.events is None:
        return None

    observation = selection.observation
    events = selection.observation.events.select(observation.cuts, observation.gti)
    if selection.pixels is not None and len(events):
        events = events[selection.pixels.locate(events.directions) >= 0]
    counts = np.zeros((len(observation.intervals), len(selection.channels)), int)
    for region, channels in selection.rois.groups:
        # A plain circle is among the cuts, which the events have passed already.
        is_cut = selection.rois.roialg == "CIRCLE"
        inside = events if is_cut else events[region.contains(events.directions)]
        counts[:, channels] = _binned(inside, selection, channels)
    return counts


def observed_map(selection: Selection) -> Array:
    """Return the observed counts in a map, with shape (channels, pixels).

    They come from `cmap`, or else from the FT1. The selection must have one of the two.
    """
    if isinstance(selection.gtbin_product, CountsMap) and selection.has_gtbins_events:
        return selection.gtbin_product.counts
    assert selection.observation.events is not None and selection.pixels is not None
    events = selection.observation.events.select(
        selection.observation.cuts, selection.observation.gti
    )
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
