"""Energy grids finer than the channels and the model's bins."""

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.utils.arrays import Array, expand, log_interp


def subdivided(edges: Array, per_decade: float) -> Bins:
    """Logarithmic energy bins, at least `per_decade` to a decade, that keep these edges.

    Each gap is split into an odd number, so that its centre is kept too.
    """
    edges = np.unique(edges).astype(float)
    factor = edges[1:] / edges[:-1]
    parts = np.ceil(per_decade * np.log10(factor) - 1e-6).astype(int) | 1
    gap, part = expand(parts)
    return Bins.from_edges(np.append(edges[gap] * factor[gap] ** (part / parts[gap]), edges[-1]))


@dataclass(frozen=True, eq=False)
class EnergyRule:
    """The two-point Gauss rule in ln E, which integrates a spectrum over each of some bins.

    `energy` has the first node of every bin and then the second. It and the `weights` are in MeV.
    """

    energy: Array
    weights: Array

    @classmethod
    def of(cls, bins: Bins) -> "EnergyRule":
        """Return the rule for bins in MeV."""
        half = np.log(bins.high / bins.low) / 2
        energy = bins.log_centre * np.exp(np.array([[-1], [1]]) / np.sqrt(3) * half)
        return cls(energy.ravel(), (half * energy).ravel())

    def integrate(self, spectra: Array) -> Array:
        """Return the integrals (spectrum, bin) of one spectrum at `energy`, or of rows of them."""
        return (spectra * self.weights).reshape(-1, 2, len(self.energy) // 2).sum(axis=1)


def exposure_at(energy: Array, bins: Bins, exposure: Array) -> Array:
    """`exposure`, whose last axis runs over the centres of `bins`, interpolated to `energy` (MeV).

    The curve is a monotonic cubic in the logarithms. Power laws would sag by 2% near 100 MeV.
    """
    from scipy.interpolate import PchipInterpolator

    exposure = np.maximum(exposure, 1e-30)
    if len(bins) == 1:
        return log_interp(energy, bins.log_centre, exposure)
    curve = PchipInterpolator(np.log(bins.log_centre), np.log(exposure), axis=-1)
    return np.exp(curve(np.log(energy)))
