"""Predicted counts in the pixels of a map."""

from __future__ import annotations

from functools import partial

import numpy as np

from gtbkg.background.estimate.bodies import with_bodies_as_sources
from gtbkg.background.estimate.lattice_counts import lattice_counts
from gtbkg.background.estimate.narrow_gaussians import narrow_gaussian_flux
from gtbkg.background.estimate.wide_gaussians import wide_gaussian_intensity
from gtbkg.background.lattice import Lattice
from gtbkg.background.sampled_map import SampledMap
from gtbkg.lat.bins import Bins
from gtbkg.model.components import SKY, Model
from gtbkg.model.rebin import Rebin
from gtbkg.model.sky_intensity import diffuse_intensity
from gtbkg.selection.observation import Observation
from gtbkg.sky.circle import Circle
from gtbkg.utils.arrays import Array, chunks, sum_rows
from gtbkg.utils.cores import on_all_cores

_VALUES_AT_ONCE = 200_000
# The sky's intensity is held for so many points at once.
_SLAB = 400_000


def map_counts(
    model: Model, observation: Observation, sampled: SampledMap, channels: Bins
) -> Array:
    """Return the predicted counts in all the good time, with shape (pixels, component, channels)."""
    rebin = Rebin(model, channels.clipped(observation.cuts.energy))
    model = model.restricted(rebin.bins)
    directions = sampled.samples.directions
    spacing = sampled.lattice_spacing()
    timeline, window = observation.timeline(spacing), observation.angle_cuts(spacing)
    model = with_bodies_as_sources(model, timeline, window, sampled.bounds)
    pixel, source, narrow = narrow_flux_by_pixel(model, sampled)
    points = np.concatenate([directions, model.sky.source_directions[source]])
    lattice = Lattice.around(points, sampled.bounds.centre, spacing)

    at_nodes = lattice_counts(model.without_sky(), timeline, lattice.nodes, lattice.places, window)
    if observation.exposure_scale:
        at_nodes[:, SKY] *= observation.exposure_scale(model, lattice.nodes, spacing)
    exposure = at_nodes[:, SKY].astype(np.float32)
    # The components that are smooth on the lattice need only be carried in the channels.
    smooth = rebin(at_nodes[:, ::2]).reshape(len(at_nodes), 2 * len(channels)).astype(np.float32)

    counts = np.zeros((sampled.pixels.size, 3, len(channels)), np.float32)

    def fill(intensity: Array, first: int, block: slice) -> None:
        rows, others = sampled.by_pixel(block, lattice.interpolate(smooth, block))
        counts[rows, ::2] = others.reshape(-1, 2, len(channels))
        sky = intensity[block.start - first : block.stop - first] * lattice.interpolate(
            exposure, block
        )
        counts[rows, SKY] = rebin(sampled.by_pixel(block, sky)[1])

    size = _VALUES_AT_ONCE // max(smooth.shape[1], exposure.shape[1])
    for slab in sampled.blocks(_SLAB):
        intensity = _intensity(model, sampled.samples.spacing, sampled.bounds, directions[slab])
        on_all_cores(partial(fill, intensity, slab.start), sampled.blocks(size, slab))
    narrow = rebin(narrow * lattice.interpolate(exposure, slice(len(directions), None)))
    np.add.at(counts[:, SKY], pixel, narrow.astype(np.float32))
    return counts


def source_flux_by_pixel(model: Model, sampled: SampledMap) -> Array:
    """Return the point sources' photons cm⁻² s⁻¹ after the PSF, with shape (pixels, energy bin)."""
    directions, _, spacing = sampled.samples
    intensity = wide_gaussian_intensity(model, directions, spacing, sampled.bounds)
    flux = sampled.integrate(intensity.__getitem__, len(model.energy_bins))
    pixel, _, narrow = narrow_flux_by_pixel(model, sampled)
    return flux + sum_rows(pixel, narrow, len(flux)).astype(np.float32)


def narrow_flux_by_pixel(model: Model, sampled: SampledMap) -> tuple[Array, Array, Array]:
    """Return the flux in the PSF's narrow Gaussians, as rows of (pixel, source number, flux by bin)."""
    return narrow_gaussian_flux(model, sampled.samples.spacing, sampled.bounds, sampled.locate_rays)


def _intensity(model: Model, spacing: float, bounds: Circle, directions: Array) -> Array:
    """The sky's photons cm⁻² s⁻¹ sr⁻¹: the diffuse part, and the sources in the PSF's wide Gaussians."""
    intensity = wide_gaussian_intensity(model, directions, spacing, bounds)
    for block in chunks(len(intensity), _VALUES_AT_ONCE // intensity.shape[1]):
        intensity[block] += diffuse_intensity(model, directions[block])
    return intensity
