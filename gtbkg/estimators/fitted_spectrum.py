"""A fitted spectrum: its parameters with their errors, and the fluxes that follow from them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gtbkg.sources.shapes import SpectralShape
from gtbkg.stats.kink_posterior import Spread
from gtbkg.stats.measurement import Measurement
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class FittedSpectrum:
    """`values` are ln flux (cm⁻² s⁻¹) and then the `shape`'s parameters, and have this `covariance`.

    `intervals` are those of the profile likelihood, by the number of the value. A shape with a kink has
    its parameters' `spreads` in the posterior instead.
    """

    shape: SpectralShape
    values: Array
    covariance: Array
    intervals: dict[int, Range] = field(default_factory=dict)
    spreads: dict[int, Spread] = field(default_factory=dict)

    @property
    def weights(self) -> Array:
        """The photon flux in each bin of true energy, per unit flux in the band."""
        return self.shape.weights(self.values[None, 1:])[:, 0]

    def measured(self, name: str) -> Measurement:
        """Return FLUX or the parameter of this name; NaN if the shape has none."""
        names = ["FLUX", *(parameter.name for parameter in self.shape.parameters)]
        if name not in names:
            return Measurement()
        n = names.index(name)
        is_logarithm = n == 0 or bool(self.shape.parameters[n - 1].unit)
        sigma = self.covariance[n, n] ** 0.5
        interval = self.intervals.get(n)
        if n in self.spreads:
            sigma, interval = self.spreads[n]
        return Measurement.of(self.values[n], sigma, interval, is_logarithm)

    def energy_flux(self, band: Range) -> Measurement:
        """Return the energy flux in any band (MeV) and its error, in erg cm⁻² s⁻¹."""
        values, errors = self._propagated(self.shape.energy_flux(self._varied, band)[None])
        return Measurement(float(values[0]), float(errors[0]))

    def density(self, energy: Array) -> tuple[Array, Array]:
        """Return dN/dE at energies in MeV and its error, in photons cm⁻² s⁻¹ MeV⁻¹."""
        return self._propagated(self.shape.density(energy, self._varied))

    @property
    def _varied(self) -> Array:
        count = len(self.values) - 1
        return self.values[1:] + _STEP * np.eye(count + 1, count, -1)

    def _propagated(self, per_flux: Array) -> tuple[Array, Array]:
        """From a quantity's values (quantity, row of `_varied`) for a unit flux."""
        slopes = np.column_stack([per_flux[:, 0], (per_flux[:, 1:] - per_flux[:, :1]) / _STEP])
        variance = np.einsum("qi,ij,qj->q", slopes, self.covariance, slopes)
        return np.exp(self.values[0]) * per_flux[:, 0], np.exp(self.values[0]) * np.sqrt(variance)
