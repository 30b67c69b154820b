"""Predicted counts in a region, by interval and energy."""

from __future__ import annotations

import numpy as np

from gtbkg.arrays import Array
from gtbkg.estimate.bodies import body_rates
from gtbkg.estimate.lattice import Lattice, lattice_spacing
from gtbkg.estimate.rays import unresolved_flux
from gtbkg.estimate.resolved_light import Points, intensity_in_frame
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import frame_at
from gtbkg.model.components import SKY, Model
from gtbkg.model.memo import remembered
from gtbkg.model.rebin import Rebin
from gtbkg.model.sky_intensity import diffuse_intensity
from gtbkg.response.exposure import counts_by_interval, for_true_exposure
from gtbkg.selection.observation import Observation
from gtbkg.selection.region import Patch, Region


def region_counts(
    model: Model, observation: Observation, region: Region, channels: Bins, coarseness: float = 1.0
) -> Array:
    """Counts of shape (intervals, 3, channels). `coarseness` above 1 trades accuracy for speed."""
    rebin = Rebin(model, channels.clipped(observation.cuts.energy))
    model = model.restricted(rebin.bins)
    parts = [_patch_counts(model, observation, patch, coarseness) for patch in region.patches]
    return rebin(np.sum(parts, axis=0))


def region_exposure(model: Model, observation: Observation, region: Region) -> Array:
    """Exposure times solid angle (cm² s sr) at the model bins' centres: (intervals, bins)."""
    model, total = for_true_exposure(model), []
    for patch in region.patches:
        samples = patch.samples()
        spacing = lattice_spacing(patch.circle.radius)
        lattice = Lattice.around(samples.directions, patch.circle.centre, spacing)
        area = lattice.deposit(samples.solid_angle[:, None])
        total.append(
            _integrated(model, observation, lattice.nodes, spacing, area[:, 0], area)[:, SKY]
        )
    return np.sum(total, axis=0)


def _patch_counts(model: Model, observation: Observation, patch: Patch, coarseness: float) -> Array:
    spacing = coarseness * lattice_spacing(patch.circle.radius)
    nodes, area, flux = remembered(
        model,
        ("lattice", patch.key, coarseness),
        lambda: _on_lattice(model, patch, coarseness, spacing),
    )
    if observation.exposure_scale:
        flux = flux * observation.exposure_scale(model, nodes, spacing)
    moving = body_rates(
        model, observation.timeline(spacing), patch, observation.angle_cuts(spacing)
    )
    return _integrated(model, observation, nodes, spacing, area, flux, moving)


def _on_lattice(
    model: Model, patch: Patch, coarseness: float, spacing: float
) -> tuple[Array, Array, Array]:
    """Its nodes, and the solid angle and the sky's flux that each stands for."""
    samples, bounds = patch.samples(coarseness), patch.circle
    intensity = diffuse_intensity(model, samples.directions)
    intensity += intensity_in_frame(
        model, _local_points(model, patch, coarseness), frame_at(bounds.centre)
    )
    _, source, narrow = unresolved_flux(
        model, samples.spacing, bounds, lambda *rays: patch.holds_rays(*rays) - 1, coarseness
    )
    directions = np.concatenate([samples.directions, model.sky.source_directions[source]])
    lattice = Lattice.around(directions, bounds.centre, spacing)
    flux = lattice.deposit(np.concatenate([intensity * samples.solid_angle[:, None], narrow]))
    area = lattice.deposit(np.append(samples.solid_angle, np.zeros(len(source)))[:, None])
    return lattice.nodes, area[:, 0], flux


def _local_points(model: Model, patch: Patch, coarseness: float) -> Points:
    """Its samples in a frame at its centre, which all circles of one radius share."""
    radius = patch.circle.radius

    def made() -> Points:
        directions, _, spacing = patch.local_samples(coarseness)
        return Points(directions, spacing, Circle(0.0, 0.0, radius))

    return made() if patch.shapes else remembered(model, ("points", radius, coarseness), made)


def _integrated(
    model: Model,
    observation: Observation,
    nodes: Array,
    spacing: float,
    area: Array,
    flux: Array,
    moving: Array | float = 0.0,
) -> Array:
    timeline = observation.timeline(spacing)
    angle_cuts = observation.angle_cuts(spacing)
    return counts_by_interval(
        model, timeline, observation.intervals, nodes, angle_cuts, area, flux, moving
    )
