"""The sums of `patterns`, as a compiled loop for all-sky and week-long jobs."""

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.compiled import compiled, inlined, on_all_cores
from gtbkg.estimate.window import BORESIGHT, EAST, NORTH, ZENITH, X, Y
from gtbkg.model.components import Model
from gtbkg.model.table import Table

_PAIRS_PER_TASK = 2_000_000
# Energy is padded to whole vector registers, which spares each inner loop its scalar remainder.
_LANES = 8
_ONE = np.float32(1)
Packed = tuple[Array, Array]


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
    iso = model.isotropic
    tables = [_packed(t) for t in (iso.instrument, iso.earth, model.response.area, model.limb)]
    by_moment = np.ascontiguousarray(axes.transpose(1, 0, 2))
    shared = by_moment, directions, edges, np.float32(floor), _padded(east_west), _padded(weights)
    total = np.zeros((len(by_moment if per_moment else directions), *shared[-1].shape[1:]))

    def fill(block: slice) -> None:
        _sum_block(total, block.start, block.stop, per_moment, *shared, *tables)

    on_all_cores(fill, chunks(len(total), _PAIRS_PER_TASK // len(weights)))
    return total[..., : weights.shape[-1]]


def _padded(values: Array) -> Array:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % _LANES)])


def _packed(table: Table) -> Packed:
    """The values with a spare node past each end, and each axis's (start, 1/step, last node)."""
    values = _padded(np.pad(table.values, [(0, 1), (0, 1), (0, 0)], mode="edge"))
    return values, np.array([(a.start, 1 / a.step, a.size - 1) for a in table.axes], np.float32)


@inlined
def _cosine(axes: Array, moment: int, axis: int, x: float, y: float, z: float) -> float:
    return axes[moment, axis, 0] * x + axes[moment, axis, 1] * y + axes[moment, axis, 2] * z


@inlined
def _cell(grid: Array, u: float, v: float) -> tuple[int, int, float, float]:
    u = min(max((u - grid[0, 0]) * grid[0, 1], _ONE - _ONE), grid[0, 2])
    v = min(max((v - grid[1, 0]) * grid[1, 1], _ONE - _ONE), grid[1, 2])
    return np.uint64(u), np.uint64(v), u - np.floor(u), v - np.floor(v)  # type: ignore[return-value]


@inlined
def _value(values: Array, cell: tuple[int, int, float, float], k: int) -> float:
    i, j, u, v = cell
    i1, j1 = i + np.uint64(1), j + np.uint64(1)
    low = values[i, j, k] + v * (values[i, j1, k] - values[i, j, k])
    high = values[i1, j, k] + v * (values[i1, j1, k] - values[i1, j, k])
    return low + u * (high - low)


@compiled
def _sum_block(
    total: Array,
    first: int,
    last: int,
    per_moment: bool,
    axes: Array,
    directions: Array,
    edges: Array,
    floor: float,
    east_west: Array,
    weights: Array,
    instrument: Packed,
    earth: Packed,
    area: Packed,
    limb: Packed,
) -> None:
    bins = total.shape[2]
    iso, sky, glow = np.zeros(bins, np.float32), np.zeros(bins, np.float32), np.zeros(bins, np.float32)
    for kept in range(first, last):
        # Single-precision sums are kept short.
        for run in range(0, len(weights), 512):
            for summed in range(run, min(run + 512, len(weights))):
                t, n = (kept, summed) if per_moment else (summed, kept)
                x, y, z = directions[n, 0], directions[n, 1], directions[n, 2]
                cos_theta = _cosine(axes, t, BORESIGHT, x, y, z)
                if cos_theta <= floor:
                    continue
                passed = _ONE
                for edge in range(len(edges)):
                    ramp = edges[edge, 2] * _cosine(axes, t, int(edges[edge, 0]), x, y, z)
                    passed *= min(max(edges[edge, 1] + ramp, _ONE - _ONE), _ONE)
                if passed == 0:
                    continue
                a, b = abs(_cosine(axes, t, X, x, y, z)), abs(_cosine(axes, t, Y, x, y, z))
                folded = min(a, b) / max(a, b, np.float32(1e-12))
                east, up = _cosine(axes, t, EAST, x, y, z), _cosine(axes, t, ZENITH, x, y, z)
                flat = _ONE / max(_ONE + up, np.float32(1e-6))
                in_lat, in_area = _cell(instrument[1], cos_theta, folded), _cell(area[1], cos_theta, folded)
                in_earth = _cell(earth[1], east * flat, _cosine(axes, t, NORTH, x, y, z) * flat)
                in_limb = _cell(limb[1], up, cos_theta)
                for k in range(bins):
                    shape = _value(instrument[0], in_lat, k) * _value(earth[0], in_earth, k)
                    iso[k] += passed * shape * (_ONE + east_west[t, k] * east) * weights[summed, 0, k]
                for k in range(bins):
                    seen = passed * _value(area[0], in_area, k)
                    sky[k] += seen * weights[summed, 1, k]
                    glow[k] += seen * _value(limb[0], in_limb, k) * weights[summed, 2, k]
            for k in range(bins):
                total[kept, 0, k] += iso[k]
                total[kept, 1, k] += sky[k]
                total[kept, 2, k] += glow[k]
                iso[k] = sky[k] = glow[k] = 0
