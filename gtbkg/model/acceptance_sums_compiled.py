"""The sums of `acceptance_sums`, as a compiled loop for all-sky and week-long jobs.

It knows no term of its own: the compiler unrolls its loops over `TERMS`.
"""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from gtbkg.lat.angle_cuts import BORESIGHT, EAST, NORTH, SUN, ZENITH, X, Y
from gtbkg.model.components import Model
from gtbkg.model.coordinates import (
    ORBIT_FRAME,
    earth_plane,
    frame_coordinates,
    limb_cos_theta,
    tan_phi,
)
from gtbkg.model.terms import DIPOLE_TERMS, DIRECTION_TERMS
from gtbkg.utils.arrays import Array, chunks
from gtbkg.utils.compiled import compiled, inlined, inner, share_with_compiled
from gtbkg.utils.cores import on_all_cores

_PAIRS_PER_TASK = 2_000_000
# Pairs are taken a run at a time: first all their geometry, then all their energies. Both loops
# vectorise, and the single-precision sums stay short.
RUN = 256
# A run's geometry is one flat array, whose rows the compiler can tell apart. The cosines to the
# moving axes come first; these are where the other rows start.
ROCKING, LIFT, PASSED, COORDINATES = (RUN * row for row in range(SUN + 1, SUN + 5))
_LAT, _EARTH, _LIMB, GEOMETRY_SIZE = (COORDINATES + 2 * RUN * n for n in range(ORBIT_FRAME + 1))
# Energy is handled in groups of a fixed size, so that its loop unrolls into whole registers.
# One group holds the bins of 0.1-300 GeV.
_LANES = 24
_COMPONENT = np.array([term.component for term in DIRECTION_TERMS])
_FRAME = np.array([term.frame for term in DIRECTION_TERMS])
_HAS_DIPOLE = np.isin(range(3), [term.component for term in DIPOLE_TERMS])
_TERMS = len(DIRECTION_TERMS)
_ZERO, _ONE, _TWO = np.arange(3, dtype=np.float32)

share_with_compiled(frame_coordinates, tan_phi, earth_plane, limb_cos_theta)


