"""The systematic error of predictions, from counts whose Poisson noise may be far larger.

The true mean is taken to be estimate × (1 - bias + width × a standard normal), truncated at zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from gtbkg.arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_WIDEST = 1.0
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


def randomised_p_values(observed: Array, estimated: Array, width: float, uniform: Array) -> Array:
    """Semi-Bayesian P(N > observed) + uniform × P(N = observed): flat if `width` is right."""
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
    return above + uniform * np.exp(log_probability(observed, estimated, width * estimated))


def ks_scan(observed: Array, estimated: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Trial systematic errors, and the Kolmogorov-Smirnov distance of their p-values from flat.

    The paper's estimate is the one with the smallest distance.
    """
    uniform = rng.random(len(observed))
    steps = np.arange(len(observed) + 1) / len(observed)

    def distance(width: float) -> float:
        p = np.sort(randomised_p_values(observed, estimated, width, uniform))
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

    def cost(bias: float, width: float) -> float:
        return -independent_share * float(
            log_probability(observed, estimated * (1 - bias), estimated * width).sum()
        )

    overall = 1 - (observed.sum() + 0.5) / estimated.sum()
    reach = (1 - overall) * (0.3 + 4 / np.sqrt(independent_share * observed.sum() + 1))
    ranges = (overall - reach, min(overall + reach, 0.999)), (0.0, _WIDEST * max(1 - overall, 1))

    def best(function: object, bounds: tuple[float, float]) -> optimize.OptimizeResult:
        return optimize.minimize_scalar(
            function, bounds=bounds, method="bounded", options={"xatol": 2e-4}
        )

    profiles = (
        lambda bias: best(lambda width: cost(bias, width), ranges[1]).fun,
        lambda width: best(lambda bias: cost(bias, width), ranges[0]).fun,
    )
    fitted = []
    for profile, bounds in zip(profiles, ranges, strict=True):
        peak = best(profile, bounds)

        def crossing(end: float, drop: float, profile=profile, peak=peak) -> float:  # type: ignore[no-untyped-def]
            if profile(end) < peak.fun + drop:
                return end
            return float(
                optimize.brentq(lambda x: profile(x) - peak.fun - drop, peak.x, end, xtol=2e-4)
            )

        narrow, wide = ((crossing(bounds[0], drop), crossing(bounds[1], drop)) for drop in _DROPS)
        fitted.append(Fitted(float(peak.x), narrow, wide))
    return fitted[0], fitted[1]
