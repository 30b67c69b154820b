"""Unknown tables and likelihood terms, joined into one function to maximise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from tqdm import tqdm

from gtbkg.arrays import Array
from gtbkg.calibrate.joint.cells import Tables
from gtbkg.calibrate.joint.maximise import Maximum, maximise
from gtbkg.calibrate.joint.unknowns import Unknown


class Term(Protocol):
    def evaluate(self, tables: Tables) -> tuple[float, Tables]:
        """The log-likelihood and its gradient."""

    def information(self, tables: Tables) -> Tables:
        """Roughly the diagonal of its curvature."""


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
        def preconditioner(position: Array) -> Callable[[Array], Array]:
            tables = self.tables(position)
            information = self._back([term.information(tables) for term in terms], 2)
            solvers = {
                name: u.field.preconditioner(np.abs(information[name]))
                for name, u in self.unknowns.items()
            }
            return lambda gradient: np.concatenate(
                [solvers[name](part) for name, part in self.split(gradient).items()]
            )

        if position is None:
            position = np.zeros(sum(unknown.field.size for unknown in self.unknowns.values()))
        with tqdm(desc="Fitting", unit=" iterations", disable=not shows_progress) as progress:
            return maximise(
                lambda x: self.objective(terms, x),
                preconditioner,
                position,
                tolerance,
                progress.update,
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
