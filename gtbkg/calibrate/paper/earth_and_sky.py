"""The steps that compare the data with a prediction: P_earth and the residual sky (§4.5-4.6)."""

from dataclasses import replace
from functools import partial

import numpy as np

from gtbkg.background.exposure import counts_by_direction
from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.paper.reduction import TimeSlices
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.sky_cells import CoveredCells
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.model.components import ISO, SKY, Model
from gtbkg.model.coordinates import EARTH_PLANE, earth_direction
from gtbkg.model.rebin import bin_shares
from gtbkg.model.table import Axis, Table
from gtbkg.parallel.workers import Workers
from gtbkg.selection.timeline import Timeline
from gtbkg.sky.frames import dot
from gtbkg.utils.arrays import Array, ratio

_POINTS_PER_SIDE = 4
_CELL_SIZE, _SKY_SPACING = 2.0, 3.0
# The weight, in events, of "no pattern" in each cell of the Earth frame.
_PRIOR_COUNTS = 5.0
# A cell with less than this fraction of the typical exposure keeps the starting model's sky.
_LEAST_EXPOSURE = 0.01


def earth_pattern(
    model: Model, observed: Array, samples: list[EventSample], workers: Workers
) -> Table:
    """Return P_earth: observed over predicted counts of the isotropic data set, in Earth coordinates.

    `observed` has shape (energy bin, east, north) on EARTH_PLANE. The model's own P_earth must be 1.
    """
    predicted = sum(
        workers.map(partial(_predict_in_earth_frame, model.without_sky()), samples, "Earth frame")
    )
    return Table(
        (EARTH_PLANE, EARTH_PLANE),
        (np.moveaxis(observed, 0, -1) + _PRIOR_COUNTS) / (predicted + _PRIOR_COUNTS),
    )


def _predict_in_earth_frame(model: Model, sample: EventSample) -> Array:
    spacecraft, gti = sample.usable()
    timeline = Timeline.build(
        spacecraft, TimeSlices.of(spacecraft, gti).isotropic_time(gti), _CELL_SIZE
    )
    # In axes (up, east, north) the zenith stands still, and each Earth cell is a fixed direction.
    nodes = timeline.nodes
    frame = nodes.axes()[[5, 3, 4]]
    z_axis, x_axis, zenith = (
        dot(frame, axis).T for axis in (nodes.z_axis, nodes.x_axis, nodes.zenith)
    )
    timeline = replace(timeline, nodes=replace(nodes, z_axis=z_axis, x_axis=x_axis, zenith=zenith))

    reach = EARTH_PLANE.size * EARTH_PLANE.step / 2
    fine = Axis.of_cells(-reach, reach, EARTH_PLANE.size * _POINTS_PER_SIDE)
    x, y = (grid.ravel() for grid in np.meshgrid(fine.nodes, fine.nodes, indexing="ij"))
    east, north, up = earth_direction(x, y)
    angle_cuts = AngleCuts(_CELL_SIZE, sample.cuts.zenith, sample.cuts.theta)
    directions = np.column_stack([up, east, north])
    counts = counts_by_direction(model, timeline, directions, angle_cuts)[:, ISO]
    counts *= ((1 + up) * fine.step)[:, None] ** 2 * bin_shares(model, sample.cuts.energy)
    return counts.reshape(
        EARTH_PLANE.size, _POINTS_PER_SIDE, EARTH_PLANE.size, _POINTS_PER_SIDE, -1
    ).sum(axis=(1, 3))


def residual_sky(
    model: Model, observed: Array, samples: list[EventSample], workers: Workers, scale: Array | None
) -> tuple[Array, Array]:
    """Return the sky's intensity, (observed - isotropic counts) / exposure, and that exposure.

    `observed`, the optional exposure `scale` and the intensity (photons cm⁻² s⁻¹ sr⁻¹) have shape
    (energy bin, sky cell). The intensity is NaN in cells with next to no exposure. The exposure is in
    cm² s sr for each cell, summed over energy bins.
    """
    covered = CoveredCells.of(samples[0].region, _SKY_SPACING)
    work = partial(_predict_on_sky, model.without_sky(), covered.lattice.nodes, covered.spacing)
    at_nodes = np.asarray(sum(workers.map(work, samples, "Residual sky")))
    isotropic, exposure = np.zeros((2, sky_cells.SIZE, len(observed)))
    covered.add_to(isotropic, at_nodes[:, ISO])
    covered.add_to(exposure, at_nodes[:, SKY])
    exposure = exposure.T * (1 if scale is None else scale)
    exposure_depth = exposure / np.broadcast_to(sky_cells.sky_cell_areas(), sky_cells.SHAPE).ravel()
    is_seen = exposure_depth > _LEAST_EXPOSURE * exposure_depth.mean(axis=1, keepdims=True)
    return ratio(observed - isotropic.T, exposure * is_seen, np.nan), (exposure * is_seen).sum(
        axis=0
    )


def _predict_on_sky(model: Model, nodes: Array, spacing: float, sample: EventSample) -> Array:
    timeline = Timeline.build(*sample.usable(), spacing)
    return counts_by_direction(model, timeline, nodes, sample.angle_cuts(spacing)) * bin_shares(
        model, sample.cuts.energy
    )
