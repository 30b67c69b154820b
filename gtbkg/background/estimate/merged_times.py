"""A long observation's time samples, merged where the zenith and the attitude are nearly the same."""

import numpy as np

from gtbkg.background.exposure import time_weights
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.cuts import ANY_ANGLE, USUAL_ZMAX
from gtbkg.lat.pointing import Pointing
from gtbkg.model.components import Model
from gtbkg.selection.timeline import Timeline
from gtbkg.sky.frames import dot, normalised
from gtbkg.utils.arrays import Array

# Fewer time samples than this, about four orbits, seldom repeat.
MERGE_ABOVE = 1000
# Zenith directions are binned as finely as the map's lattice, times this if zmax lets in the limb.
_NEAR_LIMB = 0.6
# The boresight's bins are so many times as wide, and those of the roll about it are in degrees.
_BORESIGHT_CELL, _ROLL_CELL = 3.5, 20.0


def merged_time_samples(
    model: Model, timeline: Timeline, angle_cuts: AngleCuts
) -> tuple[Pointing, Array]:
    """Return the mean pointing of each group of like time samples, and the sum of its `time_weights`.

    The weights have shape (groups, component, energy bin), as `sum_over_times` takes them.
    """
    pointing, weights = timeline.nodes, time_weights(model, timeline)
    # A cut on theta is too sharp for merging.
    if len(pointing) <= MERGE_ABOVE or angle_cuts.theta != ANY_ANGLE:
        return pointing, weights
    order, first = _groups(pointing, angle_cuts)
    livetime = timeline.node_weights()[0][order] + 1e-9
    return _means(pointing[order], livetime, first), np.add.reduceat(weights[order], first)


def _groups(pointing: Pointing, angle_cuts: AngleCuts) -> tuple[Array, Array]:
    """The time samples in order of their groups, and where in that order each group starts."""
    zenith = angle_cuts.cell_size * (_NEAR_LIMB if angle_cuts.zenith.high > USUAL_ZMAX else 1)
    boresight = zenith * _BORESIGHT_CELL
    # The last and coarsest only keeps neighbours together, for the compiled loop to skip at once.
    sizes = _ROLL_CELL, zenith, boresight, 7 * boresight
    vectors = pointing.x_axis, pointing.zenith, pointing.z_axis, pointing.z_axis
    cells = np.array(
        [
            np.rint(v / np.radians(size)) @ [1, 2**16, 2**32]
            for v, size in zip(vectors, sizes, strict=True)
        ]
    )
    order = np.lexsort(cells)
    return order, np.flatnonzero(np.append(True, np.diff(cells[:, order]).any(axis=0)))


def _means(pointing: Pointing, livetime: Array, first: Array) -> Pointing:
    def mean(values: Array) -> Array:
        return (
            np.add.reduceat(values.T * livetime, first, -1) / np.add.reduceat(livetime, first)
        ).T

    z_axis, x_axis = normalised(mean(pointing.z_axis)), mean(pointing.x_axis)
    return Pointing(
        mean(pointing.time),
        z_axis,
        normalised(x_axis - dot(x_axis, z_axis)[:, None] * z_axis),
        normalised(mean(pointing.zenith)),
        mean(pointing.mcilwain_l),
        mean(pointing.radius),
    )
