"""Effective area, with its dependence on azimuth and on the live fraction."""

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.lat.irfs.grid import IrfGrid


@dataclass(frozen=True, eq=False)
class EffectiveArea:
    """One event type's EFFECTIVE AREA, PHI_DEPENDENCE and EFFICIENCY_PARAMS tables."""

    grid: IrfGrid
    azimuth: IrfGrid | None
    efficiency_parameters: Array | None

    def __call__(self, energy: Array, cos_theta: Array) -> Array:
        """The area in cm², averaged over azimuth, with shape (cos theta, energy)."""
        across = self.grid.cos_weights(cos_theta)
        # The first two nodes' line continues to the edge of the table, where the area ends.
        first, second = self.grid.cos_theta[:2]
        beyond = np.minimum(cos_theta - first, 0) / (second - first)
        across[:, :2] += beyond[:, None] * [-1, 1]
        area = across @ self.grid.columns["EFFAREA"] @ self.grid.energy_weights(energy).T
        return 1e4 * np.maximum(area, 0) * (cos_theta >= self.grid.cos_edges[0])[:, None]

    def at_pairs(self, energy: Array, cos_theta: Array) -> Array:
        """The area in cm², averaged over azimuth, at energies (MeV) and cos θ that broadcast together.

        Beyond the table's outermost nodes it is held, so it suits ratios and not exposures.
        """
        return 1e4 * self.grid.interpolated("EFFAREA", energy, cos_theta)

    def azimuth_factor(self, energy: Array, cos_theta: Array, phi: Array) -> Array:
        """The area relative to its mean over azimuth, with shape (cos theta, phi, energy).

        `phi` is in degrees: one list for all angles, or a row for each.
        """
        if self.azimuth is None:
            return np.ones((len(cos_theta), phi.shape[-1], len(energy)))
        strength, power = (
            self.azimuth.containing(name, energy, cos_theta)[:, None]
            for name in ("PHIDEP0", "PHIDEP1")
        )
        folded = 2 * np.abs(np.abs(phi % 180 - 90) / 90 - 0.5)[..., None]
        return (1 + strength * folded**power) / (1 + strength / (1 + power))

    def efficiency(self, energy: Array) -> Array:
        """Rows (offset, slope): the area is scaled by offset + slope × live fraction."""
        if self.efficiency_parameters is None or not self.efficiency_parameters.any():
            return np.array([np.ones(len(energy)), np.zeros(len(energy))])
        x = np.log10(energy)
        slope, offset = (
            b0
            + a0 * np.minimum(x, x1)
            + a1 * (np.clip(x, x1, x2) - x1)
            + a2 * np.maximum(x - x2, 0)
            for a0, b0, a1, x1, a2, x2 in self.efficiency_parameters
        )
        return np.array([offset, slope])
