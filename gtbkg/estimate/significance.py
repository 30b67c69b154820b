"""The significance of observed counts over a background that is itself uncertain.

The p-value is the semi-Bayesian one of Vasileiou (2013), appendix A: P(N >= observed), averaged
over a Gaussian background truncated at zero. It is integrated in logarithms, so it stays finite
however bright the burst. scipy.special has the pieces, but would add half to the start-up time.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from gtbkg.arrays import Array, chunks

_ZOOMS = 6
_TABLE_END = 36.0


def significance(
    observed: Array | float, expected: Array | float, systematic: Array | float = 0.0
) -> Array:
    """One-sided Gaussian sigmas of `observed` counts over `expected` ones; negative for a deficit.

    Parameters
    ----------
    observed, expected : array_like
        Counts. With none observed, half the chance of that outcome is used, to stay finite.
    systematic : array_like
        The fractional error of `expected`.
    """
    n, mean, error = np.broadcast_arrays(
        *(np.asarray(x, float) for x in (observed, expected, systematic))
    )
    at_least, fewer = log_tails(np.maximum(n, 1), np.where(mean > 0, mean, 1), error)
    fewer = fewer - np.where(n == 0, math.log(2), 0)
    excess = (at_least < fewer) & (n > 0)
    sigma = np.where(excess, 1, -1) * _sigma_of(np.where(excess, at_least, fewer))
    return np.where(mean > 0, sigma, np.where(n > 0, np.inf, 0.0))[()]


def log_tails(n: Array, mean: Array, systematic: Array) -> tuple[Array, Array]:
    """log P(N >= n) and log P(N < n), for n >= 1 and a positive mean, all of one shape."""
    tails = np.empty((2, n.size))
    for block in chunks(n.size, 2000):
        tails[:, block] = _log_tails(*(x.reshape(-1, 1)[block] for x in (n, mean, systematic)))
    at_least, fewer = (tails - np.logaddexp(*tails)).reshape(2, *n.shape)
    return at_least, fewer


def _log_tails(n: Array, mean: Array, systematic: Array) -> list[Array]:
    """N >= n means that the n-th arrival, at a gamma-distributed x, comes before the background."""
    width = np.maximum(systematic, 1e-12) * mean
    far = 2 * np.maximum(n, mean) + 20 * width + 100
    negative = _log_survival(mean / width)

    def arrival(x: Array) -> Array:
        return (n - 1) * np.log(np.maximum(x, 1e-300) / n) - (x - n)

    def background_above(x: Array) -> Array:
        return arrival(x) + _log_survival((x - mean) / width)

    def background_below(x: Array) -> Array:
        below = _log_survival((mean - x) / width)
        return (
            arrival(x)
            + below
            + np.log(np.maximum(-np.expm1(np.minimum(negative - below, 0)), 1e-300))
        )

    # Splitting at the mean puts the sharp edge of a small error at the end of a range.
    ranges = (0 * mean, mean), (mean, far)
    return [
        np.logaddexp(*(_log_integral(integrand, *ends) for ends in ranges))
        for integrand in (background_above, background_below)
    ]


def _log_integral(log_integrand: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Integrate a function with one peak per row, after zooming in on where it matters."""
    for _ in range(_ZOOMS):
        step = (high - low) / 32
        values = log_integrand(low + step * (np.arange(32) + 0.5))
        matters = values > values.max(axis=1, keepdims=True) - 16
        before, after = (np.argmax(m, axis=1, keepdims=True) for m in (matters, matters[:, ::-1]))
        low = low + step * np.maximum(before - 1, 0)
        high = high - step * np.maximum(after - 1, 0)
    roots, weights = _quadrature()
    values = log_integrand(low + (high - low) * (roots + 1) / 2)
    top = values.max(axis=1)
    return top + np.log(np.exp(values - top[:, None]) @ weights * (high - low)[:, 0])


@cache
def _quadrature() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(48)


@cache
def _survival_table() -> tuple[Array, Array]:
    """z, and log P(Z > z) + z²/2, which is smooth enough to interpolate."""
    z = _TABLE_END * np.linspace(0, 1, 1000) ** 2
    return z, np.log([math.erfc(x / math.sqrt(2)) / 2 for x in z]) + z**2 / 2


def _log_survival(z: Array) -> Array:
    """log P(Z > z) for a standard normal Z."""
    size = np.abs(z)
    beyond = np.log(np.maximum(size / _TABLE_END, 1))
    tail = np.interp(size, *_survival_table()) - beyond - size**2 / 2
    return np.where(z >= 0, tail, np.log1p(-np.exp(tail)))


def _sigma_of(log_p: Array) -> Array:
    """The z >= 0 whose `_log_survival` is `log_p`, by Newton's method."""
    log_p = np.minimum(log_p, math.log(0.5))
    z = np.sqrt(-2 * log_p)
    for _ in range(8):
        z = z + (_log_survival(z) - log_p) * 2 / (z + np.sqrt(z * z + 8 / np.pi))
    return np.maximum(z, 0)
