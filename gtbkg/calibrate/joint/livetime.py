"""The livetime of event files, histogrammed in the same cells as their events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.cells import CELL_AXES, CELL_COUNTS, EAST, PHI_CELLS, USUAL_LIVE
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.sky_cells import CoveredCells
from gtbkg.calibrate.start.folding import LOWEST_COS_THETA
from gtbkg.calibrate.workdir import Reduced
from gtbkg.compiled import compiled
from gtbkg.estimate.patterns import horizon_of
from gtbkg.estimate.patterns_compiled import COORDINATES, GEOMETRY_SIZE, PASSED, RUN, fill_geometry
from gtbkg.estimate.rebin import bin_shares
from gtbkg.estimate.timeline import Timeline
from gtbkg.estimate.window import moving_axes
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import ISO, LIMB, Model
from gtbkg.model.coordinates import COS_THETA, EARTH_FRAME, LAT_FRAME, MCILWAIN_L, ORBIT_FRAME
from gtbkg.model.terms import DIRECTION_TERMS

# The widest spacing in degrees of the directions at which livetime is counted.
_SPACING = 4.0
# The histograms resolve the angles that are cut on, so their cuts must be as sharp as the events'.
_SHARP = 0.01
# The frames that each histogram runs over. SKY has a livetime cube instead, as from gtltcube.
FRAMES = {
    component: sorted({term.frame for term in DIRECTION_TERMS if term.component == component})
    for component in (ISO, LIMB)
}
_SIZES = {component: int(CELL_COUNTS[frames].prod()) for component, frames in FRAMES.items()}
_SIZE = sum(_SIZES.values())
# For each histogram and frame: the number of cells, or 0 if it does not run over that frame.
_RADIX = np.array(
    [[CELL_COUNTS[f] * (f in own) for f in range(ORBIT_FRAME)] for own in FRAMES.values()]
)
_FIRST = np.cumsum([0, *_SIZES.values()])
_GRIDS = np.array(
    [
        [(a.start - a.step / 2, 1 / a.step, a.size) for a in CELL_AXES[f]]
        for f in range(ORBIT_FRAME)
    ],
    np.float32,
)
_EAST, _PHI = EAST.ravel().astype(np.float32), PHI_CELLS.size


@dataclass(frozen=True, eq=False)
class Livetime:
    """Livetime × solid angle, summed over files with one energy range.

    `share` is how much of each energy bin that range covers. Each of the `histograms` runs over
    (L, weight, its frames) and the `cube` over (sky cell, weight, cos θ). The weights are 1, the
    live fraction less the usual one and, but for the cube, those two times sin ζ sin ψ.
    """

    share: Array
    histograms: dict[int, Array]
    cube: Array

    @classmethod
    def summed(cls, model: Model, files: list[tuple[EventSample, Reduced]]) -> Livetime:
        total = np.zeros((MCILWAIN_L.size * _SIZE, 4))
        by_region: dict[object, tuple[EventSample, Array]] = {}
        for sample, reduced in files:
            arrays = reduced.load()
            total[arrays["filled"]] += arrays["livetime"]
            empty = sample, np.zeros(arrays["cube"].shape)
            by_region.setdefault(sample.cuts.circles, empty)[1][:] += arrays["cube"]
        cube = np.zeros((sky_cells.SIZE, 2 * COS_THETA.size))
        for sample, at_nodes in by_region.values():
            by_weight = at_nodes.transpose(0, 2, 1).reshape(len(at_nodes), -1)
            CoveredCells.of(sample.region, _SPACING).add_to(cube, by_weight)
        parts = np.split(total.reshape(-1, _SIZE, 4).transpose(0, 2, 1), _FIRST[1:-1], axis=2)
        histograms = {
            c: part.astype(np.float32, order="C") for c, part in zip(FRAMES, parts, strict=True)
        }
        return cls(bin_shares(model, files[0][0].cuts.energy), histograms, cube.astype(np.float32))


def count_livetime(sample: EventSample, spacecraft: Spacecraft, gti: Gti) -> dict[str, Array]:
    """One file's part of a `Livetime`, with only the cells that it fills."""
    covered = CoveredCells.of(sample.region, _SPACING)
    timeline = Timeline.build(spacecraft, gti, covered.spacing)
    livetime, live_fraction = timeline.node_weights()
    l_cell = MCILWAIN_L.nearest(timeline.nodes.mcilwain_l)
    # Taken in order of L, the moments keep one slab of the histograms in the cache.
    order = np.argsort(l_cell, kind="stable")
    weights = np.column_stack([livetime, livetime * (live_fraction - USUAL_LIVE)])[order]
    axes = moving_axes(timeline.nodes[order])
    view = (
        axes.transpose(0, 2, 1).copy(),
        horizon_of(timeline.nodes[order], axes),
        covered.lattice.nodes.T.astype(np.float32, order="C"),
        sample.window(_SHARP).edges(),
        np.float32(LOWEST_COS_THETA),
        True,
    )
    area = covered.node_solid_angle.astype(np.float32)
    total = np.zeros((MCILWAIN_L.size, _SIZE, 4), np.float32)
    cube = np.zeros((len(area), COS_THETA.size, 2), np.float32)
    _count(view, l_cell[order], weights.astype(np.float32), area, total, cube)
    filled = np.flatnonzero(total[..., 0]).astype(np.int32)
    return {"filled": filled, "livetime": total.reshape(-1, 4)[filled], "cube": cube}


