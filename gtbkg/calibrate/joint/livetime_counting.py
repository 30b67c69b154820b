"""One file's livetime, histogrammed in the same cells as its events."""

import numpy as np

from gtbkg.calibrate.joint.cells import EAST, PHI_CELLS, USUAL_LIVE, frame_cell
from gtbkg.calibrate.joint.livetime_layout import FIRST, HISTOGRAMS, STRIDES
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.sky_cells import CoveredCells
from gtbkg.calibrate.start.folding import LOWEST_COS_THETA
from gtbkg.lat.angle_cuts import SUN, moving_axes
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.acceptance import limb_geometry
from gtbkg.model.acceptance_sums import is_compiled, pairs_in_view
from gtbkg.model.coordinates import (
    COS_THETA,
    EARTH_FRAME,
    LAT_FRAME,
    MCILWAIN_L,
    frame_coordinates,
)
from gtbkg.selection.timeline import Timeline
from gtbkg.utils.arrays import Array, chunks

# The widest spacing in degrees of the directions at which livetime is counted.
SPACING = 4.0
# The histograms resolve the angles that are cut on, so their cuts must be as sharp as the events'.
_SHARP = 0.01
_PAIRS_AT_ONCE = 50_000


def count_livetime(sample: EventSample, spacecraft: Spacecraft, gti: Gti) -> dict[str, Array]:
    """Return one file's livetime by cell, as the arrays `filled`, `livetime` and `cube`.

    `filled` indexes the non-empty cells of (L, the histograms of `livetime_layout.py` end to end),
    and `livetime` (filled, 2) holds their s sr. `cube` (lattice node, cos θ, 2) is in seconds, like
    gtltcube's. The last axes hold the livetime, and that times the live fraction less USUAL_LIVE.
    """
    covered = CoveredCells.of(sample.region, SPACING)
    timeline = Timeline.build(spacecraft, gti, covered.spacing)
    livetime, live_fraction = timeline.node_weights()
    l_cell = MCILWAIN_L.nearest(timeline.nodes.mcilwain_l)
    # Taken in order of L, the time samples keep one slab of the histograms in the cache.
    order = np.argsort(l_cell, kind="stable")
    weights = np.column_stack([livetime, livetime * (live_fraction - USUAL_LIVE)])[order]
    axes = moving_axes(timeline.nodes[order])
    area = covered.node_solid_angle.astype(np.float32)
    total = np.zeros((MCILWAIN_L.size, FIRST[-1], 2), np.float32)
    cube = np.zeros((len(area), COS_THETA.size, 2), np.float32)
    count = _count
    if is_compiled(len(order) * len(area)):
        from gtbkg.calibrate.joint.livetime_compiled import count_compiled

        count = count_compiled
    count(
        axes,
        limb_geometry(timeline.nodes[order], axes),
        covered.lattice.nodes.astype(np.float32),
        sample.angle_cuts(_SHARP).edges(),
        l_cell[order],
        weights.astype(np.float32),
        area,
        total,
        cube,
    )
    filled = np.flatnonzero(total[..., 0]).astype(np.int32)
    return {"filled": filled, "livetime": total.reshape(-1, 2).take(filled, axis=0), "cube": cube}


def _count(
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
    # As one complex number, both weights are added at once.
    weights, total, cube = (x.view(np.complex64).ravel() for x in (weights, total, cube))
    for block in chunks(len(l_cell), _PAIRS_AT_ONCE // max(len(directions), 1)):
        pairs, passed, cosines = pairs_in_view(
            axes[:, block] @ directions.T, edges, LOWEST_COS_THETA
        )
        time_sample, node = np.divmod(pairs + block.start * len(directions), len(directions))
        x, y, z, east, north, up = cosines[:SUN]
        coordinates = frame_coordinates(
            x, y, z, east, north, up, *horizon.take(time_sample, axis=1)
        )
        cells = np.array([frame_cell(*each) for each in enumerate(coordinates)])
        seconds = passed * weights[time_sample]
        np.add.at(cube, node * COS_THETA.size + cells[LAT_FRAME] // PHI_CELLS.size, seconds)
        plain = seconds * solid_angle[node]
        eastward = plain * EAST.take(cells[EARTH_FRAME]).astype(np.float32)
        for n, (_, is_eastward) in enumerate(HISTOGRAMS):
            at = l_cell[time_sample] * FIRST[-1] + FIRST[n] + STRIDES[n] @ cells
            np.add.at(total, at, eastward if is_eastward else plain)
