"""A power law, scaled to one photon cm⁻² s⁻¹ in a band."""

import numpy as np

from gtbkg.arrays import Array
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Range

_ERG_PER_MEV = 1.602176634e-6


def flux_shares(bins: Bins, band: Range, indices: Array) -> Array:
    """The flux in each bin, with shape (bin, index)."""
    return _integral(bins.low[:, None], bins.high[:, None], indices) / _integral(*band, indices)


def mean_energy(band: Range, indices: Array) -> Array:
    """In erg."""
    return _ERG_PER_MEV * _integral(*band, indices - 1) / _integral(*band, indices)


def _integral(low: Array | float, high: Array | float, indices: Array) -> Array:
    power = np.where(np.abs(indices - 1) < 1e-9, 1e-9, 1 - indices)
    return low**power * np.expm1(power * np.log(high / low)) / power
