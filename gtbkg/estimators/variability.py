"""Whether a source's flux differs between intervals: the variability index of the LAT catalogues."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc

from gtbkg.estimators.intervals import IntervalFit, overlap
from gtbkg.utils.arrays import Array

# With fewer source photons than this in a typical interval, χ² is only a guide to TS.
_FEW_PHOTONS = 10.0


@dataclass(frozen=True)
class Variability:
    """The test statistic against a constant `flux` (cm⁻² s⁻¹), and its degrees of freedom.

    `photons` is the median over the intervals of the counts that this flux gives.
    """

    ts: float
    dof: int
    flux: float
    photons: float

    @property
    def p_value(self) -> float:
        """The chance that a steady source gives this TS or more, from χ²."""
        return float(chdtrc(self.dof, self.ts))

    @property
    def is_rough(self) -> bool:
        """Whether the intervals hold too few photons for `p_value` to be more than a guide."""
        return self.photons < _FEW_PHOTONS


def variability(intervals: list[IntervalFit], weights: Array) -> Variability | None:
    """Return TS = 2 Σ [ln L_i(F_i) - ln L_i(F_const)] over the intervals with exposure.

    It is that of Nolan et al. (2012), without their allowance for systematic errors. All intervals
    have the shape `weights`, the flux in each bin of true energy per unit flux. The result
    is None for fewer than two intervals, and for intervals that overlap, which are not independent.
    """
    measured = sorted((one for one in intervals if one.fit.is_measured), key=lambda one: one.span)
    if len(measured) < 2 or overlap(measured):
        return None
    likelihoods = [one.likelihood for one in measured]
    folded = [one.folded(weights) for one in likelihoods]
    exposures = np.concatenate([exposure for _, exposure in folded])
    ts_of_each, fluxes = np.transpose([one.fitted_flux(weights) for one in likelihoods])

    def lost_ts(flux: float) -> float:
        return ts_of_each.sum() - 2 * sum(
            one.background.profiled(flux * signal, flux * exposure)[0][0] - one.null
            for one, (signal, exposure) in zip(likelihoods, folded, strict=True)
        )

    # The fitted counts cannot exceed those seen.
    highest = min(fluxes.max(), sum(map(len, likelihoods)) / exposures.sum())
    steady = minimize_scalar(lost_ts, bounds=(0, highest), options={"xatol": 1e-6 * highest})
    flux = float(steady.x)
    ts = max(float(steady.fun), 0.0)
    return Variability(ts, len(measured) - 1, flux, flux * float(np.median(exposures)))
