"""The sky component's intensity: diffuse planes, and sources seen through the PSF.

The PSF is a sum of Gaussians. Those that the sample points resolve are evaluated at the points;
narrower ones would slip between them, and are traced as bundles of rays instead.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gtbkg.arrays import Array, chunks, distinct
from gtbkg.estimate.lattice import Lattice
from gtbkg.estimate.region import Patch
from gtbkg.estimate.tiles import least_cosine, tiles
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import frame_at, galactic_lon_lat, normalised, offsets
from gtbkg.model.components import Model, Sky
from gtbkg.model.gaussians import gaussian_factors

# Points this many widths apart sum a Gaussian to better than 0.1%.
_RESOLVED = 1.45
# Widths beyond which a Gaussian is neglected.
_REACH = 4.2
# The same beyond the edge of a tile, most of whose points are further away.
_TILE_REACH = 3.3
# Lattice nodes per width. A sum over a region averages out the errors of far fewer.
FOR_PIXELS, FOR_SUMS = 3.0, 2.0
_PAIRS_AT_ONCE, _POINTS_PER_TILE = 60_000, 260
_RAYS, _FEWEST_RAYS = 128, 16
# Fluxes are so small that their products would underflow in single precision.
_FLUX_UNIT = np.float32(2.0**-36)
# For some directions, and rays in a frame at each: the cell of every ray, or -1.
Locate = Callable[[Array, Array], Array]


class _Level(NamedTuple):
    """One of the PSF's Gaussians: the numbers of the sources in its reach, and their flux in it."""

    width: float
    near: Array
    flux: Array


def is_resolved(width: float, spacing: float) -> bool:
    return width * _RESOLVED >= spacing


def diffuse_intensity(model: Model, directions: Array) -> Array:
    """Shape (directions, energy)."""
    lon, lat = galactic_lon_lat(directions)
    needed = np.flatnonzero(model.sky.weights.any(axis=1))
    planes = np.zeros((len(needed), len(directions)), np.float32)
    corners: dict[object, list[tuple[Array, Array]]] = {}
    for row, plane in zip(planes, (model.sky.planes[n] for n in needed), strict=True):
        if plane.axes not in corners:
            corners[plane.axes] = plane.corners(lat, lon)
        for index, weight in corners[plane.axes]:
            row += plane.values.take(index) * weight
    return planes.T @ model.sky.weights[needed]


def resolved_intensity(
    model: Model, directions: Array, spacing: float, bounds: Circle, fineness: float = FOR_PIXELS
) -> Array:
    """The sources' intensity at points `spacing` apart, without the PSF's narrow Gaussians."""
    if not len(directions):
        return np.zeros((0, len(model.energy_bins)), np.float32)
    levels = sorted(
        _levels(model, bounds, lambda width: is_resolved(width, spacing)),
        key=lambda level: level.width,
    )
    return _cascade(model.sky, levels, directions, spacing, bounds, fineness)


