"""Predicted counts in a region, by interval and energy."""

from __future__ import annotations

import numpy as np

from gtbkg.arrays import Array
from gtbkg.estimate.bodies import body_rates
from gtbkg.estimate.lattice import Lattice, lattice_spacing
from gtbkg.estimate.observation import Observation
from gtbkg.estimate.rates import counts_by_interval, for_true_exposure
from gtbkg.estimate.rebin import Rebin
from gtbkg.estimate.region import Patch, Region
from gtbkg.estimate.sky_light import diffuse_intensity, resolved_intensity, unresolved_flux
from gtbkg.lat.bins import Bins
from gtbkg.model.components import SKY, Model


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
    samples = patch.samples(coarseness)
    bounds = patch.circle
    intensity = diffuse_intensity(model, samples.directions)
    intensity += resolved_intensity(model, samples.directions, samples.spacing, bounds)
    _, source, narrow = unresolved_flux(
        model, samples.spacing, bounds, lambda rays: patch.contains(rays) - 1, coarseness
    )

    spacing = coarseness * lattice_spacing(bounds.radius)
    directions = np.concatenate([samples.directions, model.sky.source_directions[source]])
    lattice = Lattice.around(directions, bounds.centre, spacing)
    flux = lattice.deposit(np.concatenate([intensity * samples.solid_angle[:, None], narrow]))
    area = lattice.deposit(np.append(samples.solid_angle, np.zeros(len(source)))[:, None])
    if observation.exposure_scale:
        flux *= observation.exposure_scale(model, lattice.nodes, spacing)
    moving = body_rates(model, observation.timeline(spacing), patch, observation.window(spacing))
    return _integrated(model, observation, lattice.nodes, spacing, area[:, 0], flux, moving)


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
    window = observation.window(spacing)
    return counts_by_interval(
        model, timeline, observation.intervals, nodes, window, area, flux, moving
    )
