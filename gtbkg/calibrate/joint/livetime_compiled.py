"""The counting of livetime, as a compiled loop."""

import numpy as np

from gtbkg.calibrate.joint.cells import CELL_AXES, EAST, PHI_CELLS
from gtbkg.calibrate.joint.livetime_layout import FIRST, HISTOGRAMS, STRIDES
from gtbkg.calibrate.start.folding import LOWEST_COS_THETA
from gtbkg.model.acceptance_sums_compiled import (
    COORDINATES,
    GEOMETRY_SIZE,
    PASSED,
    RUN,
    fill_geometry,
)
from gtbkg.model.coordinates import EARTH_FRAME, LAT_FRAME, ORBIT_FRAME
from gtbkg.utils.arrays import Array
from gtbkg.utils.compiled import compiled, inlined, inner

_GRIDS = np.array(
    [
        [(a.start - a.step / 2, 1 / a.step, a.size) for a in CELL_AXES[f]]
        for f in range(ORBIT_FRAME)
    ],
    np.float32,
)
_EAST, _PER_PHI = EAST.ravel().astype(np.float32), np.float32(1 / PHI_CELLS.size)
_IS_EASTWARD = np.array([is_eastward for _, is_eastward in HISTOGRAMS])
_FIRST, _STRIDES, _HISTOGRAMS = (
    FIRST.astype(np.float32),
    STRIDES.astype(np.float32),
    len(HISTOGRAMS),
)
# The rows of a run's cells, after one for each histogram.
_EARTH, _COS_THETA, _CELLS = (RUN * (_HISTOGRAMS + row) for row in range(3))
_ZERO, _HALF = np.float32(0), np.float32(0.5)
# A run of directions meets this many time samples while its part of the cube is in the cache.
_TIMES_AT_ONCE = 64


def count_compiled(
    axes: Array,
    horizon: Array,
    directions: Array,
    edges: Array,
    l_cell: Array,
    weights: Array,
    solid_angle: Array,
    total: Array,
    cube: Array,
) -> None:
    """Add the livetime of each pair of a time and a direction to its cells of `total` and `cube`."""
    axes, directions = axes.transpose(0, 2, 1).copy(), directions.T.copy()
    view = axes, horizon, directions, edges, np.float32(LOWEST_COS_THETA), True
    _count(view, l_cell, weights, solid_angle, total, cube)


@compiled
def _count(
    view: tuple, l_cell: Array, weights: Array, solid_angle: Array, total: Array, cube: Array
) -> None:
    geometry = np.empty(GEOMETRY_SIZE, np.float32)
    cells = np.empty(_CELLS, np.uint32)
    for first in range(0, len(l_cell), _TIMES_AT_ONCE):
        for run in range(0, len(solid_angle), RUN):
            count = min(RUN, len(solid_angle) - run)
            for time_sample in range(first, min(first + _TIMES_AT_ONCE, len(l_cell))):
                if fill_geometry(geometry, view, time_sample, run, count):
                    _find_cells(geometry, count, cells)
                    slab = total[l_cell[time_sample]]
                    _add(
                        geometry,
                        cells,
                        count,
                        weights[time_sample],
                        solid_angle[run:],
                        slab,
                        cube[run:],
                    )


@inlined
def _cell(frame: int, geometry: Array, n: int) -> np.float32:
    cell = _ZERO
    for axis in range(2):
        low, scale, size = _GRIDS[frame, axis, 0], _GRIDS[frame, axis, 1], _GRIDS[frame, axis, 2]
        value = geometry[COORDINATES + (2 * frame + axis) * RUN + n]
        cell = cell * size + np.floor(min(max((value - low) * scale, _ZERO), size - _HALF))
    return cell


@inner
def _find_cells(geometry: Array, count: int, cells: Array) -> None:
    for n in range(min(count, RUN)):
        for histogram in range(_HISTOGRAMS):
            at = _FIRST[histogram]
            for frame in range(ORBIT_FRAME):
                at += _STRIDES[histogram, frame] * _cell(frame, geometry, n)
            cells[histogram * RUN + n] = np.int32(at)
        cells[_EARTH + n] = np.int32(_cell(EARTH_FRAME, geometry, n))
        cells[_COS_THETA + n] = np.int32(_cell(LAT_FRAME, geometry, n) * _PER_PHI)


@inner
def _add(
    geometry: Array, cells: Array, count: int, weights: Array, area: Array, slab: Array, cube: Array
) -> None:
    seconds, by_live = weights[0], weights[1]
    for n in range(count):
        passed = geometry[PASSED + n]
        if passed == 0:
            continue
        cube[n, cells[_COS_THETA + n], 0] += passed * seconds
        cube[n, cells[_COS_THETA + n], 1] += passed * by_live
        plain = passed * area[n]
        eastward = plain * _EAST[cells[_EARTH + n]]
        for histogram in range(_HISTOGRAMS):
            at = cells[histogram * RUN + n]
            weight = eastward if _IS_EASTWARD[histogram] else plain
            slab[at, 0] += weight * seconds
            slab[at, 1] += weight * by_live
