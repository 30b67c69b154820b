"""The unbinned Poisson likelihood of off-source events, maximised under the budget's priors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.background.adjust.parameters import Parameters
from gtbkg.model.components import SKY
from gtbkg.model.event_rates import EventRates
from gtbkg.model.expected_events import ExpectedEvents
from gtbkg.utils.arrays import Array

# The priors are Student's t with so many degrees of freedom: the budget is partly assumed, so an
# entry may have to move far. Near zero they are the budget's own. A source's is
# wide already, being in the logarithm.
_FREEDOM, _SOURCE_FREEDOM = 2.0, 30.0
_MOST_STEPS, _TOLERANCE = 100, 1e-3
# No step changes any rate by more than this many e-folds.
_LONGEST_STEP = 1.0


@dataclass(frozen=True, eq=False)
class Posterior:
    """The parameters' most likely values, and their covariance."""

    values: Array
    covariance: Array

    def without(self, indices: Array) -> Posterior:
        """Return the posterior with these parameters put back to zero, the model's own value."""
        values = self.values.copy()
        values[indices] = 0
        return Posterior(values, self.covariance)

    def with_prior_errors(self, indices: Array) -> Posterior:
        """Return the posterior with nothing learned of these parameters: independent, of unit variance."""
        covariance = self.covariance.copy()
        covariance[indices] = covariance[:, indices] = 0
        covariance[indices, indices] = 1
        return Posterior(self.values, covariance)


class OffSourceLikelihood:
    """ln L = Σ ln(rate at each event) - predicted counts, as a function of the `parameters`.

    `rates` are the unadjusted model's at the off-source events. The predicted counts are the sum of
    the weights of the Monte Carlo events `expected`. `design` (expected event, parameter) holds the
    derivatives of the logarithm of those weights.
    """

    def __init__(self, parameters: Parameters, rates: EventRates, expected: ExpectedEvents) -> None:
        self.parameters, self.events, self.expected = parameters, rates.points, expected
        catalogued = len(parameters.model.sky.source_flux)
        is_body = parameters.sources >= catalogued
        source_rates = np.zeros((len(self.events), len(is_body)))
        source_rates[:, ~is_body] = rates.of_sources(parameters.sources[~is_body])
        source_rates[:, is_body] = rates.bodies[:, parameters.sources[is_body] - catalogued]
        self._source_rates, self._components = source_rates, rates.components
        self._event_design = parameters.design(self.events)
        is_own = expected.source[:, None] == parameters.sources
        self.design = np.hstack(
            [
                parameters.design(expected.points) * parameters.applies.T[expected.component],
                is_own * parameters.source_sigma,
            ]
        )

    def weights(self, values: Array) -> Array:
        """Return the counts that each Monte Carlo event stands for, with these parameter values."""
        return self.expected.weight * np.exp(self.design @ values)

    def source_flux_ratios(self) -> Array:
        """Return a rough lower bound on each free source's flux over its usual flux, without a fit."""
        ascribed = (1 / np.maximum(self._components.sum(axis=1), 1e-12)) @ self._source_rates
        usual = self.expected.weight @ (self.expected.source[:, None] == self.parameters.sources)
        return ascribed / (usual + 1)

    def maximise(self, seen: Array, expected: Array) -> Posterior:
        """Return the maximum of the likelihood times the priors, and the covariance there.

        `seen` masks the events that are used, and `expected` the Monte Carlo events. The method is
        Fisher scoring, with each Student's t prior as a Gaussian whose width is updated at every
        step.
        """
        reach = np.abs(self.design).max(axis=0, initial=1e-9)
        values, precision = np.zeros(len(self.parameters)), np.ones(len(self.parameters))
        is_smooth = np.arange(len(values)) < len(self.parameters.smooth)
        freedom = np.where(is_smooth, _FREEDOM, _SOURCE_FREEDOM)

        def evaluate(values: Array) -> tuple[float, Array, Array]:
            rates, slopes = self._at_events(values, seen)
            weights = self.weights(values) * expected
            return np.log(rates).sum() - weights.sum(), slopes, weights

        value, slopes, weights = evaluate(values)
        for _ in range(_MOST_STEPS):
            covariance = np.linalg.inv(slopes.T @ slopes + np.diag(precision))
            gradient = slopes.sum(axis=0) - weights @ self.design - precision * values
            step = covariance @ gradient
            gain = gradient @ step
            step /= max(np.abs(step * reach).max() / _LONGEST_STEP, 1)
            for _ in range(20):
                trial = evaluate(values + step)
                if trial[0] - precision @ (step * (values + step / 2)) >= value:
                    values, (value, slopes, weights) = values + step, trial
                    break
                step /= 2
            before = precision
            precision = np.minimum((freedom + 1) / (freedom + values**2 + covariance.diagonal()), 1)
            if gain < _TOLERANCE and np.abs(precision / before - 1).max() < 0.02:
                break
        return Posterior(values, covariance)

    def _at_events(self, values: Array, rows: Array) -> tuple[Array, Array]:
        """The rate at these events, and the derivatives of its logarithm: (event, parameter)."""
        parameters, design = self.parameters, self._event_design[rows]
        smooth, own = np.split(values, [len(parameters.smooth)])
        factors = np.exp(design @ (parameters.applies * smooth[:, None]))
        source_rates = self._source_rates[rows] * factors[:, [SKY]]
        scale = np.exp(own * parameters.source_sigma)
        parts = self._components[rows] * factors
        parts[:, SKY] += source_rates @ (scale - 1)
        rates = np.maximum(parts.sum(axis=1), 1e-12)
        slopes = (
            design * (parts @ parameters.applies.T),
            source_rates * scale * parameters.source_sigma,
        )
        return rates, np.hstack(slopes) / rates[:, None]
