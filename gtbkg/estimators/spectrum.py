"""A detection's spectrum: curved shapes, the choice among them, and the goodness of the fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from gtbkg.estimators.fitted_spectrum import FittedSpectrum
from gtbkg.estimators.flux import FitResult, Flag
from gtbkg.sources.shapes import SHAPES, PowerLaw, SpectralShape
from gtbkg.stats.likelihood import SourceLikelihood
from gtbkg.stats.measurement import Measurement
from gtbkg.stats.profile_fit import BestFit, ProfileFit
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import Checked, one_of, rejection, within
from gtbkg.utils.ranges import Range

# The goodness of fit frees bands of at least so many photons, up to so many bands, by so many e-folds.
_PHOTONS_PER_BAND = 8
_MOST_BANDS = 8
_BAND_FREEDOM = Range(-6.0, 6.0)
# An energy flux with a smaller fractional error than this has a symmetric interval.
_NARROW = 0.1


@dataclass(frozen=True)
class SpectrumChoice(Checked):
    """The shape to fit, and its photon `index` if that is fixed. A user's `own_shape` comes first."""

    spectrum: str = one_of(*SHAPES, "BEST")
    index: float | None = within(-5, 8)
    own_shape: type[SpectralShape] | None = None

    @property
    def shape(self) -> type[SpectralShape] | None:
        """The shape's class, or None for BEST."""
        return self.own_shape or SHAPES.get(self.spectrum)

    @property
    def curved_shapes(self) -> list[type[SpectralShape]]:
        """Those that are compared with the power law. A break is slow, so it is tried only for BEST."""
        if self.shape and self.shape is not PowerLaw:
            return [self.shape]
        curved = [shape for shape in SHAPES.values() if shape is not PowerLaw]
        return [shape for shape in curved if not (self.shape and shape.has_kink)]

    @property
    def power_law_index(self) -> float | None:
        """The fixed index of the power law that decides a detection. A curved shape's is no such index."""
        index = self.index if self.shape in (PowerLaw, None) else None
        if index is not None and index < 0:
            raise rejection("index", index, "a positive photon index: dN/dE is E^-index")
        return index


class _ShapeFit(NamedTuple):
    shape: SpectralShape
    fit: ProfileFit
    best: BestFit


def fit_spectrum(
    likelihood: SourceLikelihood, power_law: FitResult, choice: SpectrumChoice
) -> FitResult:
    """Return an interval's fit with the chosen shape, asymmetric errors and tests of the shape.

    `power_law` is the fit that decides whether there is a detection. A limit stays as it is.
    """
    if not power_law.is_detection:
        return power_law
    try:
        with np.errstate(over="ignore", under="ignore", invalid="raise", divide="raise"):
            return _fitted(likelihood, power_law, choice)
    except (FloatingPointError, np.linalg.LinAlgError):
        return power_law if choice.shape is PowerLaw else FitResult(power_law.ts, Flag.FAILED)


def _fitted(
    likelihood: SourceLikelihood, power_law: FitResult, choice: SpectrumChoice
) -> FitResult:
    straight = _fit_shape(likelihood, PowerLaw, power_law, choice.power_law_index)
    curved = max(
        (_fit_shape(likelihood, kind, power_law, choice.index) for kind in choice.curved_shapes),
        key=lambda one: 2 * one.best.log_likelihood - one.shape.curvature_ts,
    )
    gain = max(2 * (curved.best.log_likelihood - straight.best.log_likelihood), 0)
    preferred = curved.shape if gain > curved.shape.curvature_ts else None
    is_straight = choice.shape is PowerLaw or not (choice.shape or preferred)
    chosen = straight if is_straight else curved
    result = _with_intervals(likelihood, chosen, power_law)
    goodness = _goodness_of_fit(likelihood, chosen)
    return replace(result, ts_curve=gain, preferred=preferred, gof_p=goodness)


def _profile_fit(
    likelihood: SourceLikelihood,
    weights: Callable[[Array], Array],
    bounds: Sequence[tuple[float, float]],
    counts: float,
) -> ProfileFit:
    return ProfileFit(
        lambda values: likelihood.folded(weights(values)), likelihood.background, bounds, counts
    )


def _fit_shape(
    likelihood: SourceLikelihood,
    kind: type[SpectralShape],
    power_law: FitResult,
    index: float | None,
) -> _ShapeFit:
    """The best spectrum of one shape, with its photon `index` fixed if that is given."""
    assert power_law.spectrum is not None
    shape = kind(power_law.spectrum.shape.bins, power_law.spectrum.shape.band)
    bounds = [parameter.bounds for parameter in shape.parameters]
    if index is not None:
        bounds[0] = index, index
    fit = _profile_fit(likelihood, shape.weights, bounds, power_law.counts)
    if kind is PowerLaw:
        best = BestFit(power_law.spectrum.values, likelihood.null + power_law.ts / 2)
    else:
        # A break has a maximum between every few photons.
        best = fit.best_of(shape.starts(power_law.index.value), 3 if shape.has_kink else 1)
    return _ShapeFit(shape, fit, best)


def _with_intervals(
    likelihood: SourceLikelihood, chosen: _ShapeFit, power_law: FitResult
) -> FitResult:
    """The fit's values, with their intervals from the profile likelihood."""
    shape, fit, best = chosen
    if isinstance(shape, PowerLaw):
        assert power_law.spectrum is not None
        covariance = power_law.spectrum.covariance
        numbers = [0]
        flag = power_law.flag
    else:
        covariance = fit.covariance(best.values)
        numbers = [0, *(n for n, (low, high) in enumerate(fit.bounds, start=1) if low < high)]
        flag = Flag.GOOD if fit.is_free(best.values)[numbers].all() else Flag.INDEX_AT_LIMIT
    intervals = {n: fit.interval(best, n, covariance) for n in numbers}
    spectrum = FittedSpectrum(shape, best.values, covariance, intervals)
    ts = max(2 * (best.log_likelihood - likelihood.null), 0)
    result = FitResult.of(spectrum, likelihood.exposure, ts, flag)
    return replace(result, eflux=_energy_flux(likelihood, chosen, result.eflux))


def _energy_flux(
    likelihood: SourceLikelihood, chosen: _ShapeFit, symmetric: Measurement
) -> Measurement:
    """The energy flux with its interval. A wide one is profiled, with that as the fitted flux."""
    shape, fit, best = chosen
    value, error = symmetric[:2]
    if error < _NARROW * value:
        return Measurement(value, error, error, error)

    def per_erg(values: Array) -> Array:
        return shape.weights(values) / shape.energy_flux(values, shape.band)

    in_erg = _profile_fit(likelihood, per_erg, fit.bounds, fit.counts)
    best = best._replace(values=np.append(np.log(value), best.values[1:]))
    interval = in_erg.interval(best, 0, in_erg.covariance(best.values))
    return Measurement.of(np.log(value), error / value, interval, True)


def _goodness_of_fit(likelihood: SourceLikelihood, chosen: _ShapeFit) -> float:
    """The p-value of the gain from a free factor in K bands of equal counts: χ² with K - 1 degrees."""
    shape, fit, best = chosen
    counts = (
        np.exp(best.values[0]) * likelihood.exposure * shape.weights(best.values[None, 1:])[:, 0]
    )
    bands = min(int(counts.sum() / _PHOTONS_PER_BAND), _MOST_BANDS)
    place = (np.cumsum(counts) - counts / 2) / counts.sum() * bands
    band = np.unique(np.minimum(place.astype(int), bands - 1), return_inverse=True)[1]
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
