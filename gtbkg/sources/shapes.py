"""The shapes of spectrum that gtbkgburst fits, each scaled to one photon cm⁻² s⁻¹ in a band.

PL       E^-INDEX
CUTOFF   E^-INDEX exp(-E / ECUT)
LOGPAR   x^-(INDEX + BETA ln x), where x = E / pivot
BPL      E^-INDEX below EBREAK, and E^-INDEX2 above it
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.sources.energy_grid import energy_rule
from gtbkg.sources.power_law import ERG_PER_MEV, INDICES
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

SHAPES = ("PL", "CUTOFF", "LOGPAR", "BPL")
# A cut-off takes over the fall of the spectrum, so the index before it can be far below zero.
_CURVED_INDICES = Range(-5.0, 8.0)
_BINS_PER_DECADE = 30


@dataclass(frozen=True)
class ShapeParameter:
    """A fitted number, named as its column is. One that `is_logarithm` is fitted as its natural logarithm."""

    name: str
    bounds: Range
    is_logarithm: bool = False


@dataclass(frozen=True, eq=False)
class SpectralShape:
    """One of SHAPES on these `bins` of true energy, with a unit photon flux in `band`. Both are in MeV.

    Its methods take the `values` of its `parameters` as an array of shape (spectrum, parameter).
    """

    name: str
    bins: Bins
    band: Range

    @property
    def pivot(self) -> float:
        return pivot_energy(self.band)

    @cached_property
    def parameters(self) -> tuple[ShapeParameter, ...]:
        low, high = np.log(self.band)
        index, margin = ShapeParameter("INDEX", _CURVED_INDICES), min(0.4, (high - low) / 4)
        return {
            "PL": (ShapeParameter("INDEX", INDICES),),
            "CUTOFF": (index, ShapeParameter("ECUT", Range(low - 2, high + 7), True)),
            "LOGPAR": (index, ShapeParameter("BETA", Range(-0.3, 3.0))),
            "BPL": (
                index,
                ShapeParameter("INDEX2", _CURVED_INDICES),
                ShapeParameter("EBREAK", Range(low + margin, high - margin), True),
            ),
        }[self.name]

    def weights(self, values: Array) -> Array:
        """Return the photon flux in each bin, with shape (bin, spectrum)."""
        energy, weights = self._rule
        return (
            self.density(energy.ravel(), values).reshape(*energy.shape, -1) * weights[..., None]
        ).sum(axis=0)

    def energy_flux(self, values: Array, band: Range) -> Array:
        """Return each spectrum's energy flux in any band (MeV), in erg cm⁻² s⁻¹."""
        energy, weights = self._band_rule if band == self.band else _rule_over(band)
        return ERG_PER_MEV * (energy * weights) @ self.density(energy, values)

    def density(self, energy: Array, values: Array) -> Array:
        """Return dN/dE in photons cm⁻² s⁻¹ MeV⁻¹, with shape (energy, spectrum)."""
        nodes, weights = self._band_rule
        in_band = self.log_shape(nodes, values)
        top = in_band.max(axis=0)
        return np.exp(self.log_shape(energy, values) - top) / (weights @ np.exp(in_band - top))

    def log_shape(self, energy: Array, values: Array) -> Array:
        """Return ln dN/dE up to a constant, with shape (energy, spectrum)."""
        x, index = np.log(energy / self.pivot)[:, None], values[:, 0]
        if self.name == "CUTOFF":
            return -index * x - energy[:, None] * np.exp(-values[:, 1])
        if self.name == "LOGPAR":
            return -(index + values[:, 1] * x) * x
        if self.name == "BPL":
            above = np.maximum(x + np.log(self.pivot) - values[:, 2], 0)
            return -index * x - (values[:, 1] - index) * above
        return -index * x

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        return energy_rule(self.bins)

    @cached_property
    def _band_rule(self) -> tuple[Array, Array]:
        return _rule_over(self.band)


def pivot_energy(band: Range) -> float:
    """Return where a log-parabola has the photon index INDEX: 1000 MeV, or the band's nearer end."""
    return min(max(1000.0, band.low), band.high)


def _rule_over(band: Range) -> tuple[Array, Array]:
    count = int(_BINS_PER_DECADE / 2 * np.log10(band.high / band.low)) + 2
    energy, weights = energy_rule(Bins.from_edges(np.geomspace(*band, count)))
    return energy.ravel(), weights.ravel()
