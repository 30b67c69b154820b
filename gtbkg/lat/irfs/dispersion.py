"""Pass 8 energy dispersion: two asymmetric exponential-power profiles at each node."""

from dataclasses import dataclass, field

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.irfs.grid import IrfGrid
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.memo import recalled
from gtbkg.utils.ranges import Range

# Measured energies lie within these logarithms of the true ones.
_LOG_RATIOS = Range(-2.5, 1.4)
# Their density is tabulated in so many steps to a bin of true energy.
_STEPS_PER_BIN = 4


@dataclass(frozen=True, eq=False)
class Dispersion:
    """One event type's ENERGY DISPERSION table and its EDISPSCALE."""

    grid: IrfGrid
    scaling: Array
    _tables: dict[tuple[float, ...], tuple[float, float, Array]] = field(
        default_factory=dict, init=False, compare=False
    )

    def cumulative(self, energy: Array, cos_theta: Array, measured: Array) -> Array:
        """Return the probability of measuring less than `measured`: shape (cos theta, energy, measured).

        `energy` is the true energy, and both are in MeV. The profiles of the surrounding nodes are
        mixed, each as a function of (measured - true) / true over its own EDISPSCALE.
        """
        weights = self.grid.energy_weights(energy)
        true, node = np.nonzero(weights)
        deviation = np.append(0, measured) / energy[true, None] - 1
        below = self._node_cumulative(node, deviation)
        below = ratio(below[..., 1:] - below[..., :1], 1 - below[..., :1])
        mixed = np.zeros((len(below), len(energy), len(measured)))
        np.add.at(mixed.swapaxes(0, 1), true, (below * weights[true, node, None]).swapaxes(0, 1))
        return np.tensordot(self.grid.cos_weights(cos_theta), mixed, 1)

    def density(self, true: Bins, cos_theta: Array, measured: Array) -> Array:
        """Return the probability per MeV of each event's measured energy: shape (event, true bin).

        It is averaged over each bin of `true` energy, and those must have equal logarithmic widths.
        `cos_theta` and `measured` (MeV) have one value for each event.
        """
        start, step, table = recalled(
            self._tables, (*true.span, len(true)), lambda _: self._by_measured(true), 4
        )
        place = np.clip((np.log(measured) - start) / step, 0, table.shape[1] - 1.001)
        below = place.astype(int)
        along = (place - below)[:, None]
        found = np.zeros((len(measured), len(true)))
        for rows, weights in zip(table, self.grid.cos_weights(cos_theta).T, strict=True):
            n = np.flatnonzero(weights)
            values = rows[below[n]] * (1 - along[n]) + rows[below[n] + 1] * along[n]
            found[n] += weights[n, None] * values
        return found / measured[:, None]

    def _by_measured(self, true: Bins) -> tuple[float, float, Array]:
        """The density in ln(measured energy), with shape (cos theta, measured, true bin).

        The first two values are the first ln(measured energy) and its step. The ends hold zeros.
        """
        width = float(np.log(true.high[0] / true.low[0]))
        step = width / _STEPS_PER_BIN
        ratios = np.arange(_LOG_RATIOS.low - width / 2, _LOG_RATIOS.high, step)
        nodes = np.arange(len(self.grid.energy))
        below = self._node_cumulative(nodes, np.append(-1, np.expm1(ratios))[None])
        below = ratio(below[..., 1:], 1 - below[..., :1])
        by_node = np.maximum(below[..., _STEPS_PER_BIN:] - below[..., :-_STEPS_PER_BIN], 0) / width
        by_bin = self.grid.energy_weights(true.log_centre) @ by_node
        length = by_bin.shape[-1]
        table = np.zeros((len(by_bin), length + _STEPS_PER_BIN * len(true), len(true)))
        for n in range(len(true)):
            first = 1 + _STEPS_PER_BIN * n
            table[:, first : first + length, n] = by_bin[:, n]
        return float(np.log(true.log_centre[0])) + _LOG_RATIOS.low - step, step, table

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
