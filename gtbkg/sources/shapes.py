"""The shapes of spectrum that gtbkgburst fits. A new one is one subclass of `SpectralShape`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import ClassVar

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.sources.energy_grid import EnergyRule
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

ERG_PER_MEV = 1.602176634e-6
# The photon indices that the fit of a power law may give.
POWER_LAW_INDICES = Range(0.5, 6.0)
# A cut-off takes over the fall of the spectrum, so the index before it can be far below zero.
_CURVED_INDICES = Range(-5.0, 8.0)
_BINS_PER_DECADE = 15


@dataclass(frozen=True)
class ShapeParameter:
    """A fitted number of a spectral shape.

    Parameters
    ----------
    name : str
        Its column in the tables.
    bounds : (float, float)
        The range that it is fitted in.
    unit : str, optional
        A parameter with a unit, such as "MeV", is positive. Its natural logarithm is what is fitted,
        and what `bounds`, `starts` and `log_shape` deal in.
    """

    name: str
    bounds: tuple[float, float]
    unit: str | None = None


@dataclass(frozen=True, eq=False)
class SpectralShape(ABC):
    """A family of spectra, each scaled to one photon cm⁻² s⁻¹ in a band.

    A subclass has a `name` and a `description`, and defines `parameters` and `log_shape`. Give it to
    `analyze_burst` as `spectrum`. Its methods take the parameters' `values` as an array of shape
    (spectrum, parameter).

    Attributes
    ----------
    bins : Bins
        The bins of true energy, in MeV.
    band : Range
        The energies of the flux, in MeV.
    name, description : str
        For the SPECTRUM column, and for a sentence.
    wording : str, optional
        What follows the photon index in a sentence, with the other parameters' names in braces.
    curvature_ts : float
        The TS that it must gain over a power law to be preferred.
    has_kink : bool
        Whether it has a sharp break, which makes the likelihood jagged. The last parameter places it.

    Examples
    --------
    >>> class SuperCutoff(SpectralShape):
    ...     name = "SUPER"
    ...     description = "power law with a Gaussian cut-off"
    ...     parameters = ShapeParameter("INDEX", (-5, 8)), ShapeParameter("EFOLD", (4, 14), "MeV")
    ...
    ...     def log_shape(self, energy, values):
    ...         return -values[:, 0] * np.log(energy) - (energy / np.exp(values[:, 1])) ** 2
    """

    bins: Bins
    band: Range

    name: ClassVar[str]
    description: ClassVar[str]
    wording: ClassVar[str | None] = None
    # Chance gains this in 0.13% of trials for a cut-off, and 0.27% for a log-parabola.
    curvature_ts: ClassVar[float] = 9.0
    has_kink: ClassVar[bool] = False

    @property
    @abstractmethod
    def parameters(self) -> tuple[ShapeParameter, ...]:
        """What is fitted besides the flux. The first is the photon index, INDEX."""

    @abstractmethod
    def log_shape(self, energy: Array, values: Array) -> Array:
        """Return ln dN/dE up to a constant, with shape (energy, spectrum), for MeV of shape (energy, 1)."""

    def starts(self, index: float) -> Array:
        """Return rows of values to start a fit from, given the photon index of the best power law."""
        others = (np.linspace(*one.bounds, 9)[1:-1] for one in self.parameters[1:])
        return np.array(list(product(index - np.array([0, 0.3, 0.8, 1.5]), *others)))

    @property
    def pivot(self) -> float:
        """A typical energy of the fit: 1000 MeV, or the band's nearer end."""
        return min(max(1000.0, self.band.low), self.band.high)

    def weights(self, values: Array) -> Array:
        """Return the photon flux in each bin, with shape (bin, spectrum)."""
        return self.rule.integrate(self.density(self.rule.energy, values).T).T

    def energy_flux(self, values: Array, band: Range) -> Array:
        """Return each spectrum's energy flux in any band (MeV), in erg cm⁻² s⁻¹."""
        rule = _rule_over(band)
        return ERG_PER_MEV * (rule.energy * rule.weights) @ self.density(rule.energy, values)

    def density(self, energy: Array, values: Array) -> Array:
        """Return dN/dE in photons cm⁻² s⁻¹ MeV⁻¹, with shape (energy, spectrum)."""
        rule = _rule_over(self.band)
        in_band = self.log_shape(rule.energy[:, None], values)
        top = in_band.max(axis=0)
        flux = rule.weights @ np.exp(in_band - top)
        return np.exp(self.log_shape(energy[:, None], values) - top) / flux

    @cached_property
    def rule(self) -> EnergyRule:
        """The rule that integrates a spectrum over the bins."""
        return EnergyRule.of(self.bins)


