"""The sums of `patterns`, as a compiled loop for all-sky and week-long jobs."""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from gtbkg.arrays import Array, chunks
from gtbkg.compiled import compiled, inlined, on_all_cores
from gtbkg.estimate.window import BORESIGHT, EAST, NORTH, ZENITH, X, Y
from gtbkg.lat.frames import dot
from gtbkg.model.components import Model
from gtbkg.model.coordinates import LIMB_COS

_PAIRS_PER_TASK = 2_000_000
# Pairs are taken a run at a time: first all their geometry, then all their energies. Both loops
# vectorise, and the single-precision sums stay short.
_RUN = 256
# Energy is handled in groups of a fixed size, so that its loop unrolls into whole registers.
_LANES = 16
_INSTRUMENT, _EARTH, _AREA, _LIMB = range(4)
_ZERO, _ONE = np.float32(0), np.float32(1)


def summed_compiled(
    model: Model,
    axes: Array,
    directions: Array,
    edges: Array,
    floor: float,
    east_west: Array,
    weights: Array,
    per_moment: bool,
) -> Array:
    cells, grids = _packed(model)
    cos_rocking = dot(axes[BORESIGHT], axes[ZENITH])
    axes, directions = axes.transpose(0, 2, 1).copy(), directions.T.copy()
    factors = _in_lanes(weights).copy(), _in_lanes(east_west).copy()
    kept = axes.shape[2] if per_moment else directions.shape[1]
    total = np.zeros((len(cells), kept, 3, _LANES))

    def fill(block: slice) -> None:
        shared = axes, cos_rocking, directions, edges, np.float32(floor), cells, grids, *factors
        _sum_block(total, block.start, block.stop, per_moment, *shared)

    on_all_cores(fill, chunks(kept, _PAIRS_PER_TASK // len(weights)))
    return np.moveaxis(total, 0, 2).reshape(kept, 3, -1)[..., : weights.shape[-1]]


def _in_lanes(values: Array) -> Array:
    """Shape (..., energy) as (groups, ..., lanes)."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % _LANES)])
    return np.moveaxis(padded.reshape(*values.shape[:-1], -1, _LANES), -2, 0)


def _packed(model: Model) -> tuple[Array, Array]:
    """Every table's cells as bilinear coefficients, and what it takes to find a cell."""
    iso, cells, grids, first = model.isotropic, [], [], 0
    for table in (iso.instrument, iso.earth, model.response.area, model.limb):
        values = np.pad(table.values, [(0, 1), (0, 1), (0, 0)], mode="edge")
        along_u = np.diff(values, axis=0)
        parts = (
            values[:-1, :-1],
            along_u[:, :-1],
            np.diff(values[:-1], axis=1),
            np.diff(along_u, axis=1),
        )
        cells.append(np.stack(parts, axis=2).reshape(-1, 4, values.shape[-1]))
        grids.append([first, *(x for a in table.axes for x in (a.start, 1 / a.step, a.size - 1))])
        first += len(cells[-1])
    return _in_lanes(np.concatenate(cells)).copy(), np.array(grids, np.float32)


@inlined
def limb_cos_theta(cos_theta: Any, cos_zenith: Any, cos_rocking: Any) -> Any:
    """`coordinates.limb_cos_theta`, for one pair in single precision."""
    lowered, least = min(cos_zenith, np.float32(LIMB_COS)), np.float32(1e-6)
    widening = np.sqrt(
        max(_ONE - lowered * lowered, least) / max(_ONE - cos_zenith * cos_zenith, least)
    )
    return lowered * cos_rocking + widening * (cos_theta - cos_zenith * cos_rocking)


@compiled
def _cosines(out: Array, one: Array, many: Array, first: int, count: int) -> None:
    x, y, z = one[0], one[1], one[2]
    xs, ys, zs = many[0, first:], many[1, first:], many[2, first:]
    for n in range(count):
        out[n] = x * xs[n] + y * ys[n] + z * zs[n]


@compiled
def _locate(
    grid: Array, us: Array, vs: Array, count: int, cell: Array, across: Array, along: Array
) -> None:
    first = grid[0]
    u0, u_scale, u_last = grid[1], grid[2], grid[3]
    v0, v_scale, v_last = grid[4], grid[5], grid[6]
    for n in range(count):
        u = min(max((us[n] - u0) * u_scale, _ZERO), u_last)
        v = min(max((vs[n] - v0) * v_scale, _ZERO), v_last)
        across[n], along[n] = u - np.floor(u), v - np.floor(v)
        cell[n] = np.int32(first + np.floor(u) * (v_last + _ONE) + np.floor(v))


@inlined
def _value(cells: Array, cell: int, u: float, v: float, k: int) -> float:
    at = cell * np.uint64(4 * _LANES) + k
    lanes = np.uint64(_LANES)
    return (
        cells[at]
        + u * cells[at + lanes]
        + v * (cells[at + lanes + lanes] + u * cells[at + lanes + lanes + lanes])
    )


@compiled
def _sum_block(
    total: Array,
    first: int,
    last: int,
    per_moment: bool,
    axes: Array,
    cos_rocking: Array,
    directions: Array,
    edges: Array,
    floor: float,
    cells: Array,
    grids: Array,
    weights: Array,
    east_west: Array,
) -> None:
    cosines, work = np.empty((len(axes), _RUN), np.float32), np.empty((5, _RUN), np.float32)
    passed, folded, east, north, below = work[0], work[1], work[2], work[3], work[4]
    cell = np.empty((4, _RUN), np.uint32)
    across, along = np.empty((4, _RUN), np.float32), np.empty((4, _RUN), np.float32)
    sums = np.empty(3 * _LANES, np.float32)
    for run in range(0, weights.shape[1], _RUN):
        count = min(_RUN, weights.shape[1] - run)
        for kept in range(first, last):
            for axis in range(len(axes)):
                if per_moment:
                    _cosines(cosines[axis], axes[axis, :, kept], directions, run, count)
                else:
                    _cosines(cosines[axis], directions[:, kept], axes[axis], run, count)
            for n in range(count):
                passed[n] = cosines[BORESIGHT, n] > floor
            for edge in range(len(edges)):
                cosine, offset, slope = cosines[int(edges[edge, 0])], edges[edge, 1], edges[edge, 2]
                for n in range(count):
                    passed[n] *= min(max(offset + slope * cosine[n], _ZERO), _ONE)
            for n in range(count):
                a, b = abs(cosines[X, n]), abs(cosines[Y, n])
                folded[n] = min(a, b) / max(a, b, np.float32(1e-12))
            for n in range(count):
                flat = _ONE / max(_ONE + cosines[ZENITH, n], np.float32(1e-6))
                east[n], north[n] = cosines[EAST, n] * flat, cosines[NORTH, n] * flat
            for n in range(count):
                below[n] = cos_rocking[kept if per_moment else run + n]
            for n in range(count):
                below[n] = limb_cos_theta(cosines[BORESIGHT, n], cosines[ZENITH, n], below[n])
            for table in range(4):
                us = east if table == _EARTH else cosines[ZENITH if table == _LIMB else BORESIGHT]
                vs = north if table == _EARTH else below if table == _LIMB else folded
                _locate(grids[table], us, vs, count, cell[table], across[table], along[table])

            for group in range(len(cells)):
                dipoles = east_west[group, kept if per_moment else run :].ravel()
                values, factors = cells[group].ravel(), weights[group, run:].ravel()
                stride = 0 if per_moment else _LANES
                _sum_run(
                    sums,
                    count,
                    passed,
                    cosines[EAST],
                    cell,
                    across,
                    along,
                    values,
                    factors,
                    dipoles,
                    stride,
                )
                for k in range(3 * _LANES):
                    total[group, kept, k // _LANES, k % _LANES] += sums[k]


@intrinsic
def _stack_space(_: Any) -> Any:
    """Room for the running sums that the compiler knows overlaps nothing, and so keeps in registers."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(numba.float32), 3 * _LANES)

    return numba.types.CPointer(numba.float32)(), generate


@compiled
def _sum_run(
    out: Array,
    count: int,
    passed: Array,
    east: Array,
    cell: Array,
    across: Array,
    along: Array,
    cells: Array,
    weights: Array,
    dipoles: Array,
    dipole_stride: int,
) -> None:
    u64 = np.uint64
    lanes = u64(_LANES)
    sums = numba.carray(_stack_space(), 3 * _LANES)  # type: ignore[call-arg]
    sums[:] = 0
    for n in range(count):
        share = passed[n]
        if share == 0:
            continue
        c0, u0, v0 = u64(cell[0, n]), across[0, n], along[0, n]
        c1, u1, v1 = u64(cell[1, n]), across[1, n], along[1, n]
        c2, u2, v2 = u64(cell[2, n]), across[2, n], along[2, n]
        c3, u3, v3 = u64(cell[3, n]), across[3, n], along[3, n]
        row, dipole, eastward = u64(n * 3 * _LANES), u64(n * dipole_stride), east[n]
        for k in range(lanes):
            shape = _value(cells, c0, u0, v0, k) * _value(cells, c1, u1, v1, k)
            sums[k] += share * shape * (_ONE + dipoles[dipole + k] * eastward) * weights[row + k]
            sums[lanes + k] += share * _value(cells, c2, u2, v2, k) * weights[row + lanes + k]
            sums[lanes + lanes + k] += (
                share * _value(cells, c3, u3, v3, k) * weights[row + lanes + lanes + k]
            )
    for k in range(3 * _LANES):
        out[k] = sums[k]
