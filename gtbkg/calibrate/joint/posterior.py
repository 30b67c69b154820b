"""The likelihoods of the data and the priors of the corrections, as one function to maximise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate.joint.corrections import Correction
from gtbkg.calibrate.joint.maximise import Maximum, Solver, maximise
from gtbkg.progress import progress_counter

# A model as a fit sees it: see `tables.tabulate`.
Tables = dict[str, Array]


class Likelihood(ABC):
    """The part of the likelihood that some of the data give."""

    @abstractmethod
    def evaluate(self, tables: Tables) -> tuple[float, Tables]:
        """The log-likelihood and its gradient."""

    @abstractmethod
    def information(self, tables: Tables) -> Tables:
        """Roughly the diagonal of its curvature."""

    def average_over(self, tables: Tables, variances: Tables) -> None:  # noqa: B027
        """Take note of each free table's posterior variance, if it matters to this likelihood."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """`start` holds every table; those named in `corrections` are free."""

    start: Tables
    corrections: dict[str, Correction]
    _last: list[tuple[Array, Tables]] = field(default_factory=list, init=False)

    def split(self, position: Array) -> dict[str, Array]:
        ends = np.cumsum([correction.basis.size for correction in self.corrections.values()])
        return dict(zip(self.corrections, np.split(position, ends[:-1]), strict=True))

    def tables(self, position: Array) -> Tables:
        """The same object again for the same position, so that likelihoods can remember too."""
        if not self._last or not np.array_equal(self._last[0][0], position):
            parts = self.split(position)
            free = {name: each.table(parts[name]) for name, each in self.corrections.items()}
            self._last[:] = [(position, self.start | free)]
        return self._last[0][1]

    def objective(self, likelihoods: Sequence[Likelihood], position: Array) -> tuple[float, Array]:
        """The log-likelihood plus the log-prior, and its gradient."""
        tables = self.tables(position)
        values, gradients = zip(
            *(likelihood.evaluate(tables) for likelihood in likelihoods), strict=True
        )
        parts = [
            self.corrections[name].basis.transposed(part)
            for name, part in self._back(gradients, 1).items()
        ]
        return sum(values) - float(position @ position) / 2, np.concatenate(parts) - position

    def solve(
        self,
        likelihoods: Sequence[Likelihood],
        tolerance: float,
        position: Array | None,
        shows_progress: bool,
    ) -> Maximum:
        if position is None:
            position = np.zeros(
                sum(correction.basis.size for correction in self.corrections.values())
            )
        with progress_counter("Fitting", shows_progress, " iterations") as advance:
            return maximise(
                partial(self.objective, likelihoods),
                partial(self._refresh, likelihoods),
                position,
                tolerance,
                advance,
            )

    def _refresh(self, likelihoods: Sequence[Likelihood], position: Array) -> Solver:
        """Measure the curvature here: tell the likelihoods what it leaves correction, and invert it."""
        tables = self.tables(position)
        information = self._back([likelihood.information(tables) for likelihood in likelihoods], 2)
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

    def _back(self, derivatives: Sequence[Tables], power: int) -> dict[str, Array]:
        """The likelihoods' sum, in each basis's values. A table that no likelihood depends on gets zeros."""
        result = {}
        for name, correction in self.corrections.items():
            found = [tables[name] for tables in derivatives if name in tables]
            result[name] = (
                correction.back(sum(found[1:], found[0]), power)
                if found
                else np.zeros(correction.basis.shape)
            )
        return result
