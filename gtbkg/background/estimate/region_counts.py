"""Predicted counts in a region, by interval and energy."""

from __future__ import annotations

import numpy as np

from gtbkg.background.estimate.bodies import body_rates
from gtbkg.background.estimate.narrow_gaussians import fractions_inside, narrow_gaussian_flux
from gtbkg.background.estimate.wide_gaussians import SampleGrid, intensity_in_frame
from gtbkg.background.exposure import counts_by_interval, for_true_exposure
from gtbkg.background.lattice import Lattice, lattice_spacing
from gtbkg.lat.bins import Bins
from gtbkg.model.components import SKY, Model
from gtbkg.model.rebin import Rebin
from gtbkg.model.sky_intensity import diffuse_intensity
from gtbkg.selection.observation import Observation
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import frame_at
from gtbkg.sky.region import Region, RegionPatch
from gtbkg.utils.arrays import Array
from gtbkg.utils.memo import remembered


def region_counts(
    model: Model, observation: Observation, region: Region, channels: Bins, coarseness: float = 1.0
) -> Array:
    """Return the predicted counts in a region, with shape (intervals, component, channels).

    A `coarseness` above 1 widens the steps in direction and time by that factor, for speed.
    """
    rebin = Rebin(model, channels.clipped(observation.cuts.energy))
    model = model.restricted(rebin.bins)
    parts = [_patch_counts(model, observation, patch, coarseness) for patch in region.patches]
    return rebin(np.sum(parts, axis=0))


def region_exposure(model: Model, observation: Observation, region: Region) -> Array:
    """Return gtexpcube2's exposure integrated over a region, in cm² s sr: (intervals, energy bin)."""
    model, total = for_true_exposure(model), []
    for patch in region.patches:
        samples = patch.samples()
        spacing = lattice_spacing(patch.circle.radius)
        lattice = Lattice.around(samples.directions, patch.circle.centre, spacing)
        solid_angle = lattice.deposit(samples.solid_angle[:, None])
        # The counts of a sky of unit intensity.
        counts = _integrated(
            model, observation, lattice.nodes, spacing, solid_angle[:, 0], solid_angle
        )
        total.append(counts[:, SKY])
    return np.sum(total, axis=0)


def _patch_counts(
    model: Model, observation: Observation, patch: RegionPatch, coarseness: float
) -> Array:
    spacing = coarseness * lattice_spacing(patch.circle.radius)
    nodes, solid_angle, flux = remembered(
        model,
        ("lattice", patch.key, coarseness),
        lambda: _on_lattice(model, patch, coarseness, spacing),
    )
    if observation.exposure_scale:
        flux = flux * observation.exposure_scale(model, nodes, spacing)
    bodies = body_rates(
        model, observation.timeline(spacing), patch, observation.angle_cuts(spacing)
    )
    return _integrated(model, observation, nodes, spacing, solid_angle, flux, bodies)


def _on_lattice(
    model: Model, patch: RegionPatch, coarseness: float, spacing: float
) -> tuple[Array, Array, Array]:
    """The nodes of a lattice over the patch, and the solid angle and sky flux that each stands for."""
    samples, bounds = patch.samples(coarseness), patch.circle
    intensity = diffuse_intensity(model, samples.directions)
    intensity += intensity_in_frame(
        model, _local_grid(model, patch, coarseness), frame_at(bounds.centre)
    )
    _, source, narrow = narrow_gaussian_flux(
        model, samples.spacing, bounds, lambda *rays: patch.holds_rays(*rays) - 1, coarseness
    )
    directions = np.concatenate([samples.directions, model.sky.source_directions[source]])
    lattice = Lattice.around(directions, bounds.centre, spacing)
    flux = lattice.deposit(np.concatenate([intensity * samples.solid_angle[:, None], narrow]))
    solid_angle = lattice.deposit(np.append(samples.solid_angle, np.zeros(len(source)))[:, None])
    return lattice.nodes, solid_angle[:, 0], flux


def _local_grid(model: Model, patch: RegionPatch, coarseness: float) -> SampleGrid:
    """The patch's sample points in a frame at its centre, which all circles of one radius share."""
    radius = patch.circle.radius

    def made() -> SampleGrid:
        directions, _, spacing = patch.local_samples(coarseness)
        return SampleGrid(directions, spacing, Circle(0.0, 0.0, radius))

    return made() if patch.shapes else remembered(model, ("points", radius, coarseness), made)


def _integrated(
    model: Model,
    observation: Observation,
    nodes: Array,
    spacing: float,
    solid_angle: Array,
    flux: Array,
    bodies: Array | float = 0.0,
) -> Array:
    timeline = observation.timeline(spacing)
    angle_cuts = observation.angle_cuts(spacing)
    return counts_by_interval(
        model, timeline, observation.intervals, nodes, angle_cuts, solid_angle, flux, bodies
    )


def catalogued_counts(
    model: Model, observation: Observation, region: Region, channels: Bins, number: int
) -> Array:
    """Return the part of `region_counts` that one catalogued source gives, with shape (intervals,).

    Each Gaussian of its PSF takes the acceptance at the centroid of its part inside the region.
    """
    rebin = Rebin(model, channels.clipped(observation.cuts.energy))
    model = model.restricted(rebin.bins)
    flux = model.response.widened_psf(model.sky.sizes_of(np.array([number])))[0]
    flux *= model.sky.source_flux[number]
    counts = np.zeros(len(observation.intervals))
    for patch in region.patches:
        shares, centroids = fractions_inside(
            model.sky.source_directions[number, None], model.response.psf_widths, patch
        )
        inside = shares[0] > 0
        spacing = 2 * lattice_spacing(patch.circle.radius)
        if inside.any():
            own = (shares.T * flux)[inside]
            found = _integrated(
                model, observation, centroids[0, inside], spacing, 0 * own[:, 0], own
            )
            counts += rebin(found[:, SKY]).sum(axis=1)
    return counts