@compiled
def _count(
    view: tuple, l_cell: Array, weights: Array, solid_angle: Array, total: Array, cube: Array
) -> None:
    geometry = np.empty(GEOMETRY_SIZE, np.float32)
    cells = np.empty((ORBIT_FRAME, RUN), np.uint32)
    for moment in range(len(l_cell)):
        slab = total[l_cell[moment]]
        for run in range(0, len(solid_angle), RUN):
            count = min(RUN, len(solid_angle) - run)
            if not fill_geometry(geometry, view, moment, run, count):
                continue
            for frame in range(ORBIT_FRAME):
                _find_cells(_GRIDS[frame], geometry[COORDINATES + 2 * frame * RUN :], cells[frame])
            for n in range(count):
                if geometry[PASSED + n] == 0:
                    continue
                plain = geometry[PASSED + n] * weights[moment, 0]
                live = geometry[PASSED + n] * weights[moment, 1]
                node, cos_theta = np.uint64(run + n), cells[LAT_FRAME, n] // np.uint32(_PHI)
                cube[node, cos_theta, 0] += plain
                cube[node, cos_theta, 1] += live
                plain, live = plain * solid_angle[node], live * solid_angle[node]
                east = _EAST[cells[EARTH_FRAME, n]]
                for histogram in range(len(_RADIX)):
                    cell = 0
                    for frame in range(ORBIT_FRAME):
                        if _RADIX[histogram, frame]:
                            cell = cell * _RADIX[histogram, frame] + cells[frame, n]
                    at = np.uint64(_FIRST[histogram] + cell)
                    slab[at, 0] += plain
                    slab[at, 1] += live
                    slab[at, 2] += plain * east
                    slab[at, 3] += live * east


@compiled
def _find_cells(grid: Array, uv: Array, cells: Array) -> None:
    zero, half = np.float32(0), np.float32(0.5)
    u_low, u_scale, u_size = grid[0, 0], grid[0, 1], grid[0, 2]
    v_low, v_scale, v_size = grid[1, 0], grid[1, 1], grid[1, 2]
    for n in range(len(cells)):
        u = np.floor(min(max((uv[n] - u_low) * u_scale, zero), u_size - half))
        v = np.floor(min(max((uv[RUN + n] - v_low) * v_scale, zero), v_size - half))
        cells[n] = np.int32(u * v_size + v)
