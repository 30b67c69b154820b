"""One event file's exposure, tallied in the same cells as its events."""

from typing import Any

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate.joint.cells import PHI_CELLS, USUAL_LIVE
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.sky_cells import CoveredCells
from gtbkg.calibrate.start.folding import LOWEST_COS_THETA
from gtbkg.compiled import compiled, inlined
from gtbkg.estimate import patterns_compiled, window
from gtbkg.estimate.timeline import Timeline
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.coordinates import COS_THETA, COS_ZENITH, EARTH_PLANE, MCILWAIN_L

# The widest spacing in degrees of the directions at which exposure is tallied.
SPACING = 4.0
# The tallies resolve the angles that are cut on, so their cuts must be as sharp as the events'.
_SHARP = 0.01
ISO_SHAPE = MCILWAIN_L.size, COS_THETA.size * PHI_CELLS.size, EARTH_PLANE.size**2
_MU = COS_THETA.size
_PHI = PHI_CELLS.size
_ZENITH = COS_ZENITH.size
_EARTH = EARTH_PLANE.size
_ZENITH_STEP = COS_ZENITH.step
_limb_cos_theta = patterns_compiled.limb_cos_theta
_EARTH_LOW = EARTH_PLANE.start - EARTH_PLANE.step / 2
_EARTH_STEP = EARTH_PLANE.step


def tally_exposure(sample: EventSample, spacecraft: Spacecraft, gti: Gti) -> dict[str, Array]:
    """Each tally's last axis holds livetime, and livetime × (live fraction - the usual one)."""
    covered = CoveredCells.of(sample.region, SPACING)
    timeline = Timeline.build(spacecraft, gti, covered.spacing)
    livetime, live_fraction = timeline.node_weights()
    l_cell = MCILWAIN_L.nearest(timeline.nodes.mcilwain_l)
    # Taken in order of L, the moments keep one slab of the largest tally in the cache.
    order = np.argsort(l_cell, kind="stable")
    axes = window.moving_axes(timeline.nodes[order]).transpose(1, 0, 2).copy()
    weights = np.column_stack([livetime, livetime * (live_fraction - USUAL_LIVE)])[order]
    nodes = covered.lattice.nodes.T.astype(np.float32, order="C")

    iso = np.zeros((*ISO_SHAPE, 2), np.float32)
    limb = np.zeros((_ZENITH, _MU, 2))
    cube = np.zeros((nodes.shape[1], _MU, 2), np.float32)
    edges = sample.window(_SHARP).edges()
    area = covered.node_solid_angle.astype(np.float32)
    _tally(axes, l_cell[order], weights.astype(np.float32), nodes, area, edges, iso, limb, cube)
    filled = np.flatnonzero(iso[..., 0])
    return {
        "iso_cells": filled.astype(np.int32),
        "iso": iso.reshape(-1, 2)[filled],
        "limb": limb,
        "cube": cube,
    }


@inlined
def _cosine(axis: Array, nodes: Array, n: int) -> float:
    return axis[0] * nodes[0, n] + axis[1] * nodes[1, n] + axis[2] * nodes[2, n]


@inlined
def _cell(position: Any, size: int) -> Any:
    return np.int32(min(max(position, np.float32(0)), np.float32(size - 0.5)))


@compiled
def _tally(
    axes: Array,
    l_cell: Array,
    weights: Array,
    nodes: Array,
    solid_angle: Array,
    edges: Array,
    iso: Array,
    limb: Array,
    cube: Array,
) -> None:
    f, count = np.float32, nodes.shape[1]
    passed = np.empty(count, np.float32)
    mu, lat = np.empty(count, np.int32), np.empty(count, np.int32)
    earth = np.empty(count, np.int32)
    zenith = np.empty(count, np.int32)
    below = np.empty(count, np.int32)
    for t in range(len(axes)):
        # The cells come first, in loops without branches that the compiler can vectorise.
        x_axis = axes[t, window.X]
        y_axis = axes[t, window.Y]
        z_axis = axes[t, window.BORESIGHT]
        for n in range(count):
            cos_theta = _cosine(z_axis, nodes, n)
            a, b = abs(_cosine(x_axis, nodes, n)), abs(_cosine(y_axis, nodes, n))
            passed[n] = cos_theta > f(LOWEST_COS_THETA)
            mu[n] = _cell(cos_theta * f(_MU), _MU)
            lat[n] = mu[n] * _PHI + _cell(f(_PHI) * min(a, b) / max(a, b, f(1e-12)), _PHI)
        east_axis = axes[t, window.EAST]
        north_axis = axes[t, window.NORTH]
        up_axis = axes[t, window.ZENITH]
        for n in range(count):
            up = _cosine(up_axis, nodes, n)
            flat = f(1 / _EARTH_STEP) / max(f(1) + up, f(1e-6))
            shift = f(-_EARTH_LOW / _EARTH_STEP)
            east = _cell(_cosine(east_axis, nodes, n) * flat + shift, _EARTH)
            earth[n] = east * _EARTH + _cell(_cosine(north_axis, nodes, n) * flat + shift, _EARTH)
        cos_rocking = (z_axis * up_axis).sum()
        for n in range(count):
            up = _cosine(up_axis, nodes, n)
            zenith[n] = _cell((up + f(1)) * f(1 / _ZENITH_STEP), _ZENITH)
            below[n] = _cell(
                _limb_cos_theta(_cosine(z_axis, nodes, n), up, cos_rocking) * f(_MU), _MU
            )
        for edge in range(len(edges)):
            axis = axes[t, int(edges[edge, 0])]
            offset = edges[edge, 1]
            slope = edges[edge, 2]
            for n in range(count):
                passed[n] *= min(max(offset + slope * _cosine(axis, nodes, n), f(0)), f(1))

        slab = iso[l_cell[t]]
        for n in range(count):
            if passed[n] > 0:
                for kind in range(2):
                    time = passed[n] * weights[t, kind]
                    cube[n, mu[n], kind] += time
                    slab[lat[n], earth[n], kind] += time * solid_angle[n]
                    limb[zenith[n], below[n], kind] += time * solid_angle[n]
