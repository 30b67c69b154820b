"""The errors of a fit with a sharp break, from its posterior.

The likelihood has a kink at every photon that the break passes, and so many narrow maxima. The one
that is highest makes the profile's interval too short. So the break is integrated over, with a flat
prior, and the other parameters are taken to be Gaussian at each of its places.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from gtbkg.stats.profile_fit import BestFit, ProfileFit
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# The break takes so many places on each side of its best one, ever further apart.
_PLACES = 14
# The first step is this, over the root of the source's counts.
_FIRST_STEP = 0.7
# A side is left once ln L has fallen by this much.
_DEPTH = 12.0
_LEVEL = 0.6827


class Spread(NamedTuple):
    """A value's posterior: the `sigma` about its best fit that holds 68%, and its central `interval`.

    An end that the data do not set is infinite.
    """

    sigma: float
    interval: Range


def kink_posterior(fit: ProfileFit, best: BestFit) -> dict[int, Spread]:
    """Return the spread of each free value after the flux, by its number. The last one is the break."""
    kink = len(best.values) - 1
    fits = [*_along(fit, best, 0)[::-1], best, *_along(fit, best, 1)]
    means = np.array([one.values for one in fits])
    logs = np.array([one.log_likelihood for one in fits]) - best.log_likelihood
    variances = np.array([_variances(fit, one.values) for one in fits])
    steps = np.gradient(means[:, kink])
    weights = np.exp(logs) * steps
    weights /= weights.sum()
    sigmas = np.sqrt(np.column_stack([variances[:, :-1], steps**2 / 6]))
    found = {}
    for number, (low, high) in enumerate(fit.bounds, start=1):
        if low < high:
            is_open = [
                np.any((logs > -0.5) & (np.abs(means[:, number] - end) < 1e-5))
                for end in (low, high)
            ]
            mixture = _Mixture(weights, means[:, number], np.maximum(sigmas[:, number], 1e-6))
            found[number] = mixture.spread(best.values[number], is_open)
    return found


class _Mixture(NamedTuple):
    weights: Array
    means: Array
    sigmas: Array

    def below(self, value: float) -> float:
        return float(self.weights @ ndtr((value - self.means) / self.sigmas))

    def spread(self, centre: float, is_open: list) -> Spread:
        reach = np.max(np.abs(self.means - centre) + 5 * self.sigmas)

        def end(share: float) -> float:
            return brentq(lambda x: self.below(x) - share, centre - reach, centre + reach)

        sigma = brentq(lambda x: self.below(centre + x) - self.below(centre - x) - _LEVEL, 0, reach)
        low = -np.inf if is_open[0] else min(end((1 - _LEVEL) / 2), centre)
        high = np.inf if is_open[1] else max(end((1 + _LEVEL) / 2), centre)
        return Spread(sigma, Range(low, high))


def _along(fit: ProfileFit, best: BestFit, side: int) -> list[BestFit]:
    """The best fits with the break held ever nearer to its lower bound (`side` 0) or its upper one."""
    kink = len(best.values) - 1
    room = fit.bounds[-1][side] - best.values[kink]
    step = _FIRST_STEP / np.sqrt(max(fit.counts, 1))
    found = [best]
    for offset in step * np.sinh(np.arcsinh(room / step) * np.arange(1, _PLACES + 1) / _PLACES):
        if abs(room) < 1e-5 or found[-1].log_likelihood < best.log_likelihood - _DEPTH:
            break
        found.append(
            fit.maximum(np.append(found[-1].values[:kink], best.values[kink] + offset), kink)
        )
    return found[1:]


def _variances(fit: ProfileFit, values: Array) -> Array:
    """Those of the values with the break held."""
    held = replace(fit, bounds=[*fit.bounds[:-1], (values[-1], values[-1])])
    return held.covariance(values).diagonal()
