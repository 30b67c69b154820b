"""Pass 8 energy dispersion: two asymmetric exponential-power profiles at each node."""

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.lat.irfs.grid import IrfGrid


@dataclass(frozen=True, eq=False)
class Dispersion:
    """One event type's ENERGY DISPERSION table and its EDISPSCALE."""

    grid: IrfGrid
    scaling: Array

    def cumulative(self, energy: Array, cos_theta: Array, measured: Array) -> Array:
        """The chance of measuring less than `measured`: shape (cos theta, energy, measured).

        The profiles of the surrounding nodes are mixed, each in units of its own width.
        """
        weights = self.grid.energy_weights(energy)
        true, node = np.nonzero(weights)
        deviation = np.append(0, measured) / energy[true, None] - 1
        below = self._node_cumulative(node, deviation)
        below = ratio(below[..., 1:] - below[..., :1], 1 - below[..., :1])
        mixed = np.zeros((len(below), len(energy), len(measured)))
        np.add.at(mixed.swapaxes(0, 1), true, (below * weights[true, node, None]).swapaxes(0, 1))
        return np.tensordot(self.grid.cos_weights(cos_theta), mixed, 1)

    def _node_cumulative(self, node: Array, deviation: Array) -> Array:
        from scipy.special import gammaincc

        x = np.log10(self.grid.energy[node])
        mu = self.grid.cos_theta[:, None]
        c = self.scaling
        scale = c[0] * x**2 + c[1] * mu**2 + c[2] * x + c[3] * mu + c[4] * x * mu + c[5]
        scaled = deviation / scale[..., None]
        table = {name: values[:, node, None] for name, values in self.grid.columns.items()}

        def profile(part: str, bias: str) -> Array:
            sigma, skew, power = (table[name + part] for name in ("S", "K", "PINDEX"))
            y = scaled - table[bias]
            tail = gammaincc(1 / power, (np.where(y < 0, -y / skew, y * skew) / sigma) ** power)
            return np.where(y < 0, skew**2 * tail, 1 + skew**2 - tail) / (1 + skew**2)

        return table["F"] * profile("1", "BIAS") + (1 - table["F"]) * profile("2", "BIAS2")
