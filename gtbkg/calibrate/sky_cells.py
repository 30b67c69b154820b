"""The 1° cells in Galactic coordinates in which a calibration counts the sky's photons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.background.estimate.map_counts import source_flux_by_pixel
from gtbkg.background.lattice import Lattice
from gtbkg.background.sampled_map import SampledMap
from gtbkg.calibrate.samples import EventSample
from gtbkg.model.components import Model
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L, sky_cell_areas
from gtbkg.selection.observation import ExposureScale
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import from_galactic, galactic_lon_lat
from gtbkg.sky.pixels import Pixels
from gtbkg.sky.region import Region
from gtbkg.utils.arrays import Array, chunks, ratio

SHAPE = GALACTIC_B.size, GALACTIC_L.size
SIZE = SHAPE[0] * SHAPE[1]
_TESTS_PER_SIDE = 5


class GalacticCells(Pixels):
    """The cells as a pixelisation, numbered along longitude first."""

    size, width, is_galactic = SIZE, GALACTIC_B.step, True

    def locate(self, directions: Array) -> Array:
        lon, lat = galactic_lon_lat(directions)
        return GALACTIC_B.nearest(lat) * SHAPE[1] + GALACTIC_L.nearest(lon)

    def points(self, pixels: Array, across: Array, up: Array) -> tuple[Array, Array]:
        row, column = np.divmod(pixels, SHAPE[1])
        low, high = (
            np.clip(GALACTIC_B.nodes[row] + side * self.width, -90, 90) for side in (-0.5, 0.5)
        )
        lat = low + up * (high - low)
        lon = GALACTIC_L.nodes[column] + (across - 0.5) * GALACTIC_L.step
        area = np.radians(high - low) * np.radians(GALACTIC_L.step) * np.cos(np.radians(lat))
        return from_galactic(lon, lat), area


@dataclass(frozen=True, eq=False)
class CoveredCells:
    """The sky cells that a region touches, with a coarser lattice of directions over them.

    `cells` are their numbers and `solid_angle` (sr) the part of each inside the region. Exposure is
    computed at the lattice's nodes, `spacing` degrees apart, and interpolated to the cells.
    """

    cells: Array
    solid_angle: Array
    lattice: Lattice
    spacing: float

    @classmethod
    def of(cls, region: Region, widest_spacing: float) -> CoveredCells:
        """Return the cells of a region of one patch, with nodes at most `widest_spacing` degrees apart."""
        grid = GalacticCells()
        (patch,) = region.patches
        bounds = patch.circle
        cells = np.arange(SIZE)
        cells = cells[
            Circle(bounds.ra, bounds.dec, bounds.radius + 1).contains(grid.centres(cells))
        ]
        inside = np.ones(len(cells))
        if bounds.radius < 180 or patch.shapes:
            offsets = (np.arange(_TESTS_PER_SIDE) + 0.5) / _TESTS_PER_SIDE
            tests = [
                grid.points(cells, x + 0 * cells, y + 0 * cells)[0]
                for x in offsets
                for y in offsets
            ]
            inside = np.mean([region.contains(directions) for directions in tests], axis=0)
        cells, inside = cells[inside > 0], inside[inside > 0]
        spacing = min(max(bounds.radius / 8, 0.5), widest_spacing)
        lattice = Lattice.around(grid.centres(cells), bounds.centre, spacing)
        return cls(cells, inside * sky_cell_areas()[cells // SHAPE[1], 0], lattice, spacing)

    @property
    def node_solid_angle(self) -> Array:
        """The solid angle in sr that each node of the lattice stands for."""
        return self.lattice.deposit(self.solid_angle[:, None])[:, 0]

    def add_to(self, total: Array, per_steradian: Array) -> None:
        """Integrate `per_steradian` (nodes, m) over each cell, and add that to `total` (all cells, m)."""
        for block in chunks(len(self.cells), 4096):
            inside = self.lattice.interpolate(per_steradian, block) * self.solid_angle[block, None]
            total[self.cells[block]] += inside


def sources_on_cells(model: Model, bounds: tuple[Circle, ...]) -> Array:
    """Return the catalogued sources' mean intensity in each cell, with shape (energy bin, b, l).

    It is in photons cm⁻² s⁻¹ sr⁻¹ after the PSF, and is 0 more than 2° outside the circles `bounds`.
    """
    intensity = np.zeros((SIZE, len(model.energy_bins)), np.float32)
    if len(model.sky.source_flux):
        wider = [Region.of_circles(Circle(c.ra, c.dec, min(c.radius + 2, 180))) for c in bounds]
        region = Region(tuple(part.patches[0] for part in wider))
        flux = source_flux_by_pixel(model, SampledMap.build(GalacticCells(), region))
        intensity = ratio(flux, np.broadcast_to(sky_cell_areas(), SHAPE).reshape(-1, 1))
    return intensity.T.reshape(-1, *SHAPE)


def exposure_scale_on_cells(
    model: Model, supplied: ExposureScale, samples: list[EventSample]
) -> Array:
    """Return the exposure of expcube or bexpmap divided by ours, with shape (energy bin, sky cell).

    It is 1 outside the samples' ROIs.
    """
    scale = np.ones((SIZE, len(model.energy_bins)))
    for sample in {sample.cuts.circles: sample for sample in samples}.values():
        covered = CoveredCells.of(sample.region, 2.0)
        scale[covered.cells] = covered.lattice.interpolate(
            supplied(model, covered.lattice.nodes, covered.spacing)
        )
    return scale.T
