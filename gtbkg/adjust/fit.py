"""The unbinned Poisson likelihood of off-source events, maximised under the budget's priors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.adjust.parameters import Parameters
from gtbkg.arrays import Array
from gtbkg.model.components import SKY
from gtbkg.model.event_rates import EventRates
from gtbkg.model.expected_events import ExpectedEvents

# The priors are Student's t with so many degrees of freedom: the budget is partly assumed, so an
# entry that the data pull far must give way. Near zero they are the budget's own. A source's is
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


class Likelihood:
    """Σ log(rate at each event) - expected counts. Each fit says which of both it uses."""

    def __init__(self, parameters: Parameters, rates: EventRates, expected: ExpectedEvents) -> None:
        self.parameters, self.events, self.expected = parameters, rates.points, expected
        catalogued = len(parameters.model.sky.source_flux)
        is_body = parameters.sources >= catalogued
        followed = np.zeros((len(self.events), len(is_body)))
        followed[:, ~is_body] = rates.of_sources(parameters.sources[~is_body])
        followed[:, is_body] = rates.bodies[:, parameters.sources[is_body] - catalogued]
        self._followed, self._components = followed, rates.components
        self._event_design = parameters.design(self.events)
        is_own = expected.source[:, None] == parameters.sources
        self.design = np.hstack(
            [
                parameters.design(expected.points) * parameters.applies.T[expected.component],
                is_own * parameters.source_sigma,
            ]
        )

    def weights(self, values: Array) -> Array:
        """Of the expected events."""
        return self.expected.weight * np.exp(self.design @ values)

    def source_gains(self) -> Array:
        """Roughly, and at least, how much brighter than usual each followed source is."""
        ascribed = (1 / np.maximum(self._components.sum(axis=1), 1e-12)) @ self._followed
        usual = self.expected.weight @ (self.expected.source[:, None] == self.parameters.sources)
        return ascribed / (usual + 1)

    def maximise(self, seen: Array, expected: Array) -> Posterior:
        """Fisher scoring on these rows of the events, and of the expected events."""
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
        """The rate, and its logarithm's derivatives."""
        parameters, design = self.parameters, self._event_design[rows]
        smooth, own = np.split(values, [len(parameters.smooth)])
        factors = np.exp(design @ (parameters.applies * smooth[:, None]))
        followed = self._followed[rows] * factors[:, [SKY]]
        scale = np.exp(own * parameters.source_sigma)
        parts = self._components[rows] * factors
        parts[:, SKY] += followed @ (scale - 1)
        rates = np.maximum(parts.sum(axis=1), 1e-12)
        slopes = design * (parts @ parameters.applies.T), followed * scale * parameters.source_sigma
        return rates, np.hstack(slopes) / rates[:, None]
