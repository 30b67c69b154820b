"""The point sources' intensity in the PSF's Gaussians that are wide enough for sample points."""

from dataclasses import dataclass, field, replace

import numpy as np

from gtbkg.background.estimate.psf_gaussians import PsfGaussian, gaussians_near, is_wide
from gtbkg.background.estimate.tiles import tiles_near
from gtbkg.background.lattice import Lattice
from gtbkg.model.components import Model
from gtbkg.model.gaussians import Gaussians
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import offset_by
from gtbkg.utils.arrays import Array, chunks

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
class SampleGrid:
    """Unit vectors about `spacing` degrees apart, inside `bounds`, with the coarser grids made for them."""

    directions: Array
    spacing: float
    bounds: Circle
    _coarser: dict[float, tuple[Lattice, "SampleGrid"]] = field(default_factory=dict, init=False)

    def coarser(self, step: float) -> tuple[Lattice, "SampleGrid"]:
        """Return a lattice round these directions, `step` degrees apart, and its nodes as a grid."""
        if step not in self._coarser:
            centre = offset_by(self.bounds.centre, *_MEAN_BLUR * [step, 1])
            lattice = Lattice.around(self.directions, centre, step)
            bounds = replace(self.bounds, radius=min(self.bounds.radius + 1.5 * step, 180))
            self._coarser[step] = lattice, SampleGrid(lattice.nodes, step, bounds)
        return self._coarser[step]


def wide_gaussian_intensity(
    model: Model, directions: Array, spacing: float, bounds: Circle
) -> Array:
    """Return the sources' photons cm⁻² s⁻¹ sr⁻¹ in the PSF's wide Gaussians: (directions, energy bin).

    `directions` are J2000 unit vectors inside `bounds`, about `spacing` degrees apart.
    """
    return intensity_in_frame(model, SampleGrid(directions, spacing, bounds), np.eye(3))


def intensity_in_frame(model: Model, grid: SampleGrid, frame: Array) -> Array:
    """Return `wide_gaussian_intensity` on a grid whose axes are the rows of `frame`, in J2000.

    One grid can so serve circles of one radius anywhere on the sky.
    """
    size = len(model.energy_bins)
    if not len(grid.directions):
        return np.zeros((0, size), np.float32)
    sources = model.sky.source_directions @ frame.T
    turned = replace(model, sky=replace(model.sky, source_directions=sources))
    gaussians = gaussians_near(
        turned, grid.bounds, lambda width: is_wide(width, grid.spacing), _FLUX_UNIT
    )
    total = _cascade(sources, sorted(gaussians, key=lambda gaussian: gaussian.width), grid, size)
    total *= np.float32(_FLUX_UNIT)
    return total


def _cascade(
    sources: Array, gaussians: list[PsfGaussian], grid: SampleGrid, size: int, blur: float = 0.0
) -> Array:
    """The narrowest Gaussians are summed on the grid, and the rest on ever coarser lattices.

    Interpolation adds the variance `blur` (deg²), so each Gaussian is made narrower by as much.
    """
    count = sum(gaussian.width < 1.4 * _NODES_PER_WIDTH * grid.spacing for gaussian in gaussians)
    total = np.zeros((len(grid.directions), size), np.float32)
    if count:
        own = [
            gaussian._replace(width=np.sqrt(gaussian.width**2 - blur))
            for gaussian in gaussians[:count]
        ]
        _sum_gaussians(sources, own, grid, total)
    if count < len(gaussians):
        step = gaussians[count].width / _NODES_PER_WIDTH
        lattice, nodes = grid.coarser(step)
        at_nodes = _cascade(sources, gaussians[count:], nodes, size, blur + step**2 / 6)
        for block in chunks(len(total), _PAIRS_AT_ONCE // 16):
            total[block] += lattice.interpolate(at_nodes, block)
    return total


def _sum_gaussians(
    sources: Array, gaussians: list[PsfGaussian], grid: SampleGrid, total: Array
) -> None:
    widths, counts = (
        np.array([gaussian.width for gaussian in gaussians]),
        [len(x.sources) for x in gaussians],
    )
    centres = sources.take(np.concatenate([gaussian.sources for gaussian in gaussians]), axis=0)
    shapes = Gaussians.of(centres, widths, counts)
    flux = (
        np.concatenate([gaussian.flux for gaussian in gaussians])
        if len(gaussians) > 1
        else gaussians[0].flux
    )

    side = grid.spacing * _POINTS_PER_TILE**0.5
    if grid.bounds.radius < 2 * side:
        total[:] = _intensity(shapes, flux, grid.directions, grid.bounds.centre)
        return
    reach = np.repeat(_TILE_REACH * widths, counts)
    for tile, near in tiles_near(grid.directions, side, centres, reach):
        directions = grid.directions.take(tile.rows, axis=0)
        intensity = _intensity(shapes.take(near), flux.take(near, axis=0), directions, tile.centre)
        total[tile.rows] = intensity


def _intensity(shapes: Gaussians, flux: Array, directions: Array, centre: Array) -> Array:
    left, right = shapes.factors(directions, centre)
    summed = np.empty((len(left), flux.shape[1]), np.float32)
    # np.maximum is three times as quick with a row as with a number.
    least = np.full(len(flux), _LEAST_EXPONENT, np.float32)
    for block in chunks(len(left), _PAIRS_AT_ONCE // max(len(flux), 1)):
        exponent = left[block] @ right
        np.maximum(exponent, least, out=exponent)
        np.matmul(np.exp(exponent, out=exponent), flux, out=summed[block])
    return summed
