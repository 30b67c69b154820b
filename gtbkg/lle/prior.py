"""The Gaussian prior of the LLE background's parameters, which keeps its fit smooth."""

from collections.abc import Mapping

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.utils.arrays import Array

# The prior's sigma for the coefficients of each term, from data/fit_lle_widths.py.
WIDTHS = {
    "theta": 0.83,
    "edge of the field": 2.6,
    "theta, in detail": 0.51,
    "change of selection": 0.49,
    "phi": 0.14,
    "zenith angle": 0.12,
    "zenith angle, in detail": 0.033,
    "east-west": 0.1,
    "north-south": 0.038,
    "L": 0.087,
    "L, in detail": 0.036,
    "rocking": 0.089,
    "sky": 0.016,
    "drift": 0.022,
}
# How much of that each order in energy has.
_ORDER_WIDTHS = np.array([1, 0.7, 0.42, 0.25])
# The acceptance ends at the field's edge, and the particle rate is about proportional to L.
_MEANS = {"edge of the field": -2.0, "L": 0.15}


def coefficient_prior(names: Array, widths: Mapping[str, float]) -> tuple[Array, Array]:
    """Return the mean and sigma of c[k, f], flattened, for functions of the terms in `names`."""
    means = np.outer(np.arange(len(_ORDER_WIDTHS)) == 0, [_MEANS.get(name, 0.0) for name in names])
    return means.ravel(), np.outer(_ORDER_WIDTHS, [widths[name] for name in names]).ravel()


def spectrum_prior(bins: Bins) -> tuple[Array, Array]:
    """Return the mean and covariance of ln(counts s⁻¹ sr⁻¹) in each of these bins in MeV.

    It is a power law of nearly free level and index, bent smoothly, with 5% of scatter between
    bins, because the tracker's estimate of low energies takes discrete values.
    """
    x = np.log(bins.log_centre / 30)
    mean = 3 - 0.8 * x + np.log(np.log(bins.high / bins.low))
    bends = 0.7**2 * np.exp(-((x[:, None] - x) ** 2) / 2)
    return mean, 5.0**2 + np.outer(x, x) + bends + 0.05**2 * np.eye(len(x))
