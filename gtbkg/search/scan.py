"""A quick pass over many positions, which finds the most promising time window at each.

At a given flux F, ln Λ is a sum over time: each event adds ln(1 + F s/b), and the exposure takes away
F times itself. So the best of all windows is the greatest rise of one running sum (Page 1954), and
the cost follows the number of events, however many windows there are.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.estimators.bayes_factor import INDEX_PRIOR, fit_positions, over_indices
from gtbkg.lat.bins import Bins
from gtbkg.response.interface import LEAST_EXPOSURE
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.windows import Windows
from gtbkg.utils.arrays import Array

# The table's planes that are scanned: a usual spectrum and a soft one.
_PLANES = slice(1, 4, 2)
_FLUX_FACTOR = 3.0
# About the largest area (cm²) that a power law meets.
_AREA = 6000.0
# Events further than so many PSF widths from a position are left out.
_WIDTHS = 5.0
# A window that starts later than the trigger is less likely by about this, in ln, and by its delay.
_DELAYED = 1.5


@dataclass(frozen=True, eq=False)
class Scan:
    """Each position's best window, and roughly the logarithm of its Bayes factor."""

    score: Array
    windows: Bins


def scan(field: SearchEvents, positions: Array, windows: Windows) -> Scan:
    """Return the best window at each of these unit vectors, with its score."""
    score = np.full(len(positions), -np.inf)
    low, high = np.full(len(positions), windows.start), np.full(len(positions), windows.stop)
    if windows.is_single:
        fits = fit_positions(field, positions, windows.start, windows.stop)
        return Scan(over_indices(fits), Bins(low, high))
    # From one count in the longest window to a few in the shortest.
    ends = 2 / (_AREA * windows.durations[-1]), 6 / (_AREA * windows.durations[0])
    fluxes = np.exp(np.arange(np.log(ends[0]), np.log(ends[1]) + 1, np.log(_FLUX_FACTOR)))
    nearest = np.cos(np.radians(np.minimum(_WIDTHS * field.widths, 180)))
    for rows, events in field.neighbourhoods(positions):
        ratios = field.signal_to_background(positions[rows], events, _PLANES)
        is_near = positions[rows] @ field.directions[events].T > nearest[events]
        ratios *= is_near
        # Each position's own events go first, still in order of time.
        order = np.argsort(~is_near, axis=1, kind="stable")[:, : is_near.sum(axis=1).max()]
        if not order.size:
            continue
        ratios, own = np.take_along_axis(ratios, order[None], axis=2), events[order]
        times = np.column_stack([np.full(len(rows), windows.origin), field.time[own]])
        exposure = field.exposure.until(positions[rows], times, _PLANES)
        exposure = (exposure[..., 1:] - exposure[..., :1]).astype(np.float32)
        score[rows], first, last = _greatest_rise(ratios, field.weight[own], exposure, fluxes)
        low[rows], high[rows] = (times[np.arange(len(rows)), n + 1] for n in (first, last))
    return Scan(score - np.log(len(windows.durations)) / 2, Bins(low, high))


def _greatest_rise(
    ratios: Array, weight: Array, exposure: Array, fluxes: Array
) -> tuple[Array, Array, Array]:
    """Each position's score, and the first and last event of its window.

    `ratios` and `exposure`, which counts from the trigger, have shape (index, position, event).
    """
    flux = fluxes.astype(np.float32)[:, None, None, None]
    gains, expected = np.log(1 + flux * ratios) * weight, flux * exposure
    after = np.cumsum(gains, axis=-1) - expected
    # A window starts just before an event, or at the trigger.
    before = after - gains + np.minimum(np.log(1 + np.abs(expected)) + _DELAYED, np.abs(expected))
    rise = after - np.minimum.accumulate(before, axis=-1)
    rise += np.log(INDEX_PRIOR[_PLANES], dtype=np.float32)[:, None, None]
    np.copyto(rise, -np.inf, where=ratios < LEAST_EXPOSURE)
    rise = rise.transpose(2, 0, 1, 3)
    best = np.unravel_index(rise.reshape(len(rise), -1).argmax(axis=1), rise.shape[1:])
    rows, last = np.arange(len(rise)), best[2]
    is_earlier = np.arange(rise.shape[-1]) <= last[:, None]
    first = np.where(is_earlier, before[best[0], best[1], rows], np.inf).argmin(axis=1)
    return rise[rows, best[0], best[1], last], first, last
