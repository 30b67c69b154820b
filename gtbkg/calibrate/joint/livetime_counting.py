"""One file's livetime, histogrammed in the same cells as its events."""

import numpy as np

from gtbkg.calibrate.joint.cells import USUAL_LIVE
from gtbkg.calibrate.joint.livetime_compiled import count_compiled
from gtbkg.calibrate.joint.livetime_layout import FIRST
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.sky_cells import CoveredCells
from gtbkg.lat.angle_cuts import moving_axes
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.acceptance import limb_geometry
from gtbkg.model.coordinates import (
    COS_THETA,
    MCILWAIN_L,
)
from gtbkg.selection.timeline import Timeline
from gtbkg.utils.arrays import Array

# The widest spacing in degrees of the directions at which livetime is counted.
SPACING = 4.0
# The histograms resolve the angles that are cut on, so their cuts must be as sharp as the events'.
_SHARP = 0.01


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
    count_compiled(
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
