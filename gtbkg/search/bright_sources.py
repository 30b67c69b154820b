"""Keeping a bright source from slowing a search, and from passing for further sources."""

from __future__ import annotations

import numpy as np

from gtbkg.estimators.bayes_factor import fit_fluxes
from gtbkg.response.interface import per_count
from gtbkg.response.response_table import plane_of
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.peak import Peak
from gtbkg.search.windows import Windows
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array

# A search keeps about so many events beyond twice the background's.
_MOST_EXCESS = 500
# The PSF's far tail and the light curve are known only roughly, so a source is taken this much brighter.
_SAFETY = 2.0
_LEAST_TS = 6.0
# A source that raises the rate at an event by this factor takes it, if that is within so many widths of
# its PSF. Further out another source may outshine it.
_TAKEN, _CORE = 10.0, 4.0
# An excess within this share of a time bin's exposure is another burst, and no afterglow.
_BRIEF = 1 / 30
# A source with so many events is still seen where the IRFs end, and is taken to outshine all else there.
_BRIGHT, _OUTSHINING = 20.0, 1e4


def without_crowding(field: SearchEvents, factor: Array | None = None) -> SearchEvents:
    """Return the field with a bright source's events thinned, and the rest weighted to stand for them.

    With the source's `brightening` as `factor`, the background's events are all kept.
    """
    allowed = 2 * field.expected + _MOST_EXCESS
    if len(field) <= allowed:
        return field
    chance = np.full(len(field), allowed / len(field))
    return field.thinned(chance if factor is None else np.maximum(chance, 2 * _SAFETY / factor))


def downsample_bright_source(
    field: SearchEvents, peak: Peak | None, windows: Windows
) -> SearchEvents:
    """Return the field for maps: as it is, unless this peak crowds it and must be thinned."""
    if peak is None or without_crowding(field) is field:
        return field
    return without_crowding(field, brightening(field, peak, windows))


def absorbing(field: SearchEvents, peak: Peak, windows: Windows) -> Array:
    """Return a peak's `brightening`, made infinite for the events that it takes out of the search."""
    factor = brightening(field, peak, windows)
    in_core = separation(field.directions, peak.position) < _CORE * field.widths
    return np.where(in_core & (factor > _TAKEN), np.inf, factor)


def brightening(field: SearchEvents, peak: Peak, windows: Windows) -> Array:
    """Return the factor by which a peak's source raises the rate at each event.

    Its flux is fitted in its own window, and in every factor of two in time from that. A brief
    excess long before or after the window is left for the search to find.
    """
    position = peak.position
    window = peak.span
    planes = plane_of(peak.index)
    events = np.arange(len(field))
    ratios = field.signal_to_background(position[None], events, planes, 90.0)[0, 0]
    within = field.signal_to_background(position[None], events, planes)[0, 0]
    steps = (window[1] - window[0]) * 2.0 ** np.arange(40)
    edges = np.concatenate([window[1] - steps, window[0] + steps])
    edges = np.unique(np.clip(edges, windows.start, windows.stop))
    passed = field.exposure.until(position[None], np.append(edges, field.time), planes)[0, 0]
    exposure, clock = np.diff(passed[: len(edges)]), passed[len(edges) :]
    factor, first = np.ones(len(field)), np.searchsorted(field.time, edges)
    for n, rows in enumerate(map(slice, first[:-1], first[1:])):
        each, weight = per_count(within[None, rows], exposure[n : n + 1]), field.weight[rows]
        fit = fit_fluxes(each, weight, 0.0)
        if window[0] < (edges[n] + edges[n + 1]) / 2 < window[1]:
            is_source = fit.ts[0] > 0
        elif is_source := fit.ts[0] > _LEAST_TS:
            gains = np.log1p(fit.counts[0] * each[0]) * weight
            rest = ~_densest(clock[rows], gains, _BRIEF * exposure[n])
            is_source = fit_fluxes(each[:, rest], weight[rest], 0.0).ts[0] > _LEAST_TS
        if is_source:
            factor[rows] += _SAFETY * fit.counts[0] / exposure[n] * ratios[rows]
    if (1 - 1 / factor) @ field.weight > _BRIGHT:
        factor[field.from_beyond_the_irfs(position)] = _OUTSHINING
    return factor


def _densest(clock: Array, gains: Array, length: float) -> Array:
    """Whether each event is in the span of this `length`, on a rising clock, with the most gain."""
    running, ends = np.append(0, np.cumsum(gains)), np.searchsorted(clock, clock + length, "right")
    start = clock[np.argmax(running[ends] - running[:-1])]
    return (clock >= start) & (clock <= start + length)
