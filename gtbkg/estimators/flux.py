"""The fit of a power law in one interval: its flux, photon index and TS, or an upper limit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from math import nan

import numpy as np
from scipy.optimize import minimize_scalar

from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.fitted_spectrum import FittedSpectrum
from gtbkg.sources.shapes import POWER_LAW_INDICES, PowerLaw, SpectralShape
from gtbkg.stats.likelihood import SourceLikelihood
from gtbkg.stats.measurement import Measurement
from gtbkg.stats.upper_limits import upper_limit
from gtbkg.utils.arrays import Array

# Less exposure than this (cm² s) to an E⁻² source is none.
_NO_EXPOSURE = 1e-3
# The first grid of photon indices has this step, and derivatives in the index take the second.
_COARSE_STEP, _DIFFERENCE = 0.25, 0.01
_INDEX_PRECISION = 3e-4


class Flag(IntEnum):
    """The values of the FLAG column. A fit sets the first four, and a burst's analysis the others."""

    GOOD, NO_EXPOSURE, FAILED, INDEX_AT_LIMIT, BAD_TIME, CONFUSED = range(6)


@dataclass(frozen=True)
class FitResult:
    """A source's fit in one interval: a detection with its spectrum, or else an upper limit.

    What was not measured is NaN.

    Attributes
    ----------
    ts : float
    flag : Flag
    exposure : float
        In cm² s. It turns the flux, or the limit, into counts.
    flux_ul, flux : float, Measurement
        In photons cm⁻² s⁻¹.
    eflux : Measurement
        In erg cm⁻² s⁻¹.
    index, pl_index : Measurement
        The INDEX of the `spectrum`'s shape, and that of the best power law.
    ts_curve, preferred, gof_p : float, SpectralShape, float
        From `fit_spectra`: the TS that curvature gains, the curved shape that the fit prefers if
        there is one, and the p-value of the fitted shape.
    eiso : Measurement
        The isotropic energy in erg, if there is a redshift.
    exposure_error : float
        The fractional error of the exposure that the fluxes' errors include.
    """

    ts: float = 0.0
    flag: Flag = Flag.GOOD
    exposure: float = 0.0
    flux_ul: float = nan
    flux: Measurement = Measurement()
    eflux: Measurement = Measurement()
    index: Measurement = Measurement()
    pl_index: Measurement = Measurement()
    spectrum: FittedSpectrum | None = None
    ts_curve: float = nan
    preferred: SpectralShape | None = None
    gof_p: float = nan
    eiso: Measurement = Measurement()
    exposure_error: float = 0.0

    @classmethod
    def of(cls, spectrum: FittedSpectrum, exposure: Array, ts: float, flag: Flag) -> FitResult:
        """Return the detection of a spectrum, given the exposure (cm² s) in its bins."""
        return cls(
            ts,
            flag,
            float(exposure @ spectrum.weights),
            flux=spectrum.measured("FLUX"),
            eflux=spectrum.energy_flux(spectrum.shape.band),
            index=spectrum.measured("INDEX"),
            pl_index=spectrum.measured("INDEX"),
            spectrum=spectrum,
        )

    @property
    def is_measured(self) -> bool:
        """Whether it gives a flux or an upper limit."""
        return self.flag not in (Flag.NO_EXPOSURE, Flag.FAILED)

    @property
    def is_detection(self) -> bool:
        return self.spectrum is not None

    @property
    def is_power_law(self) -> bool:
        """Whether it is a power law's fit or limit, and not a curved spectrum."""
        return self.spectrum is None or isinstance(self.spectrum.shape, PowerLaw)

    @property
    def counts(self) -> float:
        """The fitted number of a detection's photons."""
        return self.flux.value * self.exposure

    def with_exposure_error(self, fraction: float) -> FitResult:
        """Return it with this fractional error added to those of its fluxes."""
        return replace(
            self,
            flux=self.flux.widened(fraction),
            eflux=self.eflux.widened(fraction),
            exposure_error=float(np.hypot(self.exposure_error, fraction)),
        )

    def index_or(self, usual: float, least_ts: float = 0.0) -> float:
        """Return the power law's index for a good detection of this TS, and otherwise the `usual` one."""
        is_sound = self.is_detection and self.flag == Flag.GOOD and self.ts >= least_ts
        return self.pl_index.value if is_sound else usual


