"""Observed against predicted counts over time, from which the drift is measured."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from gtbkg.arrays import Array, sum_rows
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.sky_cells import CoveredCells
from gtbkg.calibrate.workers import Workers
from gtbkg.model.components import Model
from gtbkg.model.rebin import bin_shares
from gtbkg.model.table import Axis
from gtbkg.response.exposure import counts_by_interval
from gtbkg.selection.timeline import Timeline

_WEEK = 604_800.0


@dataclass(frozen=True, eq=False)
class Residuals:
    """A row per 10 ks observation; the counts have a column per energy bin."""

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
    ) -> Residuals:
        """`sky` is the model's intensity on the cells, with shape (energy, cells)."""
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
        """Observed and expected counts in equal steps of about a week, with an empty one at each end."""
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
        return f"DRIFT: fitted from MET {self.time.min():.0f} to {self.time.max():.0f}; 1 at other times."

    def totals(self) -> Array:
        return np.column_stack([self.time, self.observed.sum(axis=1), self.expected.sum(axis=1)])


def spans_weeks(samples: list[EventSample]) -> bool:
    spans = np.array([sample.source.gti.span for sample in samples])
    return bool(np.ptp(spans) > 1.5 * _WEEK)


def _expected(model: Model, task: tuple[EventSample, Array, Array, Array, float]) -> Array:
    sample, nodes, solid_angle, flux, spacing = task
    intervals = sample.observations
    timeline = Timeline.build(*sample.usable(), spacing, intervals)
    counts = counts_by_interval(
        model, timeline, intervals, nodes, sample.angle_cuts(spacing), solid_angle, flux
    )
    return counts.sum(axis=1) * bin_shares(model, sample.cuts.energy)
