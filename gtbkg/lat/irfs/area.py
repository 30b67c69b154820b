"""Effective area, with its dependence on azimuth and on the live fraction."""

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.irfs.grid import IrfGrid
from gtbkg.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class EffectiveArea:
    """One event type's EFFECTIVE AREA, PHI_DEPENDENCE and EFFICIENCY_PARAMS tables."""

    grid: IrfGrid
    azimuth: IrfGrid | None
    efficiency_parameters: Array | None

    def __call__(self, energy: Array, cos_theta: Array) -> Array:
        """Return the effective area in cm², averaged over azimuth, with shape (cos theta, energy).

        `energy` is the true energy in MeV. The area is bilinear in log energy and cos θ, and zero
        beyond the table's largest angle.
        """
        across = self.grid.cos_weights(cos_theta)
        # The first two nodes' line continues to the edge of the table, where the area ends.
        first, second = self.grid.cos_theta[:2]
        beyond = np.minimum(cos_theta - first, 0) / (second - first)
        across[:, :2] += beyond[:, None] * [-1, 1]
        area = across @ self.grid.columns["EFFAREA"] @ self.grid.energy_weights(energy).T
        return 1e4 * np.maximum(area, 0) * (cos_theta >= self.grid.cos_edges[0])[:, None]

    def at_pairs(self, energy: Array, cos_theta: Array) -> Array:
        """Return the area in cm² at energies (MeV) and cos θ that broadcast together.

        It is averaged over azimuth. Beyond the table's outermost nodes it keeps their value, so it
        suits ratios and not exposures.
        """
        return 1e4 * self.grid.interpolated("EFFAREA", energy, cos_theta)

    def azimuth_factor(self, energy: Array, cos_theta: Array, phi: Array) -> Array:
        """Return the area relative to its mean over azimuth, with shape (cos theta, phi, energy).

        `phi` is in degrees: one list for all angles, or a row for each. The factor is proportional to
        1 + PHIDEP0 × ξ^PHIDEP1, where ξ is 1 towards the LAT's sides and 0 towards its corners.
        """
        if self.azimuth is None:
            return np.ones((len(cos_theta), phi.shape[-1], len(energy)))
        rows, columns = self.azimuth.containing(energy, cos_theta)
        # Many energies share a bin of the table, and the power is slow.
        used, column = np.unique(columns, return_inverse=True)
        strength, power = (
            self.azimuth.columns[name][:, used][rows, None] for name in ("PHIDEP0", "PHIDEP1")
        )
        folded = 2 * np.abs(np.abs(phi % 180 - 90) / 90 - 0.5)[..., None]
        factor = (1 + strength * folded**power) / (1 + strength / (1 + power))
        return factor.take(column, axis=-1)

    def efficiency(self, energy: Array) -> Array:
        """Return the coefficients of the livetime efficiency, with shape (2, energy).

        Pile-up scales the area by the first row + the second row × the live fraction. Each row is
        linear in log energy (MeV) in three pieces, as EFFICIENCY_PARAMS gives them.
        """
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
