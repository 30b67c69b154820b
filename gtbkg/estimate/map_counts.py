"""Predicted counts in the pixels of a map."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.estimate.bodies import with_still_bodies
from gtbkg.estimate.lattice import Lattice, lattice_spacing
from gtbkg.estimate.observation import Observation
from gtbkg.estimate.rates import counts_by_direction
from gtbkg.estimate.rebin import Rebin
from gtbkg.estimate.region import Region, Samples
from gtbkg.estimate.sky_light import diffuse_intensity, resolved_intensity, unresolved_flux
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import lon_lat, normalised, separation
from gtbkg.lat.pixels import Pixels
from gtbkg.model.components import SKY, Model

_SAMPLES_AT_ONCE = 50_000
# Projections shear their pixels, so points lie further apart than their area suggests.
_SHEAR = 1.3


@dataclass(frozen=True, eq=False)
class SampledMap:
    """Points inside both the map and the region, sorted by the `pixel` that each lies in."""

    pixels: Pixels
    region: Region
    samples: Samples
    pixel: Array
    bounds: Circle

    @classmethod
    def build(cls, pixels: Pixels, region: Region) -> SampledMap:
        per_side = _points_per_side(pixels)
        offsets = (np.arange(per_side) + 0.5) / per_side
        parts = []
        for block in chunks(pixels.size * per_side**2, 4 * _SAMPLES_AT_ONCE):
            pixel, within = np.divmod(np.arange(block.start, block.stop), per_side**2)
            directions, area = pixels.points(
                pixel, offsets[within % per_side], offsets[within // per_side]
            )
            kept = np.isfinite(area)
            kept[kept] = region.contains(directions[kept])
            parts.append((directions[kept], area[kept] / per_side**2, pixel[kept]))
        directions, area, pixel = (np.concatenate(column) for column in zip(*parts, strict=True))
        spacing = _SHEAR * pixels.width / per_side
        return cls(
            pixels, region, Samples(directions, area, spacing), pixel, _bounds(directions, spacing)
        )

    def locate(self, directions: Array) -> Array:
        """The pixel of each direction, or -1 outside the map or the region."""
        return np.where(self.region.contains(directions), self.pixels.locate(directions), -1)

    def integrate(self, per_steradian: Callable[[slice], Array], width: int) -> Array:
        """Integrate a function of the samples over each pixel, giving shape (pixels, width)."""
        total = np.zeros((self.pixels.size, width), np.float32)
        for block in chunks(len(self.pixel), _SAMPLES_AT_ONCE):
            pixel = self.pixel[block]
            first = np.flatnonzero(np.diff(pixel, prepend=-1))
            values = per_steradian(block) * self.samples.solid_angle[block, None]
            total[pixel[first]] += np.add.reduceat(values, first)
        return total

    def source_light(self, model: Model, block: slice) -> Array:
        directions = self.samples.directions[block]
        return resolved_intensity(model, directions, self.samples.spacing, self.bounds)

    def unresolved(self, model: Model) -> tuple[Array, Array, Array]:
        return unresolved_flux(model, self.samples.spacing, self.bounds, self.locate)

    def source_flux(self, model: Model) -> Array:
        """The sources' flux in each pixel, with shape (pixels, energy)."""
        flux = self.integrate(lambda block: self.source_light(model, block), len(model.energy_bins))
        pixel, _, narrow = self.unresolved(model)
        np.add.at(flux, pixel, narrow.astype(np.float32))
        return flux

    def lattice_spacing(self) -> float:
        # Pixels show the edge of a cut, which a sum over a region does not.
        return lattice_spacing(self.bounds.radius / 2)


def map_counts(
    model: Model, observation: Observation, sampled: SampledMap, channels: Bins
) -> Array:
    """Counts of shape (pixels, 3, channels), over the observation's whole good time."""
    rebin = Rebin(model, channels.clipped(observation.cuts.energy))
    model = model.restricted(rebin.bins)
    directions = sampled.samples.directions
    spacing = sampled.lattice_spacing()
    timeline, window = observation.timeline(spacing), observation.window(spacing)
    model = with_still_bodies(model, timeline, window, sampled.bounds)
    pixel, source, narrow = sampled.unresolved(model)
    points = np.concatenate([directions, model.sky.source_directions[source]])
    lattice = Lattice.around(points, sampled.bounds.centre, spacing)

    at_nodes = counts_by_direction(model, timeline, lattice.nodes, window)
    if observation.exposure_scale:
        at_nodes[:, SKY] *= observation.exposure_scale(model, lattice.nodes, spacing)
    exposure = at_nodes[:, SKY].astype(np.float32)
    # The components that are smooth on the lattice need only be carried in the channels.
    smooth = rebin(at_nodes[:, ::2]).reshape(len(at_nodes), 2 * len(channels)).astype(np.float32)

    def sky(block: slice) -> Array:
        intensity = diffuse_intensity(model, directions[block]) + sampled.source_light(model, block)
        return rebin(intensity * lattice.interpolate(exposure, block))

    counts = np.empty((sampled.pixels.size, 3, len(channels)), np.float32)
    others = sampled.integrate(lambda block: lattice.interpolate(smooth, block), smooth.shape[1])
    counts[:, ::2] = others.reshape(-1, 2, len(channels))
    counts[:, SKY] = sampled.integrate(sky, len(channels))
    narrow = rebin(narrow * lattice.interpolate(exposure, slice(len(directions), None)))
    np.add.at(counts[:, SKY], pixel, narrow.astype(np.float32))
    return counts


def _points_per_side(pixels: Pixels) -> int:
    if pixels.width <= 0.3:
        return 1 if pixels.size > 200_000 else 2
    return max(3 if pixels.size < 100_000 else 2, math.ceil(pixels.width / 0.5))


def _bounds(directions: Array, margin: float) -> Circle:
    """A circle round the directions."""
    total = directions.sum(axis=0)
    if np.linalg.norm(total) <= 0.01 * len(directions):
        return Circle(0.0, 0.0, 180.0)
    centre = normalised(total)
    farthest = separation(directions[np.argmin(directions @ centre)], centre)
    ra, dec = lon_lat(centre)
    return Circle(float(ra), float(dec), min(float(farthest) + margin, 180.0))
