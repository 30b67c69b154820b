"""Whether a source's flux differs between intervals: the variability index of the LAT catalogues."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc

from gtbkg.response.exact import FitResults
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


def variability(found: FitResults, spectral_weights: Array) -> Variability | None:
    """Return TS = 2 Σ [ln L_i(F_i) - ln L_i(F_const)] over the intervals with exposure.

    It is that of Nolan et al. (2012), without their allowance for systematic errors. All intervals
    have the shape `spectral_weights`, the flux in each bin of true energy per unit flux. The result
    is None for fewer than two intervals, and for intervals that overlap, which are not independent.
    """
    rows = [n for n in np.argsort(found.intervals.low) if found.fits[n].is_measured]
    low, high = found.intervals.low[rows], found.intervals.high[rows]
    if len(rows) < 2 or np.any(low[1:] < high[:-1] - 1e-6):
        return None
    likelihoods = [found.likelihoods[n] for n in rows]
    parts = [(one, *one.per_count(spectral_weights[:, None])) for one in likelihoods]
    counts, _, free = np.hstack([one.maximised(per_count) for one, per_count, _ in parts])
    exposures = np.concatenate([exposure for *_, exposure in parts])

    def cost(flux: float) -> float:
        return -sum(one.log_likelihood(ratios, flux * seen)[0] for one, ratios, seen in parts)

    # The fitted counts cannot exceed those seen.
    highest = min((counts / exposures).max(), sum(map(len, likelihoods)) / exposures.sum())
    steady = minimize_scalar(cost, bounds=(0, highest), options={"xatol": 1e-6 * highest})
    flux = float(steady.x)
    ts = max(2 * float(free.sum() + steady.fun), 0.0)
    return Variability(ts, len(rows) - 1, flux, flux * float(np.median(exposures)))
