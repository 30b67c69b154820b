"""A detection's spectrum: curved shapes, the choice among them, and the goodness of the fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from gtbkg.estimators.fitted_spectrum import FittedSpectrum, Measurement
from gtbkg.estimators.flux import FitResult, Flag
from gtbkg.sources.power_law import PowerLaws
from gtbkg.sources.shapes import SHAPES, SpectralShape
from gtbkg.stats.likelihood import SourceLikelihood
from gtbkg.stats.profile_fit import BestFit, ProfileFit
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import Checked, one_of, rejection, within
from gtbkg.utils.ranges import Range

# The data ask for a curved shape if it gains this much TS over the power law. Chance does that in
# 0.13% of trials for a cut-off, 0.27% for a log-parabola, and about as often for a break anywhere.
CURVATURE_TS = {"CUTOFF": 9.0, "LOGPAR": 9.0, "BPL": 16.0}
# The goodness of fit frees bands of at least so many photons, up to so many bands, by so many e-folds.
_PHOTONS_PER_BAND, _MOST_BANDS, _BAND_FREEDOM = 8, 8, Range(-6.0, 6.0)
# An energy flux with a smaller fractional error than this has a symmetric interval.
_NARROW = 0.1


@dataclass(frozen=True)
class SpectrumChoice(Checked):
    """The shape to fit, and its photon `index` if that is fixed. BEST chooses a shape for each interval."""

    spectrum: str = one_of(*SHAPES, "BEST")
    index: float | None = within(-5, 8)

    @property
    def power_law_index(self) -> float | None:
        """The fixed index of the power law that decides a detection. A curved shape's is no such index."""
        index = self.index if self.spectrum in ("PL", "BEST") else None
        if index is not None and index < 0:
            raise rejection("index", index, "a positive photon index: dN/dE is E^-index")
        return index


class _ShapeFit(NamedTuple):
    shape: SpectralShape
    fit: ProfileFit
    best: BestFit


def fit_spectrum(
    likelihood: SourceLikelihood, grid: PowerLaws, power_law: FitResult, choice: SpectrumChoice
) -> FitResult:
    """Return an interval's fit with the chosen shape, asymmetric errors and tests of the shape.

    `power_law` is the quick fit, which decides whether there is a detection. A limit stays as it is.
    """
    if not power_law.is_detection:
        return power_law
    try:
        with np.errstate(over="ignore", under="ignore", invalid="raise", divide="raise"):
            return _fitted(likelihood, grid, power_law, choice)
    except (FloatingPointError, np.linalg.LinAlgError):
        return FitResult(power_law.ts, flag=Flag.FAILED) if choice.spectrum != "PL" else power_law


def _fitted(
    likelihood: SourceLikelihood, grid: PowerLaws, power_law: FitResult, choice: SpectrumChoice
) -> FitResult:
    names = {"PL": ("CUTOFF", "LOGPAR"), "BEST": tuple(CURVATURE_TS)}.get(
        choice.spectrum, (choice.spectrum,)
    )
    fits = {
        name: _fit_shape(
            likelihood,
            SpectralShape(name, grid.bins, grid.band),
            power_law,
            choice.index if name != "PL" else choice.power_law_index,
        )
        for name in ("PL", *names)
    }
    gains = {
        n: max(2 * (fits[n].best.log_likelihood - fits["PL"].best.log_likelihood), 0) for n in names
    }
    curved = max(names, key=lambda name: gains[name] - CURVATURE_TS[name])
    asked_for = curved if gains[curved] > CURVATURE_TS[curved] else "PL"
    chosen = fits[asked_for if choice.spectrum == "BEST" else choice.spectrum]

    shape, fit, best = chosen
    covariance = fit.covariance(best.values)
    numbers = (
        [0]
        if shape.name == "PL"
        else [n for n in range(len(best.values)) if n != 1 or choice.index is None]
    )
    intervals = {n: fit.interval(best, n, covariance) for n in numbers}
    spectrum = FittedSpectrum(shape, best.values, covariance, intervals)
    flux, index = spectrum.measured("FLUX"), spectrum.measured("INDEX")
    eflux = _energy_flux(likelihood, chosen, spectrum)
    result = replace(
        power_law,
        spectrum=spectrum,
        flux_errn=flux.below,
        flux_errp=flux.above,
        eflux_errn=eflux.below,
        eflux_errp=eflux.above,
        ts_curve=gains[curved],
        asked_for=asked_for,
        gof_p=_goodness_of_fit(likelihood, chosen, spectrum.weights),
    )
    if shape.name == "PL":
        return result
    return replace(
        result,
        ts=max(2 * (best.log_likelihood - likelihood.null), 0),
        flux=flux.value,
        flux_err=flux.error,
        index=index.value,
        index_err=index.error,
        eflux=eflux.value,
        eflux_err=eflux.error,
        exposure=float(likelihood.exposure @ spectrum.weights),
        flag=Flag.GOOD if fit.is_free(best.values)[numbers].all() else Flag.INDEX_AT_LIMIT,
    )


