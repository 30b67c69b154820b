"""Keeping a bright source from slowing a search, and from passing for further sources."""

from __future__ import annotations

import numpy as np

from gtbkg.arrays import Array
from gtbkg.search.bayes_factor import INDICES, fit_fluxes, per_count
from gtbkg.search.field import Field
from gtbkg.search.windows import Windows

# A search keeps about so many events beyond twice the background's.
_MOST_EXCESS = 500
# The PSF's far tail and the light curve are known only roughly, so a source is taken this much brighter.
_SAFETY = 2.0
_LEAST_TS = 6.0


def without_crowding(field: Field, factor: Array | None = None) -> Field:
    """Return the field with a bright source's events thinned, and the rest weighted to stand for them.

    With the source's `brightening` as `factor`, the background's events are all kept.
    """
    allowed = 2 * field.expected + _MOST_EXCESS
    if len(field) <= allowed:
        return field
    chance = np.full(len(field), allowed / len(field))
    return field.thinned(chance if factor is None else np.maximum(chance, 2 * _SAFETY / factor))


def brightening(
    field: Field, position: Array, index: float, windows: Windows, window: tuple[float, float]
) -> Array:
    """Return the factor by which a source at a unit vector raises the rate at each event.

    Its flux is fitted in its own `window` (MET), and in every factor of two in time from that.
    """
    plane = int(np.argmin(np.abs(INDICES - index)))
    planes, events = slice(plane, plane + 1), np.arange(len(field))
    ratios = field.signal_to_background(position[None], events, planes, 90.0)[0, 0]
    within = field.signal_to_background(position[None], events, planes)[0, 0]
    steps = (window[1] - window[0]) * 2.0 ** np.arange(40)
    edges = np.concatenate([window[1] - steps, window[0] + steps])
    edges = np.unique(np.clip(edges, windows.start, windows.stop))
    exposure = np.diff(field.exposure.until(position[None], edges, planes)[0, 0])
    factor, first = np.ones(len(field)), np.searchsorted(field.time, edges)
    for n, rows in enumerate(map(slice, first[:-1], first[1:])):
        each = per_count(within[None, rows], exposure[n : n + 1])
        fit = fit_fluxes(each, field.weight[rows], 0.0)
        is_own = window[0] < (edges[n] + edges[n + 1]) / 2 < window[1]
        if fit.ts[0] > (0 if is_own else _LEAST_TS):
            factor[rows] += _SAFETY * fit.counts[0] / exposure[n] * ratios[rows]
    return factor
