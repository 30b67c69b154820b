"""The systematic error of predictions, from counts whose Poisson noise may be far larger.

The true mean is taken to be estimate × (1 - bias + width × a standard normal), truncated at zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from gtbkg.arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_WIDEST = 1.0
_PRECISION = 2e-4
# Half the chi-squared of a 68% and of a 95% interval.
_DROPS = 0.5, 1.92


@dataclass(frozen=True)
class Fitted:
    """A maximum-likelihood value with its 68% and 95% profile-likelihood intervals."""

    value: float
    interval_68: tuple[float, float]
    interval_95: tuple[float, float]


def log_probability(observed: Array, mean: Array, sigma: Array) -> Array:
    """log P(N = observed), by Gauss-Hermite quadrature about the integrand's peak."""
    n, mean = observed[:, None], mean[:, None]
    variance = np.maximum(sigma[:, None], 1e-6 * mean) ** 2
    # In log(true mean) the integrand is close to a Gaussian even for no counts.
    shift = mean - variance
    peak = (shift + np.sqrt(shift**2 + 4 * (n + 1) * variance)) / 2
    spread = (n + 1 + peak**2 / variance) ** -0.5
    x = peak * np.exp(spread * _NODES)
    terms = (n + 1) * np.log(x) - x - (x - mean) ** 2 / (2 * variance) + _NODES**2 / 2
    scale = (
        np.log(spread)
        - np.log(variance) / 2
        - special.gammaln(n + 1)
        - special.log_ndtr(mean / np.sqrt(variance))
    )
    return special.logsumexp(terms, axis=1, b=_WEIGHTS) + scale[:, 0]


def above_and_at(observed: Array, estimated: Array, width: float) -> tuple[Array, Array]:
    """The semi-Bayesian P(N > observed) and P(N = observed)."""
    n = observed[:, None]
    mean = estimated[:, None]
    sigma = width * estimated[:, None]
    # Sum over whichever is narrower: the true mean, or the arrival time of event n + 1.
    by_mean = sigma[:, 0] ** 2 < observed + 1
    above = np.empty(len(observed))
    true = (mean + sigma * _NODES)[by_mean]
    above[by_mean] = special.pdtrc(n[by_mean], np.maximum(true, 0)) @ _WEIGHTS
    if not by_mean.all():
        count = n[~by_mean] + 1
        arrival = count * np.maximum(1 - 1 / (9 * count) + _NODES / (3 * np.sqrt(count)), 0) ** 3
        above[~by_mean] = special.ndtr((mean[~by_mean] - arrival) / sigma[~by_mean]) @ _WEIGHTS
    above /= special.ndtr(1 / max(width, 1e-9))
    return above, np.exp(log_probability(observed, estimated, width * estimated))


def _alike(observed: Array, estimated: Array) -> tuple[Array, Array, Array]:
    """Each distinct pair of counts once, and which of them each trial has."""
    pairs, which = np.unique(observed + 1j * estimated, return_inverse=True)
    return pairs.real, pairs.imag, which


def ks_scan(observed: Array, estimated: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Trial systematic errors, and the Kolmogorov-Smirnov distance of their p-values from flat.

    The paper's estimate is the one with the smallest distance.
    """
    uniform = rng.random(len(observed))
    steps = np.arange(len(observed) + 1) / len(observed)
    observed, estimated, which = _alike(observed, estimated)

    def distance(width: float) -> float:
        # Counts are discrete, so only randomised p-values are flat when the width is right.
        above, at = above_and_at(observed, estimated, width)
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
    observed: Array, estimated: Array, independent_share: float = 1.0
) -> tuple[Fitted, Fitted]:
    """Overlapping trials repeat information; `independent_share` widens the intervals for that."""
    overall = 1 - (observed.sum() + 0.5) / estimated.sum()
    reach = (1 - overall) * (0.3 + 4 / np.sqrt(independent_share * observed.sum() + 1))
    biases = overall - reach, min(overall + reach, 0.999)
    widths = 0.0, _WIDEST * max(1 - overall, 1)
    observed, estimated, which = _alike(observed, estimated)
    weights = independent_share * np.bincount(which)

    def cost(bias: float, width: float) -> float:
        return -float(
            weights @ log_probability(observed, estimated * (1 - bias), estimated * width)
        )

    return (
        _profiled(lambda bias: _least(lambda width: cost(bias, width), widths).fun, biases),
        _profiled(lambda width: _least(lambda bias: cost(bias, width), biases).fun, widths),
    )


def _least(cost: Callable[[float], float], bounds: tuple[float, float]) -> optimize.OptimizeResult:
    return optimize.minimize_scalar(
        cost, bounds=bounds, method="bounded", options={"xatol": _PRECISION}
    )


def _profiled(cost: Callable[[float], float], bounds: tuple[float, float]) -> Fitted:
    """The best value, and where the cost has risen by each of the drops."""
    best = _least(cost, bounds)

    def crossing(end: float, drop: float) -> float:
        if cost(end) < best.fun + drop:
            return end
        return float(
            optimize.brentq(lambda x: cost(x) - best.fun - drop, best.x, end, xtol=_PRECISION)
        )

    narrow, wide = ((crossing(bounds[0], drop), crossing(bounds[1], drop)) for drop in _DROPS)
    return Fitted(float(best.x), narrow, wide)
