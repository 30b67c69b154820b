"""The point-spread function (PSF): two King profiles at each node of the grid."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.lat.irfs.grid import IrfGrid
from gtbkg.utils.arrays import Array

# Radii (degrees) at which each node's profile is integrated. The Fermitools normalise within 90°.
RADII = np.append(0, np.geomspace(1e-3, 90, 600))


# The column of the fisheye table by which a point source's PSF is moved. A solar flare's events prefer it.
CORE_SHIFT = "MEDIAN"


@dataclass(frozen=True, eq=False)
class Psf:
    """One event type's PSF, as its containment at each node of `grid`.

    `cumulative` is the fraction within each of RADII, with shape (cos theta, energy, radius).
    `fisheye` has the MEAN, MEDIAN and PEAK shifts towards the boresight, in radians. Only Pass 8 gives one.
    """

    grid: IrfGrid
    cumulative: Array
    fisheye: IrfGrid | None = None

    def containment(self, energy: Array, cos_theta: Array, radii: Array) -> Array:
        """Return the fraction of the PSF within each radius, with shape (cos theta, energy, radius).

        `energy` is the true energy in MeV, and `radii` are in degrees from the source's true
        position.
        """
        by_energy = self.grid.energy_weights(energy) @ _interpolated(radii, RADII, self.cumulative)
        return np.tensordot(self.grid.cos_weights(cos_theta), by_energy, 1)

    def density(self, separations: Array) -> Array:
        """The PSF per steradian at the grid's own nodes, with shape (cos theta, energy, separation).

        `separations` are values of 1 - cos(distance from the source).
        """
        edges = 2 * np.sin(np.radians(RADII) / 2) ** 2
        density = np.diff(self.cumulative) / (2 * np.pi * np.diff(edges))
        return _interpolated(separations, (edges[1:] + edges[:-1]) / 2, density)

    def fisheye_shift(self, energy: Array, cos_theta: Array) -> Array:
        """The PSF's shift towards the boresight, in degrees, of photons from these angles.

        `energy` (MeV) and `cos_theta` broadcast against each other, and give the result's shape.
        It is zero for IRFs without a fisheye table.
        """
        if self.fisheye is None:
            return np.zeros(np.broadcast_shapes(energy.shape, cos_theta.shape))
        # The table stops short of the boresight, where symmetry allows no shift.
        last = self.fisheye.cos_theta[-1]
        taper = np.sqrt(np.clip((1 - cos_theta**2) / (1 - last**2), 0, 1))
        taper = np.where(cos_theta > 0, taper, 1)
        return np.degrees(self.fisheye.interpolated(CORE_SHIFT, energy, cos_theta)) * taper

    @classmethod
    def of_kings(cls, grid: IrfGrid, scaling: Array, fisheye: IrfGrid | None) -> "Psf":
        """Return the PSF of one event type's RPSF and FISHEYE_CORRECTION tables, and its PSFSCALE.

        Each node has a core and a tail of the King form (1 - 1/γ) (1 + r² / 2γσ²)^-γ. Their σ are in
        units of the scale √([c0 (E / 100 MeV)^-β]² + c1²), and `scaling` is (c0, c1, β).
        """
        scale, table = _scale(grid.energy, scaling), grid.columns
        if fisheye:
            # Its unit is that scale too. As radians, its shifts would overshoot the boresight.
            unit = _scale(fisheye.energy, scaling)
            fisheye = replace(
                fisheye, columns={name: unit * x for name, x in fisheye.columns.items()}
            )
        edges = np.radians(RADII)
        radius = (edges[1:] + edges[:-1]) / 2

        def king(part: str) -> Array:
            sigma = (table[f"S{part}"] * scale)[..., None]
            gamma = table[f"G{part}"][..., None]
            return (1 - 1 / gamma) * (1 + radius**2 / (2 * gamma * sigma**2)) ** -gamma

        density = king("CORE") + table["NTAIL"][..., None] * king("TAIL")
        total = np.cumsum(density * -np.diff(np.cos(edges)), axis=-1)
        return cls(grid, np.pad(total / total[..., -1:], [(0, 0), (0, 0), (1, 0)]), fisheye)


def _scale(energy: Array, scaling: Array) -> Array:
    c0, c1, beta = scaling
    return np.hypot(c0 * (energy / 100) ** -abs(beta), c1)


def _interpolated(x: Array, nodes: Array, values: Array) -> Array:
    """Along the last axis, held beyond its ends."""
    position = np.interp(x, nodes, np.arange(len(nodes)))
    below = np.minimum(position.astype(int), len(nodes) - 2)
    return values[..., below] * (below + 1 - position) + values[..., below + 1] * (position - below)
