"""The significance of observed counts over a background that is itself uncertain.

The p-value is the semi-Bayesian one of Vasileiou (2013), appendix A: P(N >= observed), or for a
deficit P(N <= observed), averaged over a Gaussian background truncated at zero. It is integrated
in logarithms, so it stays finite however bright the burst.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from gtbkg.errors import ParameterError
from gtbkg.utils.arrays import Array, chunks

_REFINEMENTS = 6


def significance(
    observed: Array | float, expected: Array | float, systematic: Array | float = 0.0
) -> Array:
    """Return the significance of `observed` counts over `expected` ones, in one-sided sigmas.

    An excess has the p-value P(N >= observed). A deficit has P(N <= observed), and a negative
    significance. Where neither is below one half it is 0. The arguments are broadcast together.

    Parameters
    ----------
    observed, expected : array_like
        Counts.
    systematic : array_like
        The fractional error of `expected`.

    Returns
    -------
    float or ndarray
        Sigmas, with the arguments' common shape.
    """
    n, mean, error = _checked(observed=observed, expected=expected, systematic=systematic)
    sigma = np.where((n > 0) & (mean == 0), np.inf, 0.0)
    rows = (mean > 0) & (n > 0)
    sigma[rows] = sigma_of(log_tails(np.maximum(n[rows], 1), mean[rows], error[rows])[0])
    rows = (mean > 0) & (sigma == 0)
    sigma[rows] -= sigma_of(log_tails(n[rows] + 1, mean[rows], error[rows])[1])
    return sigma[()]


def _checked(**arguments: Array | float) -> tuple[Array, ...]:
    arrays = {}
    for name, value in arguments.items():
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "iuf":
            raise ParameterError(f"{name}={value!r:.60} is not a number or an array of numbers.")
        bad = array[~np.isfinite(array) | (array < 0)]
        if bad.size:
            raise ParameterError(f"{name} holds {bad[0]}. Give finite values of 0 or more.")
        arrays[name] = array.astype(float)
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ParameterError(f"The shapes do not match: {shapes}. Give equal ones.") from None


def log_tails(n: Array, mean: Array, systematic: Array) -> tuple[Array, Array]:
    """Return log P(N >= n) and log P(N < n) for Poisson counts N with an uncertain mean.

    The mean is Gaussian about `mean`, with the fractional error `systematic`, and truncated at
    zero. It needs n >= 1 and a positive `mean`. All the arrays have one shape.
    """
    tails = np.empty((2, n.size))
    for block in chunks(n.size, 2000):
        tails[:, block] = _log_tails(*(x.reshape(-1, 1)[block] for x in (n, mean, systematic)))
    at_least, fewer = (tails - np.logaddexp(*tails)).reshape(2, *n.shape)
    return at_least, fewer


def _log_tails(n: Array, mean: Array, systematic: Array) -> list[Array]:
    """The two tails, not yet normalised.

    N >= n means that the n-th event of a unit-rate Poisson process, whose arrival x has a gamma
    distribution, comes before the true mean.
    """
    width = np.maximum(systematic, 1e-12) * mean
    far = 2 * np.maximum(n, mean) + 20 * width + 100
    negative = log_survival(mean / width)

    def arrival(x: Array) -> Array:
        return (n - 1) * np.log(np.maximum(x, 1e-300) / n) - (x - n)

    def background_above(x: Array) -> Array:
        return arrival(x) + log_survival((x - mean) / width)

    def background_below(x: Array) -> Array:
        below = log_survival((mean - x) / width)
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
    """The log of the integral of a single-peaked function per row, on a range shrunk to the peak."""
    for _ in range(_REFINEMENTS):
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


def log_survival(z: Array) -> Array:
    """Return ln P(Z > z) for a standard normal Z, which stays finite however large z is."""
    from scipy.special import log_ndtr

    return log_ndtr(-z)


def sigma_of(log_p: Array) -> Array:
    """Return the one-sided Gaussian sigmas of a p-value, given its natural logarithm; 0 above 1/2."""
    from scipy.special import ndtri_exp

    return np.maximum(-ndtri_exp(np.minimum(log_p, 0)), 0) + 0.0
