"""The drift as a smooth function of time, fitted to each week's counts."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.calibrate.joint.corrections import FactorCorrection
from gtbkg.calibrate.joint.event_likelihood import EventLikelihood
from gtbkg.calibrate.joint.posterior import LikelihoodTerm, LogPosterior, Tables
from gtbkg.calibrate.joint.priors import prior_basis
from gtbkg.calibrate.result import Calibration, with_notes
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.time_residuals import TimeResiduals, spans_weeks
from gtbkg.calibrate.workdir import ReducedFile
from gtbkg.model.components import Model
from gtbkg.model.table import Table
from gtbkg.parallel.workers import Workers
from gtbkg.utils.arrays import Array, ratio

# Degrees between the directions at which each observation is predicted.
_SPACING = 9.0


def with_drift(
    result: Calibration,
    samples: list[EventSample],
    reduced: list[ReducedFile],
    events: EventLikelihood,
    tables: Tables,
    workers: Workers,
) -> Calibration:
    """Return the result with observed and predicted counts against time, and with a drift if fitted.

    A drift is fitted only to data that span weeks. `tables` are the best fit's.
    """
    model = result.model
    observed = [file.observed for file in reduced]
    residuals = TimeResiduals.of(model, events.sky(tables), samples, observed, _SPACING, workers)
    # The fit has settled the mean level already, on a finer lattice than that of the residuals.
    level = ratio(events.npred(tables)[0].sum(axis=0), residuals.expected.sum(axis=0), 1)
    residuals = replace(residuals, expected=residuals.expected * level)
    if spans_weeks(samples):
        drift = _fitted_drift(model, residuals)
        model = with_notes(replace(model, drift=drift), [residuals.describe()])
    return replace(result, model=model, observations=residuals.totals())


@dataclass(frozen=True, eq=False)
class _WeeklyCounts(LikelihoodTerm):
    observed: Array
    expected: Array

    def evaluate(self, tables: Tables) -> tuple[float, Tables]:
        predicted = self.expected * tables["drift"]
        value = (self.observed * np.log(tables["drift"]) - predicted).sum()
        return float(value), {"drift": self.observed - predicted}

    def information(self, tables: Tables) -> Tables:
        return {"drift": self.expected}


def _fitted_drift(model: Model, residuals: TimeResiduals) -> Table:
    """A factor about 1, which it returns to before and after the data."""
    axis, observed, expected = residuals.by_week()
    ones = np.ones(observed.T.shape)
    posterior = LogPosterior(
        {},
        {
            "drift": FactorCorrection(
                ones, prior_basis("drift", ones.shape, model.energy_bins, False)
            )
        },
    )
    maximum = posterior.solve(
        [_WeeklyCounts(observed.T, expected.T)], 0.01, None, shows_progress=False
    )
    drift = posterior.tables(maximum.parameters)["drift"].T
    drift[[0, -1]] = 1
    return Table((axis,), drift)