def summed_compiled(
    model: Model,
    axes: Array,
    limb_geometry: Array,
    directions: Array,
    edges: Array,
    floor: float,
    dipoles: Array,
    weights: Array,
    per_time: bool,
) -> Array:
    """Return Σ acceptance × weight, with shape (time samples or directions, component, energy bin).

    The sum is over the directions if `per_time`, and otherwise over the time samples. The arguments are
    those that `acceptance_sums` prepares for its numpy loop.
    """
    axes, directions = axes.transpose(0, 2, 1).copy(), directions.T.copy()
    view = axes, limb_geometry, directions, edges, np.float32(floor), per_time
    tables = *_packed(model), _in_lanes(weights).copy(), _in_lanes(dipoles.swapaxes(0, 1)).copy()
    kept = axes.shape[2] if per_time else directions.shape[1]
    total = np.zeros((len(tables[0]), kept, 3, _LANES))

    def fill(block: slice) -> None:
        _sum_block(total, block.start, block.stop, view, *tables)

    on_all_cores(fill, chunks(kept, _PAIRS_PER_TASK // len(weights)))
    return np.moveaxis(total, 0, 2).reshape(kept, 3, -1)[..., : weights.shape[-1]]


def _in_lanes(values: Array) -> Array:
    """Shape (..., energy) as (groups, ..., lanes)."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % _LANES)])
    return np.moveaxis(padded.reshape(*values.shape[:-1], -1, _LANES), -2, 0)


def _packed(model: Model) -> tuple[Array, Array]:
    """Every table's nodes, with a spare row and column, and what it takes to find a cell."""
    nodes, grids, first = [], [], 0
    for table in (term.table(model) for term in DIRECTION_TERMS):
        values = np.pad(table.values, [(0, 1), (0, 1), (0, 0)], mode="edge")
        nodes.append(values.reshape(-1, values.shape[-1]))
        grids.append([first, *(x for a in table.axes for x in (a.start, 1 / a.step, a.size - 1))])
        first += len(nodes[-1])
    return _in_lanes(np.concatenate(nodes)).copy(), np.array(grids, np.float32)


@inner
def fill_geometry(out: Array, view: tuple, kept: int, first: int, count: int) -> bool:
    """Fill `out` with the geometry of a run of directions at one time, or of times for one direction.

    It is left unfinished, and False is returned, if none of them is in the field of view.
    """
    axes, limb_geometry, directions, edges, floor, per_time = view
    for turn in range(len(axes)):
        axis = (BORESIGHT + turn) % len(axes)
        one = axes[axis, :, kept] if per_time else directions[:, kept]
        many = directions if per_time else axes[axis]
        x, y, z = one[0], one[1], one[2]
        xs, ys, zs, row = many[0, first:], many[1, first:], many[2, first:], out[axis * RUN :]
        for n in range(count):
            row[n] = x * xs[n] + y * ys[n] + z * zs[n]
        if axis == BORESIGHT:
            in_view = 0
            for n in range(count):
                in_view += row[n] > floor
            if not in_view:
                return False
    for n in range(count):
        out[ROCKING + n] = limb_geometry[0, kept if per_time else first + n]
        out[LIFT + n] = limb_geometry[1, kept if per_time else first + n]
    for n in range(min(count, RUN)):
        x, y, z = out[X * RUN + n], out[Y * RUN + n], out[BORESIGHT * RUN + n]
        east, north, up = out[EAST * RUN + n], out[NORTH * RUN + n], out[ZENITH * RUN + n]
        rocking, lift = out[ROCKING + n], out[LIFT + n]
        # Unpacked, not looped over: indexing a tuple would keep this loop from vectorising.
        lat, earth, limb = frame_coordinates(x, y, z, east, north, up, rocking, lift)
        out[PASSED + n] = z > floor
        out[_LAT + n], out[_LAT + RUN + n] = lat
        out[_EARTH + n], out[_EARTH + RUN + n] = earth
        out[_LIMB + n], out[_LIMB + RUN + n] = limb
    for edge in range(len(edges)):
        cosine, offset, slope = out[int(edges[edge, 0]) * RUN :], edges[edge, 1], edges[edge, 2]
        for n in range(count):
            out[PASSED + n] *= min(max(offset + slope * cosine[n], _ZERO), _ONE)
    return True


@inner
def _locate(grid: Array, uv: Array, count: int, cell: Array, across: Array, along: Array) -> None:
    first = grid[0]
    u0, u_scale, u_last = grid[1], grid[2], grid[3]
    v0, v_scale, v_last = grid[4], grid[5], grid[6]
    for n in range(count):
        u = min(max((uv[n] - u0) * u_scale, _ZERO), u_last)
        v = min(max((uv[RUN + n] - v0) * v_scale, _ZERO), v_last)
        across[n], along[n] = u - np.floor(u), v - np.floor(v)
        cell[n] = np.int32(first + np.floor(u) * (v_last + _TWO) + np.floor(v))


@compiled
def _sum_block(
    total: Array,
    first: int,
    last: int,
    view: tuple,
    cells: Array,
    grids: Array,
    weights: Array,
    dipoles: Array,
) -> None:
    per_time = view[-1]
    geometry = np.empty(GEOMETRY_SIZE, np.float32)
    cell = np.empty((_TERMS, RUN), np.uint32)
    across, along = np.empty((_TERMS, RUN), np.float32), np.empty((_TERMS, RUN), np.float32)
    sums = np.empty(3 * _LANES, np.float32)
    places = cell, across, along, ((grids[:, -1] + 2) * _LANES).astype(np.uint64)
    for run in range(0, weights.shape[1], RUN):
        count = min(RUN, weights.shape[1] - run)
        for kept in range(first, last):
            if not fill_geometry(geometry, view, kept, run, count):
                continue
            for t in range(_TERMS):
                uv = geometry[COORDINATES + 2 * _FRAME[t] * RUN :]
                _locate(grids[t], uv, count, cell[t], across[t], along[t])
            for group in range(len(cells)):
                strengths = dipoles[group, kept if per_time else run :].ravel()
                tables = cells[group].ravel(), weights[group, run:].ravel(), strengths
                _sum_run(sums, count, geometry, places, tables, not per_time)
                for k in range(3 * _LANES):
                    total[group, kept, k // _LANES, k % _LANES] += sums[k]


@intrinsic
def _stack_space(_: Any) -> Any:  # Any: numba's compiler objects have no types.
    """Room for the running sums that the compiler knows overlaps nothing, and so keeps in registers."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(numba.float32), 3 * _LANES)

    return numba.types.CPointer(numba.float32)(), generate


@inlined
def _product(component: int, cells: Array, places: tuple, n: int, k: int) -> np.float32:
    """One component's direction terms, interpolated for one pair and energy."""
    cell, across, along, row = places
    product, lanes = _ONE, np.uint64(_LANES)
    for t in range(_TERMS):
        if _COMPONENT[t] == component:
            at, u, v = cell[t, n] * lanes + k, across[t, n], along[t, n]
            near = cells[at] * (_ONE - v) + cells[at + lanes] * v
            far = cells[at + row[t]] * (_ONE - v) + cells[at + row[t] + lanes] * v
            product *= near + u * (far - near)
    return product


@inner
def _sum_run(
    out: Array, count: int, geometry: Array, places: tuple, tables: tuple, times_vary: bool
) -> None:
    cells, weights, dipoles = tables
    sums: Array = _stack_space()  # type: ignore[call-arg]
    for k in range(3 * _LANES):
        sums[k] = _ZERO
    for n in range(count):
        share, east = geometry[PASSED + n], geometry[EAST * RUN + n]
        if share == 0:
            continue
        row = np.uint64(n * 3 * _LANES)
        dipole = row if times_vary else np.uint64(0)
        for k in range(np.uint64(_LANES)):
            for component in range(3):
                at = np.uint64(component * _LANES) + k
                tilt = _ONE + dipoles[dipole + at] * east if _HAS_DIPOLE[component] else _ONE
                acceptance = _product(component, cells, places, n, k) * tilt
                sums[at] += share * acceptance * weights[row + at]
    for k in range(3 * _LANES):
        out[k] = sums[k]
