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


def ordinary_flares(usual: Array, variability: Array, near: Array, flux: float, ts: float) -> float:
    """Return the false alarms a day that known sources' ordinary flares add to this excess's rate.

    `usual` (cm⁻² s⁻¹) and `variability` (the scatter of ln flux) are those of every searched source,
    and `near` marks those that the excess, of this `flux` and TS, may belong to. Each source is taken
    to draw a new log-normal flux every day. The chance of the likeliest one's is multiplied by the
    number of sources that would be noticed at the same number of sigmas, and divided by _SHARE.
    """
    if not (near := near & (usual > 0)).any():
        return 0.0
    scatter, total = np.hypot(variability, _LEAST_SCATTER), usual[near] + flux
    error = flux / np.sqrt(max(ts, 1.0)) / total
    sigmas = min(float((np.log(total / usual[near]) / np.hypot(scatter[near], error)).min()), 40.0)
    noticed = usual * np.expm1(sigmas * scatter) > flux * (_NOTICED / max(ts, _NOTICED)) ** _POWER
    return max(int(noticed.sum()), 1) * float(np.exp(log_survival(np.array(sigmas)))) / _SHARE
