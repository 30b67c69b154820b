"""The sources' light in the Gaussians that sample points resolve."""

from dataclasses import dataclass, field, replace

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.estimate.lattice import Lattice
from gtbkg.estimate.sky_light import Level, is_resolved, levels_near
from gtbkg.estimate.tiles import tiles_near
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import offset_by
from gtbkg.model.components import Model
from gtbkg.model.gaussians import Gaussians

# Widths beyond the edge of a tile, most of whose points are further away, at which a Gaussian ends.
_TILE_REACH = 3.3
# Steps and azimuth from a node at which interpolation blurs as it does on average. A region
# smaller than a cell must lie there.
_MEAN_BLUR = np.array([0.299, 45])
_NODES_PER_WIDTH = 3.0
_PAIRS_AT_ONCE, _POINTS_PER_TILE = 60_000, 260
# Fluxes are so small that their products would underflow in single precision.
_FLUX_UNIT = 2.0**-36
_LEAST_EXPONENT = -20


@dataclass(frozen=True, eq=False)
class Points:
    """Directions about `spacing` degrees apart. They keep the coarser lattices made for them."""

    directions: Array
    spacing: float
    bounds: Circle
    _coarser: dict[float, tuple[Lattice, "Points"]] = field(default_factory=dict, init=False)

    def coarser(self, step: float) -> tuple[Lattice, "Points"]:
        if step not in self._coarser:
            centre = offset_by(self.bounds.centre, *_MEAN_BLUR * [step, 1])
            lattice = Lattice.around(self.directions, centre, step)
            bounds = replace(self.bounds, radius=min(self.bounds.radius + 1.5 * step, 180))
            self._coarser[step] = lattice, Points(lattice.nodes, step, bounds)
        return self._coarser[step]


def resolved_intensity(model: Model, directions: Array, spacing: float, bounds: Circle) -> Array:
    """The sources' intensity at points `spacing` apart, without the PSF's narrow Gaussians."""
    return intensity_in_frame(model, Points(directions, spacing, bounds), np.eye(3))


def intensity_in_frame(model: Model, points: Points, frame: Array) -> Array:
    """The same at points that are given along the rows of `frame`, and so can serve many regions."""
    size = len(model.energy_bins)
    if not len(points.directions):
        return np.zeros((0, size), np.float32)
    sources = model.sky.source_directions @ frame.T
    turned = replace(model, sky=replace(model.sky, source_directions=sources))
    levels = levels_near(
        turned, points.bounds, lambda width: is_resolved(width, points.spacing), _FLUX_UNIT
    )
    total = _cascade(sources, sorted(levels, key=lambda level: level.width), points, size)
    total *= np.float32(_FLUX_UNIT)
    return total


def _cascade(
    sources: Array, levels: list[Level], points: Points, size: int, blur: float = 0.0
) -> Array:
    """The narrowest Gaussians are summed at the points, and the rest on ever coarser lattices.

    Interpolation adds the variance `blur`, which narrower Gaussians make up for.
    """
    count = sum(level.width < 1.4 * _NODES_PER_WIDTH * points.spacing for level in levels)
    total = np.zeros((len(points.directions), size), np.float32)
    if count:
        own = [level._replace(width=np.sqrt(level.width**2 - blur)) for level in levels[:count]]
        _sum_gaussians(sources, own, points, total)
    if count < len(levels):
        step = levels[count].width / _NODES_PER_WIDTH
        lattice, nodes = points.coarser(step)
        at_nodes = _cascade(sources, levels[count:], nodes, size, blur + step**2 / 6)
        for block in chunks(len(total), _PAIRS_AT_ONCE // 16):
            total[block] += lattice.interpolate(at_nodes, block)
    return total


def _sum_gaussians(sources: Array, levels: list[Level], points: Points, total: Array) -> None:
    widths, counts = np.array([level.width for level in levels]), [len(x.near) for x in levels]
    centres = sources.take(np.concatenate([level.near for level in levels]), axis=0)
    gaussians = Gaussians.of(centres, widths, counts)
    flux = np.concatenate([level.flux for level in levels]) if len(levels) > 1 else levels[0].flux

    side = points.spacing * _POINTS_PER_TILE**0.5
    if points.bounds.radius < 2 * side:
        total[:] = _light(gaussians, flux, points.directions, points.bounds.centre)
        return
    reach = np.repeat(_TILE_REACH * widths, counts)
    for tile, near in tiles_near(points.directions, side, centres, reach):
        directions = points.directions.take(tile.rows, axis=0)
        light = _light(gaussians.take(near), flux.take(near, axis=0), directions, tile.centre)
        total[tile.rows] = light


def _light(gaussians: Gaussians, flux: Array, directions: Array, centre: Array) -> Array:
    left, right = gaussians.factors(directions, centre)
    summed = np.empty((len(left), flux.shape[1]), np.float32)
    # np.maximum is three times as quick with a row as with a number.
    least = np.full(len(flux), _LEAST_EXPONENT, np.float32)
    for block in chunks(len(left), _PAIRS_AT_ONCE // max(len(flux), 1)):
        exponent = left[block] @ right
        np.maximum(exponent, least, out=exponent)
        np.matmul(np.exp(exponent, out=exponent), flux, out=summed[block])
    return summed
