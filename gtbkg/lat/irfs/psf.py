"""The point-spread function (PSF): two King profiles at each node of the grid."""

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.lat.irfs.grid import IrfGrid

# Radii (degrees) at which each node's profile is integrated. The Fermitools normalise within 90°.
_RADII = np.append(0, np.geomspace(1e-3, 90, 600))


@dataclass(frozen=True, eq=False)
class Psf:
    """One event type's RPSF table and its PSFSCALE (c0, c1, beta)."""

    grid: IrfGrid
    scaling: Array

    def containment(self, energy: Array, cos_theta: Array, radii: Array) -> Array:
        """The fraction within each radius (degrees), with shape (cos theta, energy, radius)."""
        nodes = np.apply_along_axis(lambda c: np.interp(radii, _RADII, c), -1, self._cumulative())
        by_energy = self.grid.energy_weights(energy) @ nodes
        return np.tensordot(self.grid.cos_weights(cos_theta), by_energy, 1)

    def _cumulative(self) -> Array:
        c0, c1, beta = self.scaling
        scale = np.hypot(c0 * (self.grid.energy / 100) ** -abs(beta), c1)
        table = self.grid.columns
        edges = np.radians(_RADII)
        radius = (edges[1:] + edges[:-1]) / 2

        def king(part: str) -> Array:
            sigma = (table[f"S{part}"] * scale)[..., None]
            gamma = table[f"G{part}"][..., None]
            return (1 - 1 / gamma) * (1 + radius**2 / (2 * gamma * sigma**2)) ** -gamma

        density = king("CORE") + table["NTAIL"][..., None] * king("TAIL")
        total = np.cumsum(density * -np.diff(np.cos(edges)), axis=-1)
        return np.concatenate([np.zeros_like(total[..., :1]), total / total[..., -1:]], axis=-1)
