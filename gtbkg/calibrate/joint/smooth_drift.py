"""The drift as a smooth function of time, fitted to each week's counts."""

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate.drift import History
from gtbkg.calibrate.joint.cells import Tables
from gtbkg.calibrate.joint.priors import prior_field
from gtbkg.calibrate.joint.problem import Problem, Term
from gtbkg.calibrate.joint.unknowns import Factor
from gtbkg.model.components import Model
from gtbkg.model.table import Table


@dataclass(frozen=True, eq=False)
class _WeeklyCounts(Term):
    observed: Array
    expected: Array

    def evaluate(self, tables: Tables) -> tuple[float, Tables]:
        predicted = self.expected * tables["drift"]
        value = (self.observed * np.log(tables["drift"]) - predicted).sum()
        return float(value), {"drift": self.observed - predicted}

    def information(self, tables: Tables) -> Tables:
        return {"drift": self.expected}


def fitted_drift(model: Model, history: History) -> Table:
    """A factor about 1, which it returns to before and after the data."""
    axis, observed, expected = history.by_week()
    ones = np.ones(observed.T.shape)
    problem = Problem(
        {}, {"drift": Factor(ones, prior_field("drift", ones.shape, model.energy_bins, False))}
    )
    maximum = problem.solve(
        [_WeeklyCounts(observed.T, expected.T)], 0.01, None, shows_progress=False
    )
    drift = problem.tables(maximum.position)["drift"].T
    drift[[0, -1]] = 1
    return Table((axis,), drift)
