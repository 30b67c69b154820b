"""The sky component's intensity: diffuse planes, and sources seen through the PSF.

The PSF is a sum of Gaussians. Those that the sample points resolve are evaluated at the points;
narrower ones would slip between them, and are traced as bundles of rays instead.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.estimate.lattice import Lattice
from gtbkg.estimate.region import Patch
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import galactic_lon_lat, normalised, offset_by
from gtbkg.model.components import Model
from gtbkg.model.gaussians import gaussian_density

# Points this many widths apart sum a Gaussian to better than 0.1%.
_RESOLVED = 1.45
# Widths beyond which a Gaussian is neglected.
_REACH = 4.2
_PAIRS_AT_ONCE = 30_000
_RAYS, _FEWEST_RAYS = 128, 16


def is_resolved(width: float, spacing: float) -> bool:
    return width * _RESOLVED >= spacing


def diffuse_intensity(model: Model, directions: Array) -> Array:
    """Shape (directions, energy)."""
    lon, lat = galactic_lon_lat(directions)
    needed = np.flatnonzero(model.sky.weights.any(axis=1))
    planes = np.zeros((len(directions), len(needed)))
    for column, plane in enumerate(needed):
        planes[:, column] = model.sky.planes[plane].at(lat, lon)[:, 0]
    return planes @ model.sky.weights[needed]


def resolved_intensity(model: Model, directions: Array, spacing: float, bounds: Circle) -> Array:
    """The sources' intensity at points `spacing` apart, without the PSF's narrow Gaussians."""
    total = np.zeros((len(directions), len(model.energy_bins)))
    if not len(directions):
        return total
    for width, near, flux in _levels(model, bounds, lambda width: is_resolved(width, spacing)):
        sources = model.sky.source_directions[near]
        coarse = min(width / 3, bounds.radius / 4)
        if coarse > spacing:
            lattice = Lattice.around(directions, bounds.centre, coarse)
            # Interpolation blurs; a narrower Gaussian makes up for it.
            narrowed = np.sqrt(width**2 - coarse**2 / 6)
            total += lattice.interpolate(_sum_gaussians(lattice.nodes, sources, flux, narrowed))
        else:
            total += _sum_gaussians(directions, sources, flux, width)
    return total


def unresolved_flux(
    model: Model,
    spacing: float,
    bounds: Circle,
    locate: Callable[[Array], Array],
    coarseness: float = 1.0,
) -> tuple[Array, Array, Array]:
    """The flux in the narrow Gaussians, by source and by the cell that `locate` puts it in.

    Returns rows of (cell, source number, flux per energy). Rays located in cell -1 are lost.
    """
    count = max(round(_RAYS / coarseness**2), _FEWEST_RAYS)
    distance, azimuth = _rays(count)
    found = [(np.zeros(0, int), np.zeros(0, int), model.sky.source_flux[:0])]
    for width, near, whole in _levels(model, bounds, lambda width: not is_resolved(width, spacing)):
        rays = offset_by(model.sky.source_directions[near, None], width * distance, azimuth)
        cells = np.sort(locate(rays.reshape(-1, 3)).reshape(-1, count), axis=1)
        first = np.flatnonzero(np.diff(cells, axis=1, prepend=-2))
        fraction = np.diff(first, append=cells.size) / count
        cell, source = cells.ravel()[first], near[first // count]
        flux = whole[first // count] * fraction[:, None]
        found.append((cell[cell >= 0], source[cell >= 0], flux[cell >= 0]))
    cell, source, flux = (np.concatenate(column) for column in zip(*found, strict=True))
    return cell, source, flux


def shares_inside(directions: Array, widths: Array, patch: Patch) -> tuple[Array, Array]:
    """Of a Gaussian of each width about each direction: the share inside a patch, and its centroid."""
    samples = patch.samples(2.0)
    cosines = directions @ samples.directions.T
    distance, azimuth = _rays(_RAYS)
    edge = (
        np.degrees(np.arccos(np.clip(directions @ patch.circle.centre, -1, 1)))
        - patch.circle.radius
    )
    shares = np.zeros((len(directions), len(widths)))
    sums = directions[:, None].repeat(len(widths), axis=1)
    for n, width in enumerate(widths):
        is_whole = (edge < -_REACH * width) & (not patch.shapes)
        shares[:, n] = is_whole
        rows = np.flatnonzero((edge < _REACH * width) & ~is_whole)
        if len(rows) and is_resolved(width, samples.spacing):
            weights = gaussian_density(cosines[rows], width) * samples.solid_angle
            shares[rows, n], sums[rows, n] = weights.sum(axis=1), weights @ samples.directions
        elif len(rows):
            shares[rows, n] = patch.contains(
                offset_by(directions[rows, None], width * distance, azimuth)
            ).mean(axis=1)
    return shares, normalised(sums + 1e-30)


def _rays(count: int) -> tuple[Array, Array]:
    """Distances in widths, and azimuths, that fill a Gaussian evenly."""
    rank = np.arange(count) + 0.5
    return np.sqrt(-2 * np.log(rank / count)), 137.50776 * rank


def _levels(
    model: Model, bounds: Circle, wanted: Callable[[float], bool]
) -> Iterator[tuple[float, Array, Array]]:
    """Each wanted Gaussian's width, the sources in its reach, and their flux in it."""
    sky, points = model.sky, len(model.sky.source_flux)
    cosine = sky.source_directions @ bounds.centre
    for n, (width, share) in enumerate(
        zip(model.response.psf_widths, model.response.psf_weights, strict=True)
    ):
        if wanted(width) and (share.any() or sky.extended is not None):
            near = np.flatnonzero(cosine >= _cosine(bounds.radius + _REACH * width))
            flux = sky.source_flux[near[near < points]] * share.astype(float)
            if sky.extended is not None:
                flux = np.concatenate([flux, sky.extended[near[near >= points] - points, n]])
            if len(near):
                yield width, near, flux


def _sum_gaussians(points: Array, sources: Array, flux: Array, width: float) -> Array:
    """Halve the points until each group is small, or compact enough to see few sources."""
    is_compact = (points @ points[0]).min(initial=1) > _cosine(_REACH * width / 2)
    if is_compact or len(points) * len(sources) <= _PAIRS_AT_ONCE:
        blocks = chunks(len(points), _PAIRS_AT_ONCE // max(len(sources), 1))
        across = np.ascontiguousarray(sources.T)
        return np.concatenate([gaussian_density(points[b] @ across, width) @ flux for b in blocks])
    total = np.empty((len(points), flux.shape[1]))
    widest = points[:, np.argmax([np.ptp(points[:, axis]) for axis in range(3)])]
    order = np.argpartition(widest, len(points) // 2)
    for half in (order[: len(order) // 2], order[len(order) // 2 :]):
        group = points[half]
        centre = normalised(np.ones(len(group)) @ group + 1e-6 * group[0])
        radius = np.degrees(np.arccos(np.clip((group @ centre).min(), -1, 1)))
        near = sources @ centre >= _cosine(radius + _REACH * width)
        total[half] = _sum_gaussians(group, sources[near], flux[near], width)
    return total


def _cosine(radius: float) -> float:
    return float(np.cos(np.radians(radius))) if radius < 180 else -2.0
