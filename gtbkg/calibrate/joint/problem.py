"""Unknown tables and likelihood terms, joined into one function to maximise."""

from __future__ import annotations

from collections.abc import Sequence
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
        return self.start | {name: unknown.table(parts[name]) for name, unknown in self.unknowns.items()}

    def objective(self, terms: Sequence[Term], position: Array) -> tuple[float, Array]:
        """The log-likelihood plus the log-prior, and its gradient."""
        tables = self.tables(position)
        values, gradients = zip(*(term.evaluate(tables) for term in terms), strict=True)
        return sum(values) - float(position @ position) / 2, self._back(gradients, 1) - position

    def solve(self, terms: Sequence[Term], tolerance: float, position: Array | None, shows_progress: bool) -> Maximum:
        def curvature(position: Array) -> Array:
            tables = self.tables(position)
            return 1 + np.abs(self._back([term.information(tables) for term in terms], 2))

        if position is None:
            position = np.zeros(sum(unknown.field.size for unknown in self.unknowns.values()))
        with tqdm(desc="Fitting", unit=" iterations", disable=not shows_progress) as progress:
            return maximise(lambda x: self.objective(terms, x), curvature, position, tolerance, progress.update)

    def _back(self, derivatives: Sequence[Tables], power: int) -> Array:
        parts = []
        for name, unknown in self.unknowns.items():
            found = [tables[name] for tables in derivatives if name in tables]
            total = sum(found[1:], found[0]) if found else None
            parts.append(np.zeros(unknown.field.size) if total is None else unknown.back(total, power))
        return np.concatenate(parts)
