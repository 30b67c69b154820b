"""Unknown tables and likelihood terms, joined into one function to maximise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from tqdm import tqdm

from gtbkg.arrays import Array
from gtbkg.calibrate.joint.cells import Tables
from gtbkg.calibrate.joint.maximise import Maximum, Solver, maximise
from gtbkg.calibrate.joint.unknowns import Unknown


class Term(ABC):
    """The part of the likelihood that some of the data give."""

    @abstractmethod
    def evaluate(self, tables: Tables) -> tuple[float, Tables]:
        """The log-likelihood and its gradient."""

    @abstractmethod
    def information(self, tables: Tables) -> Tables:
        """Roughly the diagonal of its curvature."""

    def average_over(self, tables: Tables, variances: Tables) -> None:  # noqa: B027
        """Take note of each free table's posterior variance, if it matters to this term."""


@dataclass(frozen=True, eq=False)
class Problem:
    """`start` holds every table; those named in `unknowns` are free."""

    start: Tables
    unknowns: dict[str, Unknown]

    def split(self, position: Array) -> dict[str, Array]:
        ends = np.cumsum([unknown.field.size for unknown in self.unknowns.values()])
        return dict(zip(self.unknowns, np.split(position, ends[:-1]), strict=True))

    def tables(self, position: Array) -> Tables:
        parts = self.split(position)
        return self.start | {
            name: unknown.table(parts[name]) for name, unknown in self.unknowns.items()
        }

    def objective(self, terms: Sequence[Term], position: Array) -> tuple[float, Array]:
        """The log-likelihood plus the log-prior, and its gradient."""
        tables = self.tables(position)
        values, gradients = zip(*(term.evaluate(tables) for term in terms), strict=True)
        parts = [
            self.unknowns[name].field.transposed(part)
            for name, part in self._back(gradients, 1).items()
        ]
        return sum(values) - float(position @ position) / 2, np.concatenate(parts) - position

    def solve(
        self, terms: Sequence[Term], tolerance: float, position: Array | None, shows_progress: bool
    ) -> Maximum:
        if position is None:
            position = np.zeros(sum(unknown.field.size for unknown in self.unknowns.values()))
        with tqdm(desc="Fitting", unit=" iterations", disable=not shows_progress) as progress:
            return maximise(
                partial(self.objective, terms),
                partial(self._refresh, terms),
                position,
                tolerance,
                progress.update,
            )

    def _refresh(self, terms: Sequence[Term], position: Array) -> Solver:
        """Measure the curvature here: tell the terms what it leaves unknown, and invert it."""
        tables = self.tables(position)
        information = self._back([term.information(tables) for term in terms], 2)
        solvers, variances = {}, {}
        for name, unknown in self.unknowns.items():
            curvature = np.abs(information[name])
            solvers[name] = unknown.field.preconditioner(curvature)
            variances[name] = unknown.field.variance(curvature)
        for term in terms:
            term.average_over(tables, variances)
        return lambda gradient: np.concatenate(
            [solvers[name](part) for name, part in self.split(gradient).items()]
        )

    def _back(self, derivatives: Sequence[Tables], power: int) -> dict[str, Array]:
        """The terms' sum, in each field's values. A table that no term depends on gets zeros."""
        result = {}
        for name, unknown in self.unknowns.items():
            found = [tables[name] for tables in derivatives if name in tables]
            result[name] = (
                unknown.back(sum(found[1:], found[0]), power)
                if found
                else np.zeros(unknown.field.shape)
            )
        return result
