"""Power laws, dN/dE ∝ E^-index, scaled to one photon cm⁻² s⁻¹ in a band."""

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

ERG_PER_MEV = 1.602176634e-6
# The photon indices that the fit of a power law may give.
INDICES = Range(0.5, 6.0)


@dataclass(frozen=True, eq=False)
class PowerLaws:
    """Power laws on these energy `bins`, each with a unit photon flux in `band`. Both are in MeV."""

    bins: Bins
    band: Range

    def weights(self, index: Array | float) -> Array:
        """Return the photon flux in each bin, with shape (bin,) or (bin, index)."""
        index = np.asarray(index, float)
        low, high = (
            ends.reshape(-1, *[1] * index.ndim) for ends in (self.bins.low, self.bins.high)
        )
        return _integral(low, high, index) / _integral(*self.band, index)

    def mean_energy(self, index: Array | float) -> Array:
        """Return the mean energy of the photons in the band, in erg, for each photon index."""
        index = np.asarray(index, float)
        return ERG_PER_MEV * _integral(*self.band, index - 1) / _integral(*self.band, index)


def _integral(low: Array | float, high: Array | float, index: Array) -> Array:
    power = np.where(np.abs(index - 1) < 1e-9, 1e-9, 1 - index)
    return low**power * np.expm1(power * np.log(high / low)) / power
