"""The quick fit of a power law in one interval: its flux, photon index and TS, or an upper limit."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from math import nan

import numpy as np
from scipy.optimize import minimize_scalar

from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.fitted_spectrum import FittedSpectrum
from gtbkg.sources.power_law import INDICES, PowerLaws
from gtbkg.stats.likelihood import SourceLikelihood
from gtbkg.utils.arrays import Array

# Less exposure than this (cm² s) to an E⁻² source is none.
_NO_EXPOSURE = 1e-3
# The first grid of photon indices has this step, and derivatives in the index take the second.
_COARSE_STEP, _DIFFERENCE = 0.25, 0.01
_INDEX_PRECISION = 2e-3


class Flag(IntEnum):
    """The values of the FLAG column. A fit sets the first four, and a burst's analysis the others."""

    GOOD, NO_EXPOSURE, FAILED, INDEX_AT_LIMIT, BAD_TIME, OFF_CENTRE = range(6)


@dataclass(frozen=True)
class FitResult:
    """A detection has no upper limit, and an upper limit has no flux or index. Those are NaN.

    Fluxes are in photons cm⁻² s⁻¹, and `eflux` in erg cm⁻² s⁻¹. `exposure` (cm² s) turns the flux,
    or the limit, into counts. `spectral_fit.fit_spectrum` adds the fields from `spectrum` on: the
    fluxes' errors below and above them, the TS that curvature gains, the shape that the data ask for, and
    the p-value of the fitted shape.
    """

    ts: float = 0.0
    flux: float = nan
    flux_err: float = nan
    index: float = nan
    index_err: float = nan
    eflux: float = nan
    eflux_err: float = nan
    flux_ul: float = nan
    flag: Flag = Flag.GOOD
    exposure: float = 0.0
    spectrum: FittedSpectrum | None = None
    flux_errn: float = nan
    flux_errp: float = nan
    eflux_errn: float = nan
    eflux_errp: float = nan
    ts_curve: float = nan
    asked_for: str = "PL"
    gof_p: float = nan

    @property
    def is_measured(self) -> bool:
        """Whether it gives a flux or an upper limit."""
        return self.flag not in (Flag.NO_EXPOSURE, Flag.FAILED)

    @property
    def is_detection(self) -> bool:
        return not np.isnan(self.flux)


def photon_index(criteria: Criteria, *fits: FitResult) -> float:
    """Return the photon index of the first good detection among `fits`, else `ulindex`."""
    sound = (fit.index for fit in fits if fit.is_detection and fit.flag == Flag.GOOD)
    return next(sound, criteria.ulindex)


def fit_power_law(likelihood: SourceLikelihood, shapes: PowerLaws, criteria: Criteria) -> FitResult:
    """Return the best power law, or an upper limit if its TS is too low. A failure is only flagged."""
    if not likelihood.exposure @ shapes.weights(2.0) > _NO_EXPOSURE:
        return FitResult(flag=Flag.NO_EXPOSURE)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            index, counts, norm, ts = _maximum(likelihood, shapes, criteria.fixed_index)
            if not np.isfinite(ts):
                return FitResult(flag=Flag.FAILED)
            if ts >= criteria.tsmin and counts > 0:
                return _with_errors(
                    likelihood, shapes, index, counts, norm, ts, criteria.fixed_index is None
                )
            weights = shapes.weights(criteria.ulindex)
            limit = likelihood.upper_limit(weights, criteria.cl)
            return FitResult(ts, flux_ul=limit, exposure=float(likelihood.exposure @ weights))
    except (FloatingPointError, np.linalg.LinAlgError):
        return FitResult(flag=Flag.FAILED)


def _maximum(
    likelihood: SourceLikelihood, shapes: PowerLaws, fixed_index: float | None
) -> tuple[float, ...]:
    """The best photon index, and with it the source's counts, the background's norm and TS."""

    def fitted(indices: Array) -> tuple[Array, Array, Array]:
        return likelihood.maximised(likelihood.per_count(shapes.weights(indices))[0])

    def cost(index: float) -> float:
        return -fitted(np.array([index]))[2][0]

    index = fixed_index
    if index is None:
        # A few photons can give several maxima, so a grid picks the highest.
        grid = np.arange(INDICES.low, INDICES.high + _COARSE_STEP / 2, _COARSE_STEP)
        counts, _, values = fitted(grid)
        index = grid[np.argmax(values)]
        if counts.any():
            bounds = np.clip([index - _COARSE_STEP, index + _COARSE_STEP], *INDICES)
            peak = minimize_scalar(cost, bounds=bounds, options={"xatol": _INDEX_PRECISION})
            # The minimiser never lands on a limit of the index, as the grid does.
            index = peak.x if -peak.fun > values.max() else index
    counts, norms, values = fitted(np.array([index]))
    ts = max(2 * (values[0] - likelihood.null), 0)
    return float(index), float(counts[0]), float(norms[0]), float(ts)


def _with_errors(
    likelihood: SourceLikelihood,
    shapes: PowerLaws,
    index: float,
    counts: float,
    norm: float,
    ts: float,
    is_free: bool,
) -> FitResult:
    """The errors come from the curvature of ln L in the counts, the index and the background's norm."""
    indices = index + _DIFFERENCE * np.arange(-1, 2)
    per_count, exposure = likelihood.per_count(shapes.weights(indices))
    first = (per_count[2] - per_count[0]) / (2 * _DIFFERENCE)
    second = np.diff(per_count, 2, 0)[0] / _DIFFERENCE**2
    rate = norm + counts * per_count[1]
    gradients = np.array([per_count[1], counts * first, np.ones(len(rate))]) / rate
    curvature = gradients @ gradients.T + np.diag([0, 0, 1 / likelihood.background.variance])
    # On a limit the likelihood has no peak in the index, and only the first term means anything.
    is_inside = INDICES.low < index < INDICES.high
    curvature[1, 1] += -counts * np.sum(second / rate) if is_inside else 1.0
    free, covariance = np.ix_(*[[0, 1, 2] if is_free else [0, 2]] * 2), np.zeros((3, 3))
    covariance[free] = np.linalg.inv(curvature[free])

    def measured(per_source_count: Array) -> tuple[float, float]:
        slope = np.log(per_source_count[2] / per_source_count[0]) / (2 * _DIFFERENCE)
        slopes, value = np.array([1 / counts, slope]), counts * per_source_count[1]
        return float(value), float(value * np.sqrt(slopes @ covariance[:2, :2] @ slopes))

    flux, eflux = measured(1 / exposure), measured(shapes.mean_energy(indices) / exposure)
    flag = Flag.GOOD if is_inside or not is_free else Flag.INDEX_AT_LIMIT
    index_error = float(np.sqrt(covariance[1, 1]))
    return FitResult(ts, *flux, index, index_error, *eflux, flag=flag, exposure=float(exposure[1]))