def fit_power_law(likelihood: SourceLikelihood, shape: PowerLaw, criteria: Criteria) -> FitResult:
    """Return the best power law, or an upper limit if its TS is too low. A failure is only flagged."""
    if not likelihood.exposure @ shape.with_index(2.0) > _NO_EXPOSURE:
        return FitResult(flag=Flag.NO_EXPOSURE)
    is_free = criteria.fixed_index is None
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            index = best_index(likelihood, shape) if is_free else criteria.fixed_index
            assert index is not None
            ts, flux = likelihood.fitted_flux(shape.with_index(index))
            if not np.isfinite(ts):
                return FitResult(flag=Flag.FAILED)
            if ts < criteria.tsmin or flux == 0:
                weights = shape.with_index(criteria.ulindex)
                limit = upper_limit(likelihood, weights, criteria.cl)
                return FitResult(ts, exposure=float(likelihood.exposure @ weights), flux_ul=limit)
            values = np.array([np.log(flux), index])
            spectrum = FittedSpectrum(
                shape, values, _covariance(likelihood, shape, values, is_free)
            )
            flag = Flag.INDEX_AT_LIMIT if is_free and index in POWER_LAW_INDICES else Flag.GOOD
            return FitResult.of(spectrum, likelihood.exposure, ts, flag)
    except (FloatingPointError, np.linalg.LinAlgError):
        return FitResult(flag=Flag.FAILED)


def best_index(likelihood: SourceLikelihood, shape: PowerLaw) -> float:
    """Return the photon index of the likeliest power law."""

    def fitted(indices: Array) -> tuple[Array, Array, Array]:
        per_count = likelihood.per_count(shape.weights(indices.reshape(-1, 1)))
        return likelihood.background.maximised(per_count)

    # A few photons can give several maxima, so a grid picks the highest.
    low, high = POWER_LAW_INDICES
    grid = np.arange(low, high + _COARSE_STEP / 2, _COARSE_STEP)
    counts, values, _ = fitted(grid)
    index = grid[np.argmax(values)]
    if not counts.any():
        return float(index)
    peak = minimize_scalar(
        lambda index: -fitted(np.array(index))[1][0],
        bounds=np.clip([index - _COARSE_STEP, index + _COARSE_STEP], low, high),
        options={"xatol": _INDEX_PRECISION},
    )
    # The minimiser never lands on a limit of the index, as the grid does.
    return float(peak.x if -peak.fun > values.max() else index)


def _covariance(
    likelihood: SourceLikelihood, shape: PowerLaw, values: Array, is_free: bool
) -> Array:
    """The covariance of ln flux and the index, from the curvature of ln L in the counts and the index."""
    log_flux, index = values
    weights = shape.weights(index + _DIFFERENCE * np.arange(-1, 2)[:, None])
    per_count = likelihood.per_count(weights)
    exposure = likelihood.exposure @ weights
    counts = np.exp(log_flux) * exposure[1]
    signal = counts * per_count
    total = signal[1] + likelihood.background.profiled(signal[1:2], np.array([counts]))[1][0]
    slopes = np.array([signal[1], (signal[2] - signal[0]) / (2 * _DIFFERENCE)])
    curvature = likelihood.background.information(slopes, total)
    if not is_free:
        return np.diag([1 / curvature[0, 0], 0])
    # On a limit the likelihood has no peak in the index, and only the information means anything.
    bend = np.sum(np.diff(signal, 2, 0)[0] / total) / _DIFFERENCE**2
    curvature[1, 1] += 1.0 if index in POWER_LAW_INDICES else -bend
    to_flux = np.array([[1, np.log(exposure[0] / exposure[2]) / (2 * _DIFFERENCE)], [0, 1]])
    return to_flux @ np.linalg.inv(curvature) @ to_flux.T
