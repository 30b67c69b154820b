"""The counts of the Sun and the Moon, which move across the sky."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, chunks, ratio
from gtbkg.estimate.merged_times import merged_time_samples
from gtbkg.estimate.rays import shares_inside
from gtbkg.estimate.tiles import least_cosine
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import normalised
from gtbkg.lat.pointing import Pointing
from gtbkg.model.acceptance import acceptance
from gtbkg.model.acceptance_sums import sum_over_times
from gtbkg.model.components import SKY, Model
from gtbkg.response.exposure import time_weights
from gtbkg.selection.region import Patch
from gtbkg.selection.timeline import Timeline

# Degrees beyond which a body's light is neglected. Its halo is then under 1% of the faintest sky.
_REACH = 40.0


def body_rates(model: Model, timeline: Timeline, patch: Patch, angle_cuts: AngleCuts) -> Array:
    """Their rate in a patch at each node, but for the drift and pile-up: shape (nodes, energy).

    Each Gaussian of a body's profile meets the LAT's area where its part inside the patch is centred.
    """
    nodes, widths = timeline.nodes, model.response.psf_widths
    rates = np.zeros((len(nodes), len(model.energy_bins)))
    for body in model.sky.bodies:
        track = body.track(nodes)
        near = np.flatnonzero(is_near(track, patch.circle))
        for rows in (near[block] for block in chunks(len(near), 2000)):
            stops, which = _stops(track[rows], np.clip(patch.circle.radius / 30, 0.05, 0.5))
            shares, centres = shares_inside(stops, widths, patch)
            moment, width = np.nonzero(shares[which] * body.flux.any(axis=1))
            seen = _area(model, nodes[rows[moment]], centres[which[moment], width], angle_cuts)
            weight = shares[which[moment], width] * body.brightness(nodes.time[rows[moment]])
            np.add.at(rates, rows[moment], seen * weight[:, None] * body.flux[width])
    return rates


def with_still_bodies(
    model: Model, timeline: Timeline, angle_cuts: AngleCuts, bounds: Circle
) -> Model:
    """The model with each body as a row of sources along its track, for a map of the whole time.

    Each source has the share of its own direction's exposure that fell while the body was there.
    """
    nodes, sky = timeline.nodes, model.sky
    livetime = timeline.node_weights()[0]
    middle = len(model.energy_bins) // 2
    one_bin = model.without_sky().restricted(slice(middle, middle + 1))
    # Only SKY is wanted, and the paper's occultation of ISO is slow to work out.
    one_bin = replace(one_bin, isotropic=replace(one_bin.isotropic, occultation=None))
    seconds = time_weights(one_bin, timeline)[:, SKY, 0]
    # A share needs less care than the exposure itself.
    moments, weights = merged_time_samples(
        one_bin, timeline, replace(angle_cuts, cell_size=3 * angle_cuts.cell_size)
    )
    directions, profiles = [sky.source_directions], []
    for body in sky.bodies:
        track = body.track(nodes)
        near = np.flatnonzero(is_near(track, bounds))
        if len(near):
            stops, which = _stops(track[near], np.clip(bounds.radius / 30, 0.05, 0.7))
            area = _area(one_bin, nodes[near], stops[which], angle_cuts)[:, 0]
            # A trace of area lets the time decide where a body was never in view, but its halo was.
            trace = 1e-3 * one_bin.response.area.values.max()
            weight = area * seconds[near] + trace * livetime[near]
            weight *= body.brightness(nodes.time[near])
            total = sum_over_times(one_bin, moments, stops, angle_cuts, weights)[:, SKY, 0]
            share = ratio(np.bincount(which, weight), total + trace * livetime.sum())
            directions.append(stops)
            profiles.append(share[:, None, None] * body.flux)
    if not profiles:
        return model
    still = {"source_directions": np.concatenate(directions), "extended": np.concatenate(profiles)}
    return replace(model, sky=replace(sky, bodies=(), **still))  # type: ignore[arg-type]


def is_near(track: Array, bounds: Circle) -> Array:
    return track @ bounds.centre >= least_cosine(bounds.radius + _REACH)


def _stops(track: Array, step: float) -> tuple[Array, Array]:
    """Fixed directions about `step` degrees apart, and the one that stands for each of the track's."""
    cells = np.rint(track / np.radians(step)).astype(np.int64)
    _, first, which = np.unique(cells @ [1, 2**20, 2**40], return_index=True, return_inverse=True)
    return normalised(cells[first].astype(float)), which


def _area(model: Model, pointing: Pointing, directions: Array, angle_cuts: AngleCuts) -> Array:
    return (
        acceptance(model, pointing, directions)[:, SKY]
        * angle_cuts.passes(pointing, directions)[:, None]
    )
