"""Predicted counts in the pixels of a map."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gtbkg.arrays import Array, chunks, distinct, sum_rows
from gtbkg.cores import on_all_cores
from gtbkg.estimate.bodies import with_still_bodies
from gtbkg.estimate.lattice import Lattice, lattice_spacing
from gtbkg.estimate.lattice_counts import lattice_counts
from gtbkg.estimate.map_edges import MapEdges
from gtbkg.estimate.rays import unresolved_flux
from gtbkg.estimate.rebin import Rebin
from gtbkg.estimate.resolved_light import resolved_intensity
from gtbkg.estimate.sky_light import diffuse_intensity
from gtbkg.helper import Helper
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import lon_lat, normalised, separation
from gtbkg.lat.pixels import Pixels
from gtbkg.model.components import SKY, Model
from gtbkg.selection.observation import Observation
from gtbkg.selection.region import Region, Samples

_SAMPLES_AT_ONCE, _VALUES_AT_ONCE = 200_000, 200_000
# The sky's light is held for so many points at once.
_SLAB = 400_000
# Of the points in each slab after the first, during which the helper works out the exposure.
_HELPERS_SHARE = 0.45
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
    def build(cls, pixels: Pixels, region: Region, trim_edges: bool = False) -> SampledMap:
        """Return a point for each cell of each pixel whose centre lies in the region.

        With `trim_edges`, a cell that the edge of the region or of the sky crosses counts for the
        part of it that is inside. A fit that uses whole pixels only has no need of that.
        """
        per_side = _points_per_side(pixels)
        spacing = _SHEAR * pixels.width / per_side
        edges = MapEdges(pixels, region, per_side, spacing)
        offsets = (np.arange(per_side) + 0.5) / per_side
        parts = []
        for block in chunks(pixels.size * per_side**2, _SAMPLES_AT_ONCE):
            cells = np.arange(block.start, block.stop)
            pixel, within = np.divmod(cells, per_side**2)
            directions, area = pixels.points(
                pixel, offsets[within % per_side], offsets[within // per_side]
            )
            kept = np.isfinite(area)
            kept[kept] = region.contains(directions[kept])
            area /= per_side**2
            if trim_edges:
                rows, centroids, solid_angles = edges.trimmed(cells, directions, kept)
                directions[rows], area[rows], kept[rows] = centroids, solid_angles, solid_angles > 0
            parts.append((directions[kept], area[kept], pixel[kept]))
        directions, area, pixel = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(
            pixels, region, Samples(directions, area, spacing), pixel, _bounds(directions, spacing)
        )

    def locate(self, directions: Array) -> Array:
        """The pixel of each direction, or -1 outside the map or the region."""
        return np.where(self.region.contains(directions), self.pixels.locate(directions), -1)

    def locate_rays(self, origins: Array, rays: Array) -> Array:
        inside = np.any([patch.holds_rays(origins, rays) for patch in self.region.patches], axis=0)
        return np.where(inside, self.pixels.locate_rays(origins, rays), -1)

    def blocks(self, size: int, rows: slice = slice(None)) -> list[slice]:
        """Runs of about so many of these samples, which split no pixel."""
        start, stop, _ = rows.indices(len(self.pixel))
        cuts = distinct(
            np.append(np.searchsorted(self.pixel, self.pixel[start : stop : max(size, 1)]), stop)
        )
        return list(map(slice, cuts[:-1], cuts[1:]))

    def by_pixel(self, block: slice, per_steradian: Array) -> tuple[Array, Array]:
        """The pixels of a block of the samples, and the integral of their values over each."""
        pixel = self.pixel[block]
        first = np.flatnonzero(np.diff(pixel, prepend=-1))
        values = per_steradian * self.samples.solid_angle[block, None].astype(np.float32)
        return pixel[first], np.add.reduceat(values, first)

    def integrate(self, per_steradian: Callable[[slice], Array], width: int) -> Array:
        """Integrate a function of the samples over each pixel, giving shape (pixels, width)."""
        total = np.zeros((self.pixels.size, width), np.float32)
        for block in self.blocks(_VALUES_AT_ONCE // width):
            pixel, values = self.by_pixel(block, per_steradian(block))
            total[pixel] = values
        return total

    def unresolved(self, model: Model) -> tuple[Array, Array, Array]:
        return unresolved_flux(model, self.samples.spacing, self.bounds, self.locate_rays)

    def source_flux(self, model: Model) -> Array:
        """The sources' flux in each pixel, with shape (pixels, energy)."""
        light = resolved_intensity(
            model, self.samples.directions, self.samples.spacing, self.bounds
        )
        flux = self.integrate(light.__getitem__, len(model.energy_bins))
        pixel, _, narrow = self.unresolved(model)
        return flux + sum_rows(pixel, narrow, len(flux)).astype(np.float32)

    def lattice_spacing(self) -> float:
        # Pixels show the edge of a cut, which a sum over a region does not.
        return lattice_spacing(self.bounds.radius / 2)


def map_counts(
    model: Model, observation: Observation, sampled: SampledMap, channels: Bins, helper: Helper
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

    sums = partial(
        lattice_counts, model.without_sky(), timeline, lattice.nodes, lattice.places, window
    )
    light = partial(_intensity, model, sampled.samples.spacing, sampled.bounds)
    slabs = sampled.blocks(_SLAB) or [slice(0, 0)]
    summed = helper.start(sums)
    intensity = light(directions[slabs[0]])
    (at_nodes,) = summed()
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
    for slab in slabs:
        if slab is not slabs[0]:
            intensity = _with_help(helper, light, directions[slab])
        on_all_cores(partial(fill, intensity, slab.start), sampled.blocks(size, slab))
    narrow = rebin(narrow * lattice.interpolate(exposure, slice(len(directions), None)))
    np.add.at(counts[:, SKY], pixel, narrow.astype(np.float32))
    return counts


def _with_help(helper: Helper, light: Callable[[Array], Array], directions: Array) -> Array:
    """The light at the directions, of which the helper takes a share."""
    split = round(len(directions) * (1 - _HELPERS_SHARE * (len(directions) > _SAMPLES_AT_ONCE)))
    helped = helper.start(partial(light, directions[split:]))
    return np.concatenate([light(directions[:split]), *helped()])


def _intensity(model: Model, spacing: float, bounds: Circle, directions: Array) -> Array:
    """The sky's, without the PSF's narrow Gaussians."""
    light = resolved_intensity(model, directions, spacing, bounds)
    for block in chunks(len(light), _VALUES_AT_ONCE // light.shape[1]):
        light[block] += diffuse_intensity(model, directions[block])
    return light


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
