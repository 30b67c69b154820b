"""How often the ordinary variability of known sources gives a flare like a blind search's candidate."""

import numpy as np

from gtbkg.stats.significance import log_survival
from gtbkg.utils.arrays import Array

# Even a steady source's counts are uncertain by this, in e-folds, through its spectrum and its PSF.
_LEAST_SCATTER = 0.15
# About the TS at which an excess of a day's length becomes a candidate. The flux goes as a power of
# TS, between the 0.5 of a faint source and the 1 of a bright one.
_NOTICED, _POWER = 25.0, 0.75
# Ordinary flares come on top of the chance peaks, so they are allowed this share of a rate.
_SHARE = 0.25
# A position suits an excess fully if it loses no more than the first TS, and not at all below the second.
_FREELY_LOST, _LEAST_TS = 9.0, 12.0
# Beyond so many degrees, a source with much more TS than the excess has a flare of its own.
_RESOLVED = 1.5


def ordinary_flares(
    usual: Array, variability: Array, nearness: Array, flux: float, ts: float
) -> float:
    """Return the false alarms a day that known sources' ordinary flares add to this excess's rate.

    `usual` (cm⁻² s⁻¹) and `variability` (the scatter of ln flux) are those of every searched source.
    `nearness`, from 0 to 1, is how well each one's position suits the excess, of this `flux` and TS.
    Each source is taken to draw a new log-normal flux every day. The chance of one's flare is
    multiplied by its nearness, and by the number of sources that would be noticed at the same number
    of sigmas. The highest of those rates is divided by _SHARE.
    """
    near = (nearness > 0) & (usual > 0)
    scatter = np.hypot(variability, _LEAST_SCATTER)
    total = usual[near] + flux
    error = flux / np.sqrt(max(ts, 1.0)) / total
    sigmas = np.minimum(np.log(total / usual[near]) / np.hypot(scatter[near], error), 40.0)
    least_flux = flux * (_NOTICED / max(ts, _NOTICED)) ** _POWER
    noticed = np.sum(usual * np.expm1(sigmas[:, None] * scatter) > least_flux, axis=1)
    rates = nearness[near] * np.maximum(noticed, 1) * np.exp(log_survival(sigmas))
    return float(rates.max(initial=0)) / _SHARE


def nearness_from_ts(ts_there: Array, separations: Array, best_ts: float) -> Array:
    """Return how well sources so many degrees from an excess suit it, given the TS at each and its own.

    Chance takes a TS of x from a source's true position in exp(-x / 2) of its flares. Ordinary flares
    are so many that a sharp limit on x would pass some off as new sources.
    """
    lost = best_ts - ts_there
    lost = np.where(separations < _RESOLVED, lost, np.abs(lost))
    return np.exp(-np.maximum(lost - _FREELY_LOST, 0) / 2) * (ts_there > _LEAST_TS)
