"""A detection's spectrum: curved shapes, the choice among them, and the goodness of the fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from gtbkg.estimators.fitted_spectrum import FittedSpectrum
from gtbkg.estimators.flux import FitResult, Flag
from gtbkg.sources.shapes import SHAPES, PowerLaw, SpectralShape
from gtbkg.stats.kink_posterior import kink_posterior
from gtbkg.stats.likelihood import SourceLikelihood
from gtbkg.stats.measurement import Measurement
from gtbkg.stats.profile_fit import BestFit, ProfileFit
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import Checked, one_of, rejection, within
from gtbkg.utils.progress import progress
from gtbkg.utils.ranges import Range

# The goodness of fit frees bands of at least so many photons, up to so many bands, by so many e-folds.
_PHOTONS_PER_BAND = 8
_MOST_BANDS = 8
_BAND_FREEDOM = Range(-6.0, 6.0)
# An energy flux with a smaller fractional error than this has a symmetric interval.
_NARROW = 0.1
# BEST tries a break once a smooth shape gains this TS.
_HINT_OF_A_BREAK = 3.0
# Below this TS, a power law gives way only to curvature that gains under a third of it.
_STRONG_TS = 100.0


@dataclass(frozen=True)
class SpectrumChoice(Checked):
    """The shape to fit, and its photon `index` if that is fixed. A user's `own_shape` comes first."""

    spectrum: str = one_of("BEST", *SHAPES)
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


def fit_spectra(
    fits: Sequence[tuple[SourceLikelihood, FitResult]], choice: SpectrumChoice, shows_progress: bool
) -> list[FitResult]:
    """Return the fits of a run's intervals, all with one shape, from their likelihoods and power laws.

    BEST takes the shape that the first interval prefers. If that is a power law, it takes one that
    another prefers by more than chance gives among so many.
    """

    def each(
        one: SpectrumChoice, done: dict[int, FitResult], like: FittedSpectrum | None = None
    ) -> list[FitResult]:
        counted = enumerate(progress(fits, "Fitting spectra", shows_progress, "interval"))
        return [done.get(n) or fit_spectrum(*pair, one, like) for n, pair in counted]

    if choice.shape:
        return each(choice, {})
    row, leader = 0, fit_spectrum(*fits[0], choice)
    if leader.is_power_law:
        straight = each(replace(choice, own_shape=PowerLaw), {0: leader})
        trials = 2 * np.log(max(sum(one.is_detection for one in straight), 1))
        gains = [
            one.ts_curve - one.preferred.curvature_ts if one.preferred else 0 for one in straight
        ]
        if max(gains) <= trials:
            return straight
        row = int(np.argmax(gains))
        leader = fit_spectrum(*fits[row], choice)
    assert leader.spectrum is not None
    return each(
        replace(choice, own_shape=type(leader.spectrum.shape)), {row: leader}, leader.spectrum
    )


def fit_spectrum(
    likelihood: SourceLikelihood,
    power_law: FitResult,
    choice: SpectrumChoice,
    like: FittedSpectrum | None = None,
) -> FitResult:
    """Return an interval's fit with the chosen shape, asymmetric errors and tests of the shape.

    `power_law` is the fit that decides whether there is a detection. A limit stays as it is. An interval
    too faint to show the shape's curvature takes that of the spectrum `like`, if one is given.
    """
    if not power_law.is_detection:
        return power_law
    try:
        with np.errstate(over="ignore", under="ignore", invalid="raise", divide="raise"):
            return _fitted(likelihood, power_law, choice, like)
    except (FloatingPointError, np.linalg.LinAlgError):
        return (
            power_law if choice.shape in (PowerLaw, None) else FitResult(power_law.ts, Flag.FAILED)
        )


def _fitted(
    likelihood: SourceLikelihood,
    power_law: FitResult,
    choice: SpectrumChoice,
    like: FittedSpectrum | None,
) -> FitResult:
    straight = _fit_shape(likelihood, PowerLaw, power_law, choice.power_law_index)

    def gain_of(one: _ShapeFit) -> float:
        return max(2 * (one.best.log_likelihood - straight.best.log_likelihood), 0)

    tried: list[_ShapeFit] = []
    for kind in choice.curved_shapes:
        # A break is slow to fit, and one that matters shows in the smooth shapes too.
        if not (kind.has_kink and tried) or max(map(gain_of, tried)) > _HINT_OF_A_BREAK:
            tried.append(_fit_shape(likelihood, kind, power_law, choice.index))
    chosen = max(tried, key=lambda one: gain_of(one) - one.shape.curvature_ts)
    gain = gain_of(chosen)
    # A curved shape can fit a faint source's one chance bump, and lose the rest of its flux.
    is_bump = choice.shape in (PowerLaw, None) and power_law.ts < min(3 * gain, _STRONG_TS)
    preferred = chosen.shape if gain > chosen.shape.curvature_ts and not is_bump else None
    if choice.shape is PowerLaw or not (choice.shape or preferred):
        chosen = straight
    elif like and not preferred:
        chosen = _fit_shape(likelihood, type(like.shape), power_law, choice.index, like)
    result = _with_intervals(likelihood, chosen, power_law)
    goodness = _goodness_of_fit(likelihood, chosen)
    return replace(
        result, pl_index=power_law.index, ts_curve=gain, preferred=preferred, gof_p=goodness
    )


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
    like: FittedSpectrum | None = None,
) -> _ShapeFit:
    """The best spectrum of one shape, with any `index` fixed, and its other parameters those of `like`."""
    assert power_law.spectrum is not None
    shape = kind(power_law.spectrum.shape.bins, power_law.spectrum.shape.band)
    bounds = [parameter.bounds for parameter in shape.parameters]
    if like:
        bounds[1:] = [(value, value) for value in like.values[2:]]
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
    has_break = shape.has_kink and len(shape.parameters) in numbers
    spreads = kink_posterior(fit, best) if has_break else {}
    intervals = {n: fit.interval(best, n, covariance) for n in numbers if n not in spreads}
    spectrum = FittedSpectrum(shape, best.values, covariance, intervals, spreads)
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
