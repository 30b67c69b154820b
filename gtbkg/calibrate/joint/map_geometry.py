"""Matrices from the model's grids to a counts map's pixels, common to all maps with those pixels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gtbkg.background.estimate.map_counts import narrow_flux_by_pixel, source_flux_by_pixel
from gtbkg.background.estimate.psf_gaussians import is_wide
from gtbkg.background.estimate.wide_gaussians import wide_gaussian_intensity
from gtbkg.background.lattice import Lattice
from gtbkg.background.sampled_map import SampledMap
from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.samples import MapSample
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.model.components import Model
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L
from gtbkg.model.gaussians import gaussian_density
from gtbkg.sky.frames import galactic_lon_lat, normalised
from gtbkg.sky.region import Region
from gtbkg.utils.arrays import Array

# Degrees out to which a source's own scale is followed.
_SOURCE_REACH = 20.0
_WIDEST_PIXEL = 3.0


@dataclass(frozen=True, eq=False)
class MapLattice:
    """A map's pixels, and a lattice of directions (`nodes`, `spacing` degrees apart) over them.

    `solid_angle` (sr) and `centres` (unit vectors) are the pixels'. `from_nodes` turns values at the
    nodes into each pixel's mean, and `from_grid` turns an intensity on the sky cells into each
    pixel's flux.
    """

    sampled: SampledMap
    nodes: Array
    spacing: float
    solid_angle: Array
    centres: Array
    from_nodes: sparse.csr_array
    from_grid: sparse.csr_array

    @classmethod
    def of(cls, sample: MapSample) -> MapLattice:
        """Return the geometry of the sample's pixels within its ROI."""
        sampled = SampledMap.build(
            sample.counts.pixels, Region.of_circles(*sample.counts.cuts.circles)
        )
        directions, area = sampled.samples.directions, sampled.samples.solid_angle
        size = sampled.pixels.size
        spacing = 1.5 * sampled.lattice_spacing()
        solid_angle = np.bincount(sampled.pixel, area, size)

        def matrix(index: Array, weight: Array, columns: int) -> sparse.csr_array:
            rows = np.tile(sampled.pixel, len(index))
            return sparse.csr_array(
                ((weight * area).ravel(), (rows, index.ravel())), (size, columns)
            )

        lattice = Lattice.around(directions, sampled.bounds.centre, spacing)
        from_nodes = matrix(
            lattice.index, lattice.weight / solid_angle[sampled.pixel], len(lattice.nodes)
        )
        lon, lat = galactic_lon_lat(directions)
        south, north, up = GALACTIC_B.bracket(lat)
        west, east, along = GALACTIC_L.bracket(lon)
        index = np.array(
            [b * GALACTIC_L.size + side for b in (south, north) for side in (west, east)]
        )
        weight = np.array([b * side for b in (1 - up, up) for side in (1 - along, along)])
        centres = normalised(from_nodes @ lattice.nodes + 1e-30)
        return cls(
            sampled,
            lattice.nodes,
            spacing,
            solid_angle,
            centres,
            from_nodes,
            matrix(index, weight, sky_cells.SIZE),
        )

    @property
    def shows_sources(self) -> bool:
        """Whether the pixels are small enough to fit the fluxes of point sources."""
        return self.sampled.pixels.width <= _WIDEST_PIXEL

    def usable(self, sample: MapSample) -> Array:
        """Return whether each pixel is wholly in the ROI and clear of the masks and the Sun's track."""
        masks = sample.masks
        # A pixel on the rim of the projection or the ROI is sampled too coarsely to fit.
        points = np.bincount(self.sampled.pixel, minlength=len(self.solid_angle))
        usable = points == points.max()
        for shape in masks.shapes:
            usable[self.sampled.pixel[shape.contains(self.sampled.samples.directions)]] = False
        if masks.sunrad:
            gti = sample.counts.gti
            days = gti.time_at(np.linspace(0, gti.duration, int(gti.duration / 43200) + 2))
            for sun in sun_direction(days):
                usable &= self.centres @ sun < np.cos(np.radians(masks.sunrad))
        return usable

    def source_flux(self, model: Model, pixels: Array) -> Array:
        """Return the photons cm⁻² s⁻¹ of the model's sources in these pixels: shape (pixels, energy bin).

        Small pixels take the intensity at their centres.
        """
        spacing, widths = self.sampled.pixels.width, model.response.psf_widths
        if not self.shows_sources:
            return source_flux_by_pixel(model, self.sampled)[pixels]
        blurred = replace(
            model, response=replace(model.response, psf_widths=np.maximum(widths, 0.7 * spacing))
        )
        intensity = wide_gaussian_intensity(
            blurred, self.centres[pixels], spacing, self.sampled.bounds
        )
        return intensity * self.solid_angle[pixels, None]

    def source_profiles(self, model: Model, sources: Array, per_flux: Array) -> sparse.csr_array:
        """Return each source's flux in each pixel, summed over energy bins with the weights `per_flux`.

        The shape is (pixels, sources), and `sources` are numbers in the model's catalogue.
        """
        flux = model.sky.source_flux[sources] * per_flux
        by_width = np.einsum(
            "sk,swk->sw", flux, model.response.widened_psf(model.sky.sizes_of(sources))
        )
        sampled, entries = self.sampled, []
        resolved = [
            j
            for j, width in enumerate(model.response.psf_widths)
            if is_wide(width, sampled.samples.spacing)
        ]
        for column, direction in enumerate(model.sky.source_directions[sources]):
            in_reach = self.centres @ direction > np.cos(
                np.radians(min(_SOURCE_REACH + sampled.pixels.width, 180))
            )
            near = np.flatnonzero(in_reach[sampled.pixel])
            cosine = sampled.samples.directions[near] @ direction
            intensity = sum(
                gaussian_density(cosine, model.response.psf_widths[j]) * by_width[column, j]
                for j in resolved
            )
            entries.append(
                (
                    sampled.pixel[near],
                    np.full(len(near), column),
                    intensity * sampled.samples.solid_angle[near],
                )
            )
        chosen = replace(model.sky.with_sources(sources), source_flux=flux)
        pixel, source, narrow = narrow_flux_by_pixel(replace(model, sky=chosen), sampled)
        rows, columns, values = map(
            np.concatenate, zip(*entries, (pixel, source, narrow.sum(axis=1)), strict=True)
        )
        return sparse.csr_array((values, (rows, columns)), (len(self.centres), len(sources)))