class PowerLaw(SpectralShape):
    """E^-INDEX"""

    name = "PL"
    description = "power law"
    parameters = (ShapeParameter("INDEX", POWER_LAW_INDICES),)

    def log_shape(self, energy: Array, values: Array) -> Array:
        return -values[:, 0] * np.log(energy)

    def with_index(self, index: float) -> Array:
        """Return the photon flux in each bin for one photon index, with shape (bin,)."""
        return self.weights(np.array([[index]]))[:, 0]

    def mean_energy(self, index: float) -> float:
        """Return the mean energy of the photons in the band, in erg."""
        return float(self.energy_flux(np.array([[index]]), self.band)[0])


class CutoffPowerLaw(SpectralShape):
    """E^-INDEX exp(-E / ECUT)"""

    name = "CUTOFF"
    description = "power law with an exponential cut-off"
    wording = ", cut-off {ECUT}"

    @property
    def parameters(self) -> tuple[ShapeParameter, ...]:
        cutoffs = Range(*np.log(self.band) + [-2, 7])
        return ShapeParameter("INDEX", _CURVED_INDICES), ShapeParameter("ECUT", cutoffs, "MeV")

    def log_shape(self, energy: Array, values: Array) -> Array:
        return -values[:, 0] * np.log(energy / self.pivot) - energy * np.exp(-values[:, 1])


class LogParabola(SpectralShape):
    """x^-(INDEX + BETA ln x), where x = E / pivot"""

    name = "LOGPAR"
    description = "log-parabola"
    wording = " at {pivot:g} MeV, beta {BETA}"
    parameters = ShapeParameter("INDEX", _CURVED_INDICES), ShapeParameter("BETA", (-0.3, 3.0))

    def log_shape(self, energy: Array, values: Array) -> Array:
        x = np.log(energy / self.pivot)
        return -(values[:, 0] + values[:, 1] * x) * x

    def starts(self, index: float) -> Array:
        return np.array([[index, 0.0]])


class BrokenPowerLaw(SpectralShape):
    """E^-INDEX below EBREAK, and E^-INDEX2 above it"""

    name = "BPL"
    description = "broken power law"
    wording = ", and {INDEX2} beyond a break ({EBREAK})"
    # The break may be anywhere, so chance gains more.
    curvature_ts = 16.0
    has_kink = True

    @property
    def parameters(self) -> tuple[ShapeParameter, ...]:
        low, high = np.log(self.band)
        margin = min(0.4, (high - low) / 4)
        return (
            ShapeParameter("INDEX", _CURVED_INDICES),
            ShapeParameter("INDEX2", _CURVED_INDICES),
            ShapeParameter("EBREAK", Range(low + margin, high - margin), "MeV"),
        )

    def log_shape(self, energy: Array, values: Array) -> Array:
        first, second, log_break = values.T
        above = np.maximum(np.log(energy) - log_break, 0)
        return -first * np.log(energy / self.pivot) - (second - first) * above

    def starts(self, index: float) -> Array:
        pairs = product((-0.6, 0.4, 1.2), np.linspace(*self.parameters[-1].bounds, 9))
        return np.array([(index - change / 2, index + change, at) for change, at in pairs])


# What `spectrum` may name. BEST chooses among them.
SHAPES: dict[str, type[SpectralShape]] = {
    shape.name: shape for shape in (PowerLaw, CutoffPowerLaw, LogParabola, BrokenPowerLaw)
}


@lru_cache(64)
def _rule_over(band: Range) -> EnergyRule:
    count = int(_BINS_PER_DECADE * np.log10(band.high / band.low)) + 2
    return EnergyRule.of(Bins.from_edges(np.geomspace(*band, count)))
