"""The sources' light in Gaussians too narrow for sample points, traced as bundles of rays."""

from collections.abc import Callable

import numpy as np

from gtbkg.arrays import Array, chunks, distinct
from gtbkg.estimate.sky_light import REACH, is_resolved, levels_near
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import frame_at, normalised, offsets
from gtbkg.model.components import Model
from gtbkg.model.gaussians import Gaussians
from gtbkg.selection.region import Patch

_RAYS, _FEWEST_RAYS = 128, 16
_RAYS_AT_ONCE, _PAIRS_AT_ONCE = 240_000, 60_000
# For some directions, and rays in a frame at each: the cell of every ray, or -1.
Locate = Callable[[Array, Array], Array]


def unresolved_flux(
    model: Model, spacing: float, bounds: Circle, locate: Locate, coarseness: float = 1.0
) -> tuple[Array, Array, Array]:
    """The flux in the narrow Gaussians, by source and by the cell that `locate` puts its rays in.

    Returns rows of (cell, source number, flux per energy). Rays located in cell -1 are lost.
    """
    levels = list(levels_near(model, bounds, lambda width: not is_resolved(width, spacing)))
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
        keys = cells * len(levels) + np.arange(len(levels)).repeat(count)
        keys.sort(axis=1)
        first = np.flatnonzero(np.diff(keys, axis=1, prepend=-2 * len(levels)))
        row, (cell, level) = first // keys.shape[1], np.divmod(keys.take(first), len(levels))
        flux = whole[block][row, level] * (np.diff(first, append=keys.size) / count)[:, None]
        new = np.flatnonzero(np.diff(row, prepend=-1) | np.diff(cell, prepend=-2))
        kept = cell[new] >= 0
        return cell[new][kept], sources[block][row[new]][kept], np.add.reduceat(flux, new)[kept]

    parts = map(shared_out, chunks(len(sources), _RAYS_AT_ONCE // rays[..., 0].size))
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
    is_whole = (edge[:, None] < -REACH * widths) & (not patch.shapes)
    is_part = (edge[:, None] < REACH * widths) & ~is_whole
    shares[is_whole] = 1
    is_wide = np.array([is_resolved(width, samples.spacing) for width in widths], bool)
    rows, levels = np.nonzero(is_part & is_wide)
    for block in chunks(len(rows), _PAIRS_AT_ONCE // max(len(samples.directions), 1)):
        row, level = rows[block], levels[block]
        gaussians = Gaussians.of(directions[row], widths[level])
        left, right = gaussians.factors(samples.directions, patch.circle.centre)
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
