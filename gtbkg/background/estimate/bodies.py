"""The counts of the Sun and the Moon, the model's two bodies, which move across the sky."""

from dataclasses import replace

import numpy as np

from gtbkg.background.estimate.merged_times import merged_time_samples
from gtbkg.background.estimate.narrow_gaussians import fractions_inside
from gtbkg.background.estimate.tiles import least_cosine
from gtbkg.background.exposure import time_weights
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.pointing import Pointing
from gtbkg.model.acceptance import acceptance
from gtbkg.model.acceptance_sums import sum_over_times
from gtbkg.model.components import SKY, Model
from gtbkg.selection.timeline import Timeline
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import normalised
from gtbkg.sky.region import RegionPatch
from gtbkg.utils.arrays import Array, chunks, ratio

# Degrees beyond which a body's emission is neglected. Its halo is then under 1% of the faintest sky.
_REACH = 40.0


def body_rates(
    model: Model, timeline: Timeline, patch: RegionPatch, angle_cuts: AngleCuts
) -> Array:
    """Return their flux × effective area (counts/s) inside a patch, with shape (nodes, energy bin).

    The orbit factor and the efficiency are still to be applied. Each Gaussian of a body's profile takes
    the effective area at the centroid of its part inside the patch.
    """
    nodes, widths = timeline.nodes, model.response.psf_widths
    rates = np.zeros((len(nodes), len(model.energy_bins)))
    for body in model.sky.bodies:
        track = body.track(nodes)
        near = np.flatnonzero(is_near(track, patch.circle))
        for rows in (near[block] for block in chunks(len(near), 2000)):
            points, which = _track_points(track[rows], np.clip(patch.circle.radius / 30, 0.05, 0.5))
            fractions, centres = fractions_inside(points, widths, patch)
            node, width = np.nonzero(fractions[which] * body.flux.any(axis=1))
            area = _area(model, nodes[rows[node]], centres[which[node], width], angle_cuts)
            weight = fractions[which[node], width] * body.brightness(nodes.time[rows[node]])
            np.add.at(rates, rows[node], area * weight[:, None] * body.flux[width])
    return rates


def with_bodies_as_sources(
    model: Model, timeline: Timeline, angle_cuts: AngleCuts, bounds: Circle
) -> Model:
    """Return the model with each body as fixed sources along its track, for a map of the whole time.

    Each source has the body's flux times the fraction of its own direction's exposure that fell while
    the body was there.
    """
    nodes, sky = timeline.nodes, model.sky
    livetime = timeline.node_weights()[0]
    middle = len(model.energy_bins) // 2
    one_bin = model.without_sky().restricted(slice(middle, middle + 1))
    # Only SKY is wanted, and the paper's occultation of ISO is slow to work out.
    one_bin = replace(one_bin, isotropic=replace(one_bin.isotropic, occultation=None))
    seconds = time_weights(one_bin, timeline)[:, SKY, 0]
    # A fraction of the exposure can take coarser steps than the exposure itself.
    merged, weights = merged_time_samples(
        one_bin, timeline, replace(angle_cuts, cell_size=3 * angle_cuts.cell_size)
    )
    directions, profiles = [sky.source_directions], []
    for body in sky.bodies:
        track = body.track(nodes)
        near = np.flatnonzero(is_near(track, bounds))
        if len(near):
            points, which = _track_points(track[near], np.clip(bounds.radius / 30, 0.05, 0.7))
            area = _area(one_bin, nodes[near], points[which], angle_cuts)[:, 0]
            # Where only a body's halo was ever in view, this shares its flux out by livetime.
            least_area = 1e-3 * one_bin.response.area.values.max()
            weight = area * seconds[near] + least_area * livetime[near]
            weight *= body.brightness(nodes.time[near])
            total = sum_over_times(one_bin, merged, points, angle_cuts, weights)[:, SKY, 0]
            fraction = ratio(np.bincount(which, weight), total + least_area * livetime.sum())
            directions.append(points)
            profiles.append(fraction[:, None, None] * body.flux)
    if not profiles:
        return model
    still = {"source_directions": np.concatenate(directions), "extended": np.concatenate(profiles)}
    return replace(model, sky=replace(sky, bodies=(), **still))  # type: ignore[arg-type]


def is_near(track: Array, bounds: Circle) -> Array:
    """Return whether a body at each of these unit vectors can give counts inside a circle."""
    return track @ bounds.centre >= least_cosine(bounds.radius + _REACH)


def _track_points(track: Array, step: float) -> tuple[Array, Array]:
    """Fixed directions about `step` degrees apart, and the one that stands for each of the track's."""
    cells = np.rint(track / np.radians(step)).astype(np.int64)
    _, first, which = np.unique(cells @ [1, 2**20, 2**40], return_index=True, return_inverse=True)
    return normalised(cells[first].astype(float)), which


def _area(model: Model, pointing: Pointing, directions: Array, angle_cuts: AngleCuts) -> Array:
    return (
        acceptance(model, pointing, directions)[:, SKY]
        * angle_cuts.passes(pointing, directions)[:, None]
    )