def _profile_fit(
    likelihood: SourceLikelihood,
    weights: Callable[[Array], Array],
    bounds: list[Range],
    counts: float,
) -> ProfileFit:
    def folding(values: Array) -> tuple[Array, Array]:
        spectra = weights(values)
        return (likelihood.signal_to_background @ spectra).T, likelihood.exposure @ spectra

    return ProfileFit(folding, likelihood.background, tuple(bounds), counts)


def _fit_shape(
    likelihood: SourceLikelihood, shape: SpectralShape, power_law: FitResult, index: float | None
) -> _ShapeFit:
    bounds = [parameter.bounds for parameter in shape.parameters]
    if index is not None:
        bounds[0] = Range(index, index)
    fit = _profile_fit(likelihood, shape.weights, bounds, power_law.flux * power_law.exposure)
    if shape.name == "PL":
        return _ShapeFit(
            shape, fit, fit.maximum(np.array([np.log(power_law.flux), power_law.index]))
        )
    slope, energies = power_law.index, np.linspace(*bounds[-1], 9)
    starts = {
        "CUTOFF": list(product(slope - np.array([0, 0.3, 0.8, 1.5]), energies[1:-1])),
        "LOGPAR": [(slope, 0.0)],
        "BPL": [(slope - d / 2, slope + d, at) for d, at in product((-0.6, 0.4, 1.2), energies)],
    }[shape.name]
    # A break has a maximum between every few photons.
    return _ShapeFit(shape, fit, fit.best_of(np.array(starts), 3 if shape.name == "BPL" else 1))


def _energy_flux(
    likelihood: SourceLikelihood, chosen: _ShapeFit, spectrum: FittedSpectrum
) -> Measurement:
    """In the band. A wide interval is that of the profile, with the energy flux as the fitted one."""
    shape, fit, best = chosen
    value, error = spectrum.energy_flux(shape.band)
    if error < _NARROW * value:
        return Measurement(value, error, error, error)

    def per_erg(values: Array) -> Array:
        return shape.weights(values) / shape.energy_flux(values, shape.band)

    in_erg = _profile_fit(likelihood, per_erg, list(fit.bounds), fit.counts)
    best = best._replace(values=np.append(np.log(value), best.values[1:]))
    interval = in_erg.interval(best, 0, in_erg.covariance(best.values))
    return Measurement.of(np.log(value), error / value, interval, True)


def _goodness_of_fit(likelihood: SourceLikelihood, chosen: _ShapeFit, weights: Array) -> float:
    """The p-value of the gain from a free factor in K bands of equal counts: χ² with K - 1 degrees."""
    shape, fit, best = chosen
    counts = np.exp(best.values[0]) * likelihood.exposure * weights
    bands = min(int(counts.sum() / _PHOTONS_PER_BAND), _MOST_BANDS)
    band = np.minimum(
        ((np.cumsum(counts) - counts / 2) / counts.sum() * bands).astype(int), bands - 1
    )
    band = np.unique(band, return_inverse=True)[1]
    if not (extra := int(band.max())):
        return np.nan

    def banded(values: Array) -> Array:
        factors = np.exp(np.pad(values[:, -extra:], [(0, 0), (1, 0)]))
        return shape.weights(values[:, :-extra]) * factors.T[band]

    free = _profile_fit(likelihood, banded, [*fit.bounds, *[_BAND_FREEDOM] * extra], fit.counts)
    gain = (
        free.maximum(np.append(best.values, np.zeros(extra))).log_likelihood - best.log_likelihood
    )
    return float(chdtrc(extra, max(2 * gain, 0)))
