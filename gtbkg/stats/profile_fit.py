"""Fitting a source with any few parameters, and their errors from the profile likelihood."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize

from gtbkg.stats.likelihood import BackgroundCounts
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# Maps values (model, parameter) to s / b (model, event) and to the counts (model,), for a unit flux.
Folding = Callable[[Array], tuple[Array, Array]]
_LOG_FLUX = Range(-60.0, 30.0)
# The steps of first and of second derivatives.
_STEP, _WIDE_STEP = 1e-6, 1e-3
# The relative precision of an error.
_PRECISION = 0.02


class BestFit(NamedTuple):
    """`values` are ln flux and then the other parameters."""

    values: Array
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class ProfileFit:
    """The likelihood of a source's flux and of further parameters within `bounds`.

    The background is profiled throughout. `counts` is roughly the number of the source's photons.
    """

    folding: Folding
    background: BackgroundCounts
    bounds: Sequence[tuple[float, float]]
    counts: float

    def maximum(self, start: Array, held: int | None = None) -> BestFit:
        """Return the nearest maximum to `start`, leaving the value numbered `held` as it is."""
        low, high = self._limits.copy()
        start = np.clip(start, low, high)
        if held is not None:
            low[held] = high[held] = start[held]
        if np.all(low == high):
            return BestFit(start, -self._cost(start)[0])
        # In these units the likelihood's curvature is near 1, as the optimiser's first step assumes.
        scale = max(self.counts, 1.0) ** -0.5

        def scaled_cost(x: Array) -> tuple[float, Array]:
            cost, gradient = self._cost(x * scale)
            return cost - first, gradient * scale

        first, bounds = self._cost(start)[0], np.column_stack([low, high]) / scale
        options = {"gtol": 1e-3, "ftol": 1e-8, "maxiter": 200}
        found = minimize(
            scaled_cost, start / scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return BestFit(np.clip(found.x * scale, low, high), float(-found.fun - first))

    def best_of(self, starts: Array, tried: int = 1) -> BestFit:
        """Return the best maximum from the `tried` likeliest `starts`: rows of values without the flux."""
        starts = np.clip(starts, *self._limits[:, 1:])
        ratios, exposure = self.folding(starts)
        flux = max(self.counts, 0.5) / np.maximum(exposure, 1e-30)
        values = self.background.profiled(flux[:, None] * ratios, flux * exposure)[0]
        order = np.argsort(-values)[:tried]
        found = (self.maximum(np.append(np.log(flux[n]), starts[n])) for n in order)
        return max(found, key=lambda one: one.log_likelihood)

    def is_free(self, values: Array) -> Array:
        """Return whether each value lies inside its bounds."""
        low, high = self._limits
        return (values > low + 1e-6) & (values < high - 1e-6)

    def covariance(self, values: Array) -> Array:
        """Return the inverse of the curvature at a maximum. Values on their bounds have zeros."""
        free = np.flatnonzero(self.is_free(values))
        steps = _WIDE_STEP * np.eye(len(values))[free]
        slopes = np.array([self._cost(values + s)[1] - self._cost(values - s)[1] for s in steps])
        curvature = slopes[:, free] / (2 * _WIDE_STEP)
        # A kink, as at a break, can make the curvature negative; no direction is flatter than this.
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        covariance = np.zeros((len(values), len(values)))
        covariance[np.ix_(free, free)] = axes / np.maximum(np.abs(sizes), 1e-2) @ axes.T
        return covariance

    def interval(self, best: BestFit, number: int, covariance: Array) -> Range:
        """Return the range of one value within which the profile of ln L falls by under 1/2.

        An end that the bounds cut short is infinite.
        """
        return Range(*(self._end(best, number, covariance, side) for side in (-1, 1)))

    def _end(self, best: BestFit, number: int, covariance: Array, side: int) -> float:
        """The root of sqrt(-2 Δ ln L) - 1 on one `side` of the maximum. That is nearly straight."""
        centre, variance = best.values[number], covariance[number, number]
        room = abs(self._limits[(side + 1) // 2, number] - centre)
        along = covariance[number] / variance if variance else np.eye(len(covariance))[number]
        start = best.values

        @cache
        def sigmas_over_one(distance: float) -> float:
            nonlocal start
            if distance == 0:
                return -1.0
            found = self.maximum(start + along * (centre + side * distance - start[number]), number)
            start = found.values
            return np.sqrt(2 * max(best.log_likelihood - found.log_likelihood, 0)) - 1

        inner, outer = 0.0, min(variance**0.5 or 1.0, 1.0, room)
        while (miss := sigmas_over_one(outer)) < 0:
            if outer == room:
                return side * np.inf
            inner, outer = outer, min(1.1 * outer / max(1 + miss, 0.3), room)
        return float(centre + side * brentq(sigmas_over_one, inner, outer, rtol=_PRECISION))

    @property
    def _limits(self) -> Array:
        return np.array([_LOG_FLUX, *self.bounds], float).T

    def _cost(self, values: Array) -> tuple[float, Array]:
        """-ln L and its gradient. At its own maximum the background adds nothing to that."""
        count = len(values) - 1
        ratios, exposure = self.folding(values[1:] + _STEP * np.eye(count + 1, count, -1))
        flux = np.exp(values[0])
        signal = flux * ratios[:1]
        value, rate = self.background.profiled(signal, flux * exposure[:1])
        pulls = flux * (ratios @ (1 / (rate + signal)[0]) - exposure)
        gradient = np.append(pulls[0], (pulls[1:] - pulls[0]) / _STEP)
        return -float(value[0]), -gradient
