"""Point sources in the PSF's Gaussians that are too narrow for sample points, traced as rays."""

from collections.abc import Callable

import numpy as np

from gtbkg.background.estimate.psf_gaussians import REACH, gaussians_near, is_wide
from gtbkg.model.components import Model
from gtbkg.model.gaussians import Gaussians
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import frame_at, normalised, offsets
from gtbkg.sky.region import RegionPatch
from gtbkg.utils.arrays import Array, chunks

_RAYS, _FEWEST_RAYS = 128, 16
_RAYS_AT_ONCE, _PAIRS_AT_ONCE = 240_000, 60_000
# For some directions, and rays in a frame at each: the cell of every ray, or -1.
Locate = Callable[[Array, Array], Array]


def narrow_gaussian_flux(
    model: Model, spacing: float, bounds: Circle, locate: Locate, coarseness: float = 1.0
) -> tuple[Array, Array, Array]:
    """Return the sources' flux in the Gaussians too narrow for points `spacing` degrees apart.

    Each such Gaussian near `bounds` is a bundle of rays, which `locate` puts in cells, such as pixels.
    The three arrays have a row for each cell and source: the cell, the source's number, and its photons
    cm⁻² s⁻¹ there in each energy bin. Rays in cell -1 are lost. A `coarseness` above 1 takes fewer
    rays.
    """
    gaussians = list(gaussians_near(model, bounds, lambda width: not is_wide(width, spacing)))
    if not gaussians:
        return np.zeros(0, int), np.zeros(0, int), model.sky.source_flux[:0]
    count = max(round(_RAYS / coarseness**2), _FEWEST_RAYS)
    distance, azimuth = _rays(count)
    sources = np.unique(np.concatenate([gaussian.sources for gaussian in gaussians]))
    rays = offsets(
        np.array([gaussian.width for gaussian in gaussians])[:, None] * distance, azimuth
    )
    whole = np.zeros((len(sources), len(gaussians), model.sky.source_flux.shape[1]), np.float32)
    for n, gaussian in enumerate(gaussians):
        whole[np.searchsorted(sources, gaussian.sources), n] = gaussian.flux

    def by_cell(block: slice) -> tuple[Array, Array, Array]:
        cells = locate(model.sky.source_directions[sources[block]], rays.reshape(-1, 3))
        # Sorted by cell and then by Gaussian, equal rays are neighbours.
        keys = cells * len(gaussians) + np.arange(len(gaussians)).repeat(count)
        keys.sort(axis=1)
        first = np.flatnonzero(np.diff(keys, axis=1, prepend=-2 * len(gaussians)))
        row, (cell, gaussian) = first // keys.shape[1], np.divmod(keys.take(first), len(gaussians))
        flux = whole[block][row, gaussian] * (np.diff(first, append=keys.size) / count)[:, None]
        new = np.flatnonzero(np.diff(row, prepend=-1) | np.diff(cell, prepend=-2))
        kept = cell[new] >= 0
        return cell[new][kept], sources[block][row[new]][kept], np.add.reduceat(flux, new)[kept]

    parts = map(by_cell, chunks(len(sources), _RAYS_AT_ONCE // rays[..., 0].size))
    cell, source, flux = (np.concatenate(column) for column in zip(*parts, strict=True))
    return cell, source, flux


def fractions_inside(directions: Array, widths: Array, patch: RegionPatch) -> tuple[Array, Array]:
    """Return the fraction inside a patch of a Gaussian of each σ (degrees) about each unit vector.

    Its shape is (directions, widths). The second array holds the unit vectors of those parts'
    centroids.
    """
    samples = patch.samples(2.0)
    distance, azimuth = _rays(_RAYS)
    edge = (
        np.degrees(np.arccos(np.clip(directions @ patch.circle.centre, -1, 1)))
        - patch.circle.radius
    )
    fractions = np.zeros((len(directions), len(widths)))
    centroids = directions[:, None].repeat(len(widths), axis=1)
    is_whole = (edge[:, None] < -REACH * widths) & (not patch.shapes)
    is_part = (edge[:, None] < REACH * widths) & ~is_whole
    fractions[is_whole] = 1
    wide = np.array([is_wide(width, samples.spacing) for width in widths], bool)
    rows, columns = np.nonzero(is_part & wide)
    for block in chunks(len(rows), _PAIRS_AT_ONCE // max(len(samples.directions), 1)):
        row, column = rows[block], columns[block]
        gaussians = Gaussians.of(directions[row], widths[column])
        left, right = gaussians.factors(samples.directions, patch.circle.centre)
        weights = np.exp(np.maximum(left @ right, -40)).T * samples.solid_angle
        fractions[row, column], centroids[row, column] = (
            weights.sum(axis=1),
            weights @ samples.directions,
        )
    rows, columns = np.nonzero(is_part & ~wide)
    if len(rows):
        rays = offsets(widths[columns, None] * distance, azimuth) @ frame_at(directions[rows])
        fractions[rows, columns] = patch.contains(rays).mean(axis=1)
    return fractions, normalised(centroids + 1e-30)


def _rays(count: int) -> tuple[Array, Array]:
    """Distances in σ, and azimuths in degrees, of rays that each carry the same part of a Gaussian."""
    rank = np.arange(count) + 0.5
    return np.sqrt(-2 * np.log(rank / count)), 137.50776 * rank
