"""The drift as a smooth function of time, fitted to each week's counts."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate.drift import History, spans_weeks
from gtbkg.calibrate.joint.cells import Tables
from gtbkg.calibrate.joint.event_term import EventTerm
from gtbkg.calibrate.joint.priors import prior_field
from gtbkg.calibrate.joint.problem import Problem, Term
from gtbkg.calibrate.joint.unknowns import Factor
from gtbkg.calibrate.result import Calibration, with_notes
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.workdir import Reduced
from gtbkg.calibrate.workers import Workers
from gtbkg.model.components import Model
from gtbkg.model.table import Table

# Degrees between the directions at which each observation is predicted.
_SPACING = 9.0


def with_drift(
    result: Calibration,
    samples: list[EventSample],
    reduced: list[Reduced],
    events: EventTerm,
    tables: Tables,
    workers: Workers,
) -> Calibration:
    """Compare the model with each observation, and give it a drift if they span weeks."""
    model = result.model
    observed = [file.observed for file in reduced]
    history = History.of(model, events.sky(tables), samples, observed, _SPACING, workers)
    # The fit has settled the mean level already, on a finer lattice than the history's.
    level = ratio(events.expect(tables)[0].sum(axis=0), history.expected.sum(axis=0), 1)
    history = replace(history, expected=history.expected * level)
    if spans_weeks(samples):
        drift = _fitted_drift(model, history)
        model = with_notes(replace(model, drift=drift), [history.describe()])
    return replace(result, model=model, observations=history.totals())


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


def _fitted_drift(model: Model, history: History) -> Table:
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
