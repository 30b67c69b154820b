"""The sources' light in the Gaussians that sample points resolve."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.estimate.lattice import Lattice
from gtbkg.estimate.sky_light import Level, is_resolved, levels_near
from gtbkg.estimate.tiles import tiles
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import offset_by
from gtbkg.model.components import Model, Sky
from gtbkg.model.gaussians import gaussian_factors

# Widths beyond the edge of a tile, most of whose points are further away, at which a Gaussian ends.
_TILE_REACH = 3.3
# Steps and azimuth from a node at which interpolation blurs as it does on average. A region
# smaller than a cell must lie there.
_MEAN_BLUR = np.array([0.299, 45])
_NODES_PER_WIDTH = 3.0
_PAIRS_AT_ONCE, _POINTS_PER_TILE = 60_000, 260
# Fluxes are so small that their products would underflow in single precision.
_FLUX_UNIT = np.float32(2.0**-36)


def resolved_intensity(model: Model, directions: Array, spacing: float, bounds: Circle) -> Array:
    """The sources' intensity at points `spacing` apart, without the PSF's narrow Gaussians."""
    if not len(directions):
        return np.zeros((0, len(model.energy_bins)), np.float32)
    levels = sorted(
        levels_near(model, bounds, lambda width: is_resolved(width, spacing)),
        key=lambda level: level.width,
    )
    return _cascade(model.sky, levels, directions, spacing, bounds)


def _cascade(
    sky: Sky,
    levels: list[Level],
    points: Array,
    spacing: float,
    bounds: Circle,
    blur: float = 0.0,
) -> Array:
    """The narrowest Gaussians are summed at the points, and the rest on ever coarser lattices.

    Interpolation adds the variance `blur`, which narrower Gaussians make up for.
    """
    count = sum(level.width < 1.4 * _NODES_PER_WIDTH * spacing for level in levels)
    own = [level._replace(width=np.sqrt(level.width**2 - blur)) for level in levels[:count]]
    total = _sum_gaussians(sky, own, points, spacing, bounds)
    if count < len(levels):
        step = levels[count].width / _NODES_PER_WIDTH
        lattice = Lattice.around(points, offset_by(bounds.centre, *_MEAN_BLUR * [step, 1]), step)
        bounds = replace(bounds, radius=min(bounds.radius + 1.5 * step, 180))
        at_nodes = _cascade(sky, levels[count:], lattice.nodes, step, bounds, blur + step**2 / 6)
        for block in chunks(len(points), _PAIRS_AT_ONCE // 16):
            total[block] += lattice.interpolate(at_nodes, block)
    return total


def _sum_gaussians(
    sky: Sky, levels: list[Level], points: Array, spacing: float, bounds: Circle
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
