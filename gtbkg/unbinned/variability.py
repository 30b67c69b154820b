"""Whether a source's flux differs between intervals: the variability index of the LAT catalogues."""

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.unbinned.point_response import FitResults

# The constant flux is found on grids of so many values, each finer than the last.
_GRID, _ROUNDS = 17, 5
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
        from scipy.special import chdtrc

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
    # The fitted counts cannot exceed those seen.
    bounds = 0.0, min((counts / exposures).max(), sum(map(len, likelihoods)) / exposures.sum())
    for _ in range(_ROUNDS):
        fluxes = np.linspace(*bounds, _GRID)
        steady = np.sum(
            [one.log_likelihood(ratios, fluxes * exposure) for one, ratios, exposure in parts],
            axis=0,
        )
        best = int(np.argmax(steady))
        bounds = fluxes[max(best - 1, 0)], fluxes[min(best + 1, _GRID - 1)]
    ts, flux = max(2 * float(free.sum() - steady[best]), 0.0), float(fluxes[best])
    return Variability(ts, len(rows) - 1, flux, flux * float(np.median(exposures)))
