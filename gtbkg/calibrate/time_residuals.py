"""Observed and predicted counts against time, from which the drift is measured.

The drift is the slow change in the overall rate: 1 - ρ in Vasileiou (2013).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from gtbkg.background.exposure import counts_by_interval
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.sky_cells import CoveredCells
from gtbkg.model.components import Model
from gtbkg.model.rebin import bin_shares
from gtbkg.model.table import Axis
from gtbkg.parallel.workers import Workers
from gtbkg.selection.timeline import Timeline
from gtbkg.utils.arrays import Array, sum_rows

_WEEK = 604_800.0


@dataclass(frozen=True, eq=False)
class TimeResiduals:
    """Observed and predicted counts in consecutive observations of 10 ks.

    `time` is each one's central MET. `observed` and `expected` have shape (observations, energy bin).
    """

    time: Array
    observed: Array
    expected: Array

    @classmethod
    def of(
        cls,
        model: Model,
        sky: Array,
        samples: list[EventSample],
        observed: list[Array],
        spacing: float,
        workers: Workers,
    ) -> TimeResiduals:
        """Return the model's predictions beside the `observed` counts, which has an array per sample.

        `sky` is the model's intensity in photons cm⁻² s⁻¹ sr⁻¹, with shape (energy bin, sky cell).
        The rate is evaluated at directions `spacing` degrees apart. Observations with no exposure are
        dropped.
        """
        prepared: dict[object, tuple[Array, Array, Array, float]] = {}
        for sample in samples:
            if sample.cuts.circles not in prepared:
                covered = CoveredCells.of(sample.region, spacing)
                flux = covered.lattice.deposit(
                    sky[:, covered.cells].T * covered.solid_angle[:, None]
                )
                prepared[sample.cuts.circles] = (
                    covered.lattice.nodes,
                    covered.node_solid_angle,
                    flux,
                    covered.spacing,
                )
        tasks = [(sample, *prepared[sample.cuts.circles]) for sample in samples]
        expected = list(workers.map(partial(_expected, model.without_sky()), tasks, "Drift"))
        time = np.concatenate([(s.observations.low + s.observations.high) / 2 for s in samples])
        used = np.concatenate(expected).sum(axis=1) > 0
        return cls(time[used], np.concatenate(observed)[used], np.concatenate(expected)[used])

    def by_week(self) -> tuple[Axis, Array, Array]:
        """Return an axis of MET in steps of about a week, and the observed and expected counts on it.

        The counts have shape (steps, energy bin). The first and last steps are empty.
        """
        span = np.ptp(self.time) + 1
        steps = max(round(span / _WEEK), 1)
        step = max(span / steps, _WEEK / 2)
        axis = Axis(self.time.mean() if steps == 1 else self.time.min() + step / 2, step, steps)
        padded = Axis(float(axis.start - step), float(step), steps + 2)
        index = axis.nearest(self.time) + 1
        return (
            padded,
            sum_rows(index, self.observed, padded.size),
            sum_rows(index, self.expected, padded.size),
        )

    def describe(self) -> str:
        """Return the model's note on the time span over which the drift was fitted."""
        return f"DRIFT: fitted from MET {self.time.min():.0f} to {self.time.max():.0f}; 1 at other times."

    def totals(self) -> Array:
        """Return a row (MET, observed, expected) for each observation, summed over energy."""
        return np.column_stack([self.time, self.observed.sum(axis=1), self.expected.sum(axis=1)])


def spans_weeks(samples: list[EventSample]) -> bool:
    """Return whether the files span more than a week and a half, enough to fit a drift."""
    spans = np.array([sample.ft1.gti.span for sample in samples])
    return bool(np.ptp(spans) > 1.5 * _WEEK)


def _expected(model: Model, task: tuple[EventSample, Array, Array, Array, float]) -> Array:
    sample, nodes, solid_angle, flux, spacing = task
    intervals = sample.observations
    timeline = Timeline.build(*sample.usable(), spacing, intervals)
    counts = counts_by_interval(
        model, timeline, intervals, nodes, sample.angle_cuts(spacing), solid_angle, flux
    )
    return counts.sum(axis=1) * bin_shares(model, sample.cuts.energy)
