"""A blind search's first pass, which says where in the sky and in time to look closely.

Every event is a seed. A source is put at its position, and a window is grown from its time for as long
as ln Λ rises, as in `scan`. The score is a rough Bayes factor, and no result depends on its value.
"""

from __future__ import annotations

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.scan import Scan
from gtbkg.search.windows import Windows
from gtbkg.sky.frames import normalised
from gtbkg.utils.arrays import Array, cube_numbers, grouped

# Seeds in a cube of this side (radians) share their events, and those in a cell their exposure.
_CUBE, _CELL = 0.24, 0.06
_FLUX_FACTOR = 3.0
# About the largest area (cm²) that a power law meets, and its mean over a day of survey.
_AREA, _MEAN_AREA = 6000.0, 1500.0
# Seeds with a PSF wider than this (degrees) take a soft spectrum.
_SOFT = 0.9
# Only seeds this sharp (degrees) take windows beyond _SHORT seconds: a source in one has many events.
_SHARP, _SHORT = 0.6, 3000.0
# The score overstates ln B in windows longer than this (s), by this much for each e-fold.
_LONG, _OVERSTATED = 100.0, 0.3
_USUAL_PLANE, _SOFT_PLANE = 1, 2
# The score is on the scale of a search with so many durations.
_USUAL_DURATIONS = 41
# A window reaches this share of the longest duration to either side of its seed.
REACH = 0.6


def quick_pass(
    field: SearchEvents, seeds: Array, windows: Windows, area: float, core: tuple[float, float]
) -> Scan:
    """Return the best window round each of the events numbered `seeds`.

    The score is roughly ln of the Bayes factor of a search of `area` steradians over `windows`.
    Seeds outside the METs `core` are given only short windows.
    """
    from gtbkg.search.quick_pass_compiled import grow_windows

    if not len(seeds):
        return Scan(np.zeros(0), Bins(*np.zeros((2, 0))))
    exposure, steps = field.exposure, field.exposure.steps
    # The area changes within a long window, so a long mintime is left to the search itself.
    shortest, longest = min(windows.durations[0], 1.0), windows.durations[-1]
    ends = np.log([6 / (_AREA * shortest), 6 / (_MEAN_AREA * max(longest, _SHORT))])
    fluxes = np.exp(np.arange(ends[0], min(ends) - 1, -np.log(_FLUX_FACTOR)))
    step = steps.at(field.time)
    left = steps.edges[step + 1] - steps.livetime(field.time)
    time, directions, widths = field.time[seeds], field.directions[seeds], field.widths[seeds]
    is_long = (
        (widths < max(_SHARP, np.percentile(field.widths, 10)))
        & (time >= core[0])
        & (time <= core[1])
    )
    reach = np.full(len(seeds), REACH * longest if longest > _SHORT else longest)
    reach[~is_long] = min(longest, _SHORT)
    plane = np.where(widths < _SOFT, _USUAL_PLANE, _SOFT_PLANE)
    planes = slice(_USUAL_PLANE, _SOFT_PLANE + 1)
    score, start, stop = np.zeros((3, len(seeds)))
    single = field.directions.astype(np.float32)

    for rows in grouped(cube_numbers(directions, _CUBE)):
        centre = normalised(directions[rows].sum(axis=0))
        radius = (
            np.radians(exposure.reach) + np.linalg.norm(directions[rows] - centre, axis=1).max()
        )
        near = np.flatnonzero(single @ centre.astype(np.float32) >= np.cos(radius * 1.01))
        cells = np.unique(cube_numbers(directions[rows], _CELL), return_inverse=True)[1]
        centres = normalised(np.stack([np.bincount(cells, x) for x in directions[rows].T], axis=1))
        views = exposure.views(centres, slice(None), planes)
        areas = exposure.areas(views, planes) * exposure.share_in_roi(centres)[
            planes, :, None
        ].astype(np.float32)
        running = np.cumsum(areas * np.diff(steps.edges), axis=-1)
        found = np.zeros((len(rows), len(fluxes), 4))
        found[..., 2:] = time[rows, None, None]
        shared = field.time[near], field.directions[near], field.rows[near]
        for n, number in enumerate((_USUAL_PLANE, _SOFT_PLANE)):
            part = found[own := plane[rows] == number]
            grow_windows(
                np.searchsorted(near, seeds[rows[own]]),
                cells[own],
                reach[rows[own]],
                fluxes,
                np.cos(np.radians(exposure.reach)),
                (*shared, field.scale[number, near], step[near], left[near]),
                (views.cos_bins, views.azimuth_factors[n], areas[n], running[n]),
                exposure.table.density[number],
                part,
            )
            found[own] = part
        gain, exposed, first, last = np.moveaxis(found, -1, 0)
        # A window of n events is longer than they span, and holds the exposure of `shortest` at least.
        own_area = areas[0, cells, step[seeds[rows]]][:, None]
        gain -= fluxes * np.maximum(own_area * shortest - exposed, 0)
        length = np.clip(np.maximum(last - first, 0.5 / (fluxes * _AREA)), shortest, longest)
        gain += np.log(length / (windows.stop - windows.start))
        gain -= _OVERSTATED * np.log(np.maximum(length / _LONG, 1))
        best = np.arange(len(rows)), gain.argmax(axis=1)
        score[rows], start[rows], stop[rows] = gain[best], first[best], last[best]
    score += np.log(_USUAL_DURATIONS / len(windows.durations))
    return Scan(score + np.log(2 * np.pi * np.radians(widths) ** 2 / area), Bins(start, stop))