def _cascade(
    sky: Sky,
    levels: list[_Level],
    points: Array,
    spacing: float,
    bounds: Circle,
    fineness: float,
    blur: float = 0.0,
) -> Array:
    """The narrowest Gaussians are summed at the points, and the rest on ever coarser lattices.

    Interpolation adds the variance `blur`, which narrower Gaussians make up for.
    """
    count = sum(level.width < 1.4 * fineness * spacing for level in levels)
    own = [level._replace(width=np.sqrt(level.width**2 - blur)) for level in levels[:count]]
    total = _sum_gaussians(sky, own, points, spacing, bounds)
    if wider := levels[count:]:
        coarse = wider[0].width / fineness
        lattice = Lattice.around(points, bounds.centre, coarse)
        bounds = replace(bounds, radius=min(bounds.radius + 1.5 * coarse, 180))
        at_nodes = _cascade(
            sky, wider, lattice.nodes, coarse, bounds, fineness, blur + coarse**2 / 6
        )
        for block in chunks(len(points), _PAIRS_AT_ONCE // 16):
            total[block] += lattice.interpolate(at_nodes, block)
    return total


def _sum_gaussians(
    sky: Sky, levels: list[_Level], points: Array, spacing: float, bounds: Circle
) -> Array:
    total = np.zeros((len(points), sky.source_flux.shape[1]), np.float32)
    if not levels:
        return total
    sources = sky.source_directions[np.concatenate([level.near for level in levels])]
    widths = np.concatenate([np.full(len(level.near), level.width) for level in levels])
    flux = np.concatenate([level.flux for level in levels]) / _FLUX_UNIT

    def fill(rows: Array | slice, centre: Array, near: Array | slice) -> None:
        left, right = gaussian_factors(points[rows], sources[near], widths[near], centre)
        light, summed = flux[near], np.empty((len(left), flux.shape[1]), np.float32)
        for block in chunks(len(left), _PAIRS_AT_ONCE // max(len(light), 1)):
            exponent = left[block] @ right
            summed[block] = np.exp(np.maximum(exponent, -20, out=exponent), out=exponent) @ light
        total[rows] = summed * _FLUX_UNIT

    side = spacing * _POINTS_PER_TILE**0.5
    if bounds.radius < 2 * side:
        fill(slice(None), bounds.centre, slice(None))
        return total
    reach = np.radians(np.minimum(_TILE_REACH * widths, 180))
    cosine, sine = np.cos(reach), np.sin(reach)
    for tile in tiles(points, side):
        fill(tile.rows, tile.centre, tile.reaches(sources, cosine, sine))
    return total


def unresolved_flux(
    model: Model, spacing: float, bounds: Circle, locate: Locate, coarseness: float = 1.0
) -> tuple[Array, Array, Array]:
    """The flux in the narrow Gaussians, by source and by the cell that `locate` puts its rays in.

    Returns rows of (cell, source number, flux per energy). Rays located in cell -1 are lost.
    """
    levels = list(_levels(model, bounds, lambda width: not is_resolved(width, spacing)))
    if not levels:
        return np.zeros(0, int), np.zeros(0, int), model.sky.source_flux[:0]
    count = max(round(_RAYS / coarseness**2), _FEWEST_RAYS)
    distance, azimuth = _rays(count)
    sources = distinct(np.concatenate([level.near for level in levels]))
    rays = offsets(np.array([level.width for level in levels])[:, None] * distance, azimuth)
    whole = np.zeros((len(sources), len(levels), model.sky.source_flux.shape[1]), np.float32)
    for n, level in enumerate(levels):
        whole[np.searchsorted(sources, level.near), n] = level.flux

    def shared_out(block: slice) -> tuple[Array, Array, Array]:
        cells = locate(model.sky.source_directions[sources[block]], rays.reshape(-1, 3))
        # Sorted by cell and then by level, equal rays are neighbours.
        keys = np.sort(
            (
                cells.reshape(-1, len(levels), count) * len(levels)
                + np.arange(len(levels))[:, None]
            ).reshape(len(cells), -1),
            axis=1,
        )
        first = np.flatnonzero(np.diff(keys, axis=1, prepend=-2 * len(levels)))
        row, (cell, level) = first // keys.shape[1], np.divmod(keys.take(first), len(levels))
        flux = whole[block][row, level] * (np.diff(first, append=keys.size) / count)[:, None]
        new = np.flatnonzero(np.diff(row, prepend=-1) | np.diff(cell, prepend=-2))
        kept = cell[new] >= 0
        return cell[new][kept], sources[block][row[new]][kept], np.add.reduceat(flux, new)[kept]

    parts = map(shared_out, chunks(len(sources), 4 * _PAIRS_AT_ONCE // rays[..., 0].size))
    cell, source, flux = (np.concatenate(column) for column in zip(*parts, strict=True))
    return cell, source, flux


def shares_inside(directions: Array, widths: Array, patch: Patch) -> tuple[Array, Array]:
    """Of a Gaussian of each width about each direction: the share inside a patch, and its centroid."""
    samples = patch.samples(2.0)
    distance, azimuth = _rays(_RAYS)
    edge = (
        np.degrees(np.arccos(np.clip(directions @ patch.circle.centre, -1, 1)))
        - patch.circle.radius
    )
    shares = np.zeros((len(directions), len(widths)))
    sums = directions[:, None].repeat(len(widths), axis=1)
    is_whole = (edge[:, None] < -_REACH * widths) & (not patch.shapes)
    is_part = (edge[:, None] < _REACH * widths) & ~is_whole
    shares[is_whole] = 1
    is_wide = widths * _RESOLVED >= samples.spacing
    rows, levels = np.nonzero(is_part & is_wide)
    for block in chunks(len(rows), _PAIRS_AT_ONCE // max(len(samples.directions), 1)):
        row, level = rows[block], levels[block]
        left, right = gaussian_factors(
            samples.directions, directions[row], widths[level], patch.circle.centre
        )
        weights = np.exp(np.maximum(left @ right, -40)).T * samples.solid_angle
        shares[row, level], sums[row, level] = weights.sum(axis=1), weights @ samples.directions
    rows, levels = np.nonzero(is_part & ~is_wide)
    if len(rows):
        rays = offsets(widths[levels, None] * distance, azimuth) @ frame_at(directions[rows])
        shares[rows, levels] = patch.contains(rays).mean(axis=1)
    return shares, normalised(sums + 1e-30)


def _rays(count: int) -> tuple[Array, Array]:
    """Distances in widths, and azimuths, that fill a Gaussian evenly."""
    rank = np.arange(count) + 0.5
    return np.sqrt(-2 * np.log(rank / count)), 137.50776 * rank


def _levels(model: Model, bounds: Circle, wanted: Callable[[float], bool]) -> Iterator[_Level]:
    sky, points = model.sky, len(model.sky.source_flux)
    cosine = sky.source_directions @ bounds.centre
    shares = model.response.psf_weights.astype(np.float32)
    for n, (width, share) in enumerate(zip(model.response.psf_widths, shares, strict=True)):
        if wanted(width) and (share.any() or sky.extended is not None):
            near = np.flatnonzero(cosine >= least_cosine(bounds.radius + _REACH * width))
            last = np.searchsorted(near, points)
            flux = sky.source_flux.take(near[:last], axis=0) * share
            if sky.extended is not None:
                flux = np.concatenate([flux, sky.extended[near[last:] - points, n]])
            if len(near):
                yield _Level(width, near, flux.astype(np.float32, copy=False))
