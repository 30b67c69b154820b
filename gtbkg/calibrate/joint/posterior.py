"""The likelihoods of the data and the priors of the corrections, as one function to maximise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gtbkg.calibrate.joint.corrections import TableCorrection
from gtbkg.calibrate.joint.maximise import Maximum, Solver, maximise
from gtbkg.utils.arrays import Array
from gtbkg.utils.progress import progress_counter

# A model as a fit sees it: see `tables.tabulate`.
Tables = dict[str, Array]


class LikelihoodTerm(ABC):
    """The factor of the joint likelihood that some of the data give."""

    @abstractmethod
    def evaluate(self, tables: Tables) -> tuple[float, Tables]:
        """Return the log-likelihood, and its gradient for each table that it depends on."""

    @abstractmethod
    def information(self, tables: Tables) -> Tables:
        """Return roughly the diagonal of the Fisher information, in the same form as the gradient."""

    def average_over(self, tables: Tables, variances: Tables) -> None:  # noqa: B027
        """Take note of each free table's posterior variance, if it matters to this likelihood."""


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """The priors of a fit. `start` holds every table; those named in `corrections` are free.

    The fit's `parameters` are all the corrections' coefficients end to end, each with a unit Gaussian
    prior.
    """

    start: Tables
    corrections: dict[str, TableCorrection]
    _last: list[tuple[Array, Tables]] = field(default_factory=list, init=False)

    def split(self, parameters: Array) -> dict[str, Array]:
        """Return each correction's coefficients, by the name of its table."""
        ends = np.cumsum([correction.basis.size for correction in self.corrections.values()])
        return dict(zip(self.corrections, np.split(parameters, ends[:-1]), strict=True))

    def tables(self, parameters: Array) -> Tables:
        """Return all the tables. Equal parameters give the same object, which likelihoods cache by."""
        if not self._last or not np.array_equal(self._last[0][0], parameters):
            parts = self.split(parameters)
            free = {name: each.table(parts[name]) for name, each in self.corrections.items()}
            self._last[:] = [(parameters, self.start | free)]
        return self._last[0][1]

    def objective(
        self, likelihoods: Sequence[LikelihoodTerm], parameters: Array
    ) -> tuple[float, Array]:
        """Return the log-likelihood plus the log-prior, and its gradient by the parameters."""
        tables = self.tables(parameters)
        values, gradients = zip(
            *(likelihood.evaluate(tables) for likelihood in likelihoods), strict=True
        )
        parts = [
            self.corrections[name].basis.transposed(part)
            for name, part in self._chain_rule(gradients, 1).items()
        ]
        return sum(values) - float(parameters @ parameters) / 2, np.concatenate(parts) - parameters

    def solve(
        self,
        likelihoods: Sequence[LikelihoodTerm],
        tolerance: float,
        parameters: Array | None,
        shows_progress: bool,
    ) -> Maximum:
        """Return the posterior's maximum, found from `parameters` or else from the starting tables.

        The fit stops when ten iterations gain less than `tolerance` in log-likelihood.
        """
        if parameters is None:
            parameters = np.zeros(
                sum(correction.basis.size for correction in self.corrections.values())
            )
        with progress_counter("Fitting", shows_progress, " iterations") as advance:
            return maximise(
                partial(self.objective, likelihoods),
                partial(self._refresh, likelihoods),
                parameters,
                tolerance,
                advance,
            )

    def _refresh(self, likelihoods: Sequence[LikelihoodTerm], parameters: Array) -> Solver:
        """Give the likelihoods the posterior variances here, and return the inverse of the curvature."""
        tables = self.tables(parameters)
        information = self._chain_rule(
            [likelihood.information(tables) for likelihood in likelihoods], 2
        )
        solvers, variances = {}, {}
        for name, correction in self.corrections.items():
            curvature = np.abs(information[name])
            solvers[name] = correction.basis.preconditioner(curvature)
            variances[name] = correction.basis.variance(curvature)
        for likelihood in likelihoods:
            likelihood.average_over(tables, variances)
        return lambda gradient: np.concatenate(
            [solvers[name](part) for name, part in self.split(gradient).items()]
        )

    def _chain_rule(self, derivatives: Sequence[Tables], power: int) -> dict[str, Array]:
        """The likelihoods' sum, in each basis's values. A table that no likelihood depends on gets zeros."""
        result = {}
        for name, correction in self.corrections.items():
            found = [tables[name] for tables in derivatives if name in tables]
            result[name] = (
                correction.chain_rule(sum(found[1:], found[0]), power)
                if found
                else np.zeros(correction.basis.shape)
            )
        return result
