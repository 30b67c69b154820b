"""The systematic error of predicted counts, measured through Poisson noise that may be far larger.

A trial's true mean is taken to be its estimate × (1 - bias + width × z), where z is a standard
normal, truncated at zero. `ks_scan` is the method of the appendix of Vasileiou (2013), and
`fit_bias_and_width` is a maximum-likelihood fit of the same counts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from gtbkg.utils.arrays import Array

_HERMITE_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_HERMITE_WEIGHTS = _HERMITE_WEIGHTS / _HERMITE_WEIGHTS.sum()
_MAX_WIDTH = 1.0
_PRECISION = 2e-4
# The fall in log-likelihood at the ends of a 68% and of a 95% interval (Wilks).
_DELTA_LOG_LIKELIHOOD = 0.5, 1.92


@dataclass(frozen=True)
class FittedParameter:
    """A maximum-likelihood value with its 68% and 95% profile-likelihood intervals."""

    value: float
    interval_68: tuple[float, float]
    interval_95: tuple[float, float]


def log_probability(observed: Array, mean: Array, sigma: Array) -> Array:
    """Return log P(N = observed) for Poisson counts whose mean is Gaussian, truncated at zero.

    `mean` and `sigma` are that Gaussian's, in counts. All arrays have shape (trials,). The integral
    is by Gauss-Hermite quadrature about the integrand's peak.
    """
    n, mean = observed[:, None], mean[:, None]
    variance = np.maximum(sigma[:, None], 1e-6 * mean) ** 2
    # In log(true mean) the integrand is close to a Gaussian even for no counts.
    shift = mean - variance
    peak = (shift + np.sqrt(shift**2 + 4 * (n + 1) * variance)) / 2
    spread = (n + 1 + peak**2 / variance) ** -0.5
    x = peak * np.exp(spread * _HERMITE_NODES)
    terms = (n + 1) * np.log(x) - x - (x - mean) ** 2 / (2 * variance) + _HERMITE_NODES**2 / 2
    scale = (
        np.log(spread)
        - np.log(variance) / 2
        - special.gammaln(n + 1)
        - special.log_ndtr(mean / np.sqrt(variance))
    )
    return special.logsumexp(terms, axis=1, b=_HERMITE_WEIGHTS) + scale[:, 0]


def tail_probabilities(observed: Array, estimated: Array, width: float) -> tuple[Array, Array]:
    """Return P(N > observed) and P(N = observed), each with the shape (trials,) of the counts.

    They are averaged over a Gaussian true mean with the fractional error `width`, as in the
    semi-Bayesian p-value of Vasileiou (2013), appendix A.
    """
    n = observed[:, None]
    mean = estimated[:, None]
    sigma = width * estimated[:, None]
    # N > n means that event n + 1 of a unit-rate Poisson process arrives before the true mean.
    # Integrate over whichever of the two has the narrower distribution.
    by_mean = sigma[:, 0] ** 2 < observed + 1
    above = np.empty(len(observed))
    true = (mean + sigma * _HERMITE_NODES)[by_mean]
    above[by_mean] = special.pdtrc(n[by_mean], np.maximum(true, 0)) @ _HERMITE_WEIGHTS
    if not by_mean.all():
        count = n[~by_mean] + 1
        arrival = (
            count * np.maximum(1 - 1 / (9 * count) + _HERMITE_NODES / (3 * np.sqrt(count)), 0) ** 3
        )
        above[~by_mean] = (
            special.ndtr((mean[~by_mean] - arrival) / sigma[~by_mean]) @ _HERMITE_WEIGHTS
        )
    above /= special.ndtr(1 / max(width, 1e-9))
    return above, np.exp(log_probability(observed, estimated, width * estimated))


def _distinct_pairs(observed: Array, estimated: Array) -> tuple[Array, Array, Array]:
    """Each distinct pair of counts once, and which of them each trial has."""
    pairs, which = np.unique(observed + 1j * estimated, return_inverse=True)
    return pairs.real, pairs.imag, which


def ks_scan(observed: Array, estimated: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return trial systematic errors, and the Kolmogorov-Smirnov distance that each gives.

    The errors are fractions. The distance is that of the trials' p-values from a uniform
    distribution, and the paper's estimate is the error with the smallest. `observed` and
    `estimated` are counts, with shape (trials,).
    """
    uniform = rng.random(len(observed))
    steps = np.arange(len(observed) + 1) / len(observed)
    observed, estimated, which = _distinct_pairs(observed, estimated)

    def distance(width: float) -> float:
        # Counts are discrete, so only randomised p-values are flat when the width is right.
        above, at = tail_probabilities(observed, estimated, width)
        p = np.sort(above[which] + uniform * at[which])
        return float(max((steps[1:] - p).max(), (p - steps[:-1]).max()))

    scan = {round(width, 4): distance(width) for width in np.linspace(0, 0.5, 26)}
    best = min(scan, key=scan.__getitem__)
    scan |= {
        round(width, 4): distance(width)
        for width in best + np.linspace(-0.0175, 0.0175, 15)
        if width > 0
    }
    widths = np.array(sorted(scan))
    return widths, np.array([scan[width] for width in widths])


def fit_bias_and_width(
    observed: Array, estimated: Array, independent_fraction: float = 1.0
) -> tuple[FittedParameter, FittedParameter]:
    """Return the fractional bias and width of the estimates, by maximum likelihood.

    `observed` and `estimated` are counts, with shape (trials,). Trials that overlap repeat
    information, so the log-likelihood is scaled by `independent_fraction`, the fraction that share
    no events.
    """
    overall = 1 - (observed.sum() + 0.5) / estimated.sum()
    half_range = (1 - overall) * (0.3 + 4 / np.sqrt(independent_fraction * observed.sum() + 1))
    biases = overall - half_range, min(overall + half_range, 0.999)
    widths = 0.0, _MAX_WIDTH * max(1 - overall, 1)
    observed, estimated, which = _distinct_pairs(observed, estimated)
    weights = independent_fraction * np.bincount(which)

    def cost(bias: float, width: float) -> float:
        return -float(
            weights @ log_probability(observed, estimated * (1 - bias), estimated * width)
        )

    return (
        _profile_fit(lambda bias: _minimise(lambda width: cost(bias, width), widths).fun, biases),
        _profile_fit(lambda width: _minimise(lambda bias: cost(bias, width), biases).fun, widths),
    )


def _minimise(
    cost: Callable[[float], float], bounds: tuple[float, float]
) -> optimize.OptimizeResult:
    return optimize.minimize_scalar(
        cost, bounds=bounds, method="bounded", options={"xatol": _PRECISION}
    )


def _profile_fit(cost: Callable[[float], float], bounds: tuple[float, float]) -> FittedParameter:
    """The minimum of a negative log-likelihood, with its 68% and 95% intervals."""
    best = _minimise(cost, bounds)

    def crossing(end: float, rise: float) -> float:
        if cost(end) < best.fun + rise:
            return end
        return float(
            optimize.brentq(lambda x: cost(x) - best.fun - rise, best.x, end, xtol=_PRECISION)
        )

    narrow, wide = (
        (crossing(bounds[0], rise), crossing(bounds[1], rise)) for rise in _DELTA_LOG_LIKELIHOOD
    )
    return FittedParameter(float(best.x), narrow, wide)
