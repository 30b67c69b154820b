"""The model as weighted events, whose sum over any set of cuts is the count predicted there.

They give the integral of an unbinned likelihood, and a pool to draw background-only data sets from.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.model.components import ISO, LIMB
from gtbkg.model.emitters import DiffuseEmitter, Emitter, PointEmitter, UniformEmitter
from gtbkg.model.event_rates import EventPoints
from gtbkg.model.rebin import bin_shares
from gtbkg.model.sampler import Sampler, picked
from gtbkg.model.sky_intensity import sources_near
from gtbkg.sky.frames import dot
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.ranges import Range

# So many trials measure each emitter's counts. It then gets at least this share of the events.
_PILOT, _LEAST_SHARE = 1000, 0.15
# The root of x⁵ = x + 1, whose powers are the steps of Roberts's sequence in four dimensions.
_ROOT = 1.1673039782614187
# Gives an array of shape (5, count) that fills the range 0 to 1.
Uniforms = Callable[[int], Array]


def even_uniforms(count: int) -> Array:
    """Return quasi-random numbers (Roberts 2018) of shape (5, count), whose sums converge quickly."""
    rank = np.arange(count) + 0.5
    steps = _ROOT ** -np.arange(1.0, 5)
    return np.vstack([rank / count, np.outer(steps, rank) % 1])


@dataclass(frozen=True, eq=False)
class ExpectedEvents:
    """Events that each stand for `weight` counts of a `component` (ISO, SKY or LIMB).

    `source` numbers the catalogued sources and then the Sun and the Moon, or is NO_SOURCE.
    """

    points: EventPoints
    weight: Array
    component: Array
    source: Array

    @classmethod
    def joined(cls, parts: list[ExpectedEvents]) -> ExpectedEvents:
        """Return these sets of events, one after another."""
        columns = ("weight", "component", "source")
        return cls(
            EventPoints.joined([part.points for part in parts]),
            *(np.concatenate([getattr(part, name) for part in parts]) for name in columns),
        )

    def __getitem__(self, rows: Array) -> ExpectedEvents:
        return ExpectedEvents(
            self.points[rows], self.weight[rows], self.component[rows], self.source[rows]
        )


@dataclass(frozen=True, eq=False)
class ExpectedEventSampler(Sampler):
    """A sampler that keeps every trial inside the cuts, and takes its numbers from `uniforms`.

    Every energy bin of every component gets at least the share `rarest` of the events, at lower weight.
    """

    uniforms: Uniforms = even_uniforms
    rarest: float = 0.0

    def events(self, count: int, boosts: Array | None = None) -> ExpectedEvents:
        """Return about `count` events, of much the same weight.

        `boosts`, by source number, give a source so many times more events, of lower weight.
        """
        emitters = [(emitter, self._importance(emitter, boosts)) for emitter in self._emitters]
        pilots = [self._weighted(*emitter, _PILOT).weight for emitter in emitters]
        totals = np.array([np.abs(weights).sum() for weights in pilots])
        shares = np.maximum(ratio(totals, totals.sum()), _LEAST_SHARE)
        sizes = count * shares * _PILOT / np.maximum([len(w) for w in pilots], _PILOT / 15)
        parts = [self._weighted(*e, int(size) + 1) for e, size in zip(emitters, sizes, strict=True)]
        return ExpectedEvents.joined(parts)

    @cached_property
    def _emitters(self) -> list[Emitter]:
        model, sky, roi = self.model, self.model.sky, self.cuts.roi
        bodies = len(sky.source_flux) + np.arange(len(sky.bodies))
        sources = PointEmitter(model, np.append(sources_near(model, roi), bodies))
        emitters = [UniformEmitter(model, roi, (ISO, LIMB)), DiffuseEmitter(model, roi)]
        return emitters + [sources] * bool(sources.count_rates(np.ones(len(self._in_band))).any())

    @cached_property
    def _in_band(self) -> Array:
        return bin_shares(self.model, self.cuts.energy)

    def _importance(self, emitter: Emitter, boosts: Array | None) -> Array:
        typical_area = self.model.response.area.values.mean(axis=(0, 1)) * self._in_band
        # What can hardly reach the ROI needs few trials.
        importance = emitter.count_rates(typical_area)
        importance /= 1 + emitter.widths_outside(self.cuts.roi) ** 4
        if boosts is not None and isinstance(emitter, PointEmitter):
            importance *= boosts[emitter.sources(np.arange(emitter.size))]
        return importance

    def _weighted(self, emitter: Emitter, importance: Array, count: int) -> ExpectedEvents:
        """Those of so many trials that pass the cuts, each given one component and one energy."""
        model, cuts = self.model, self.cuts
        cell, when, *place, pick = self.uniforms(count)
        if emitter.size == 1:
            when = cell  # The first row is the most even one, and a lone cell has no need of it.
        trials = self.trials(emitter, importance, when, np.array([cell, *place]))
        rows = np.flatnonzero(
            cuts.contains(trials.directions)
            & _within(dot(trials.directions, trials.pointing.z_axis), cuts.theta & Range(0, 90))
            & _within(dot(trials.directions, trials.pointing.zenith), cuts.zenith)
        )
        trials = trials[rows]
        counts = self.counts(trials) * (self._in_band / count)
        counts = counts.reshape(len(rows), len(emitter.components) * len(model.energy_bins))
        trial, column, along, weight = _one_column_each(np.abs(counts), pick[rows], self.rarest)
        component, energy_bin = np.divmod(column, len(model.energy_bins))
        bins = model.energy_bins.clipped(cuts.energy)[energy_bin]
        # Within a bin the spectrum is E⁻².
        energy = 1 / (along / bins.low + (1 - along) / bins.high)
        found = ExpectedEvents(
            EventPoints.of(model, trials.pointing[trial], trials.directions[trial], energy),
            # The residual sky of a method=PAPER model can be negative.
            weight * np.sign(counts[trial, column]),
            np.array(emitter.components)[component],
            emitter.sources(trials.cells[trial]),
        )
        return found[found.weight != 0]


def _one_column_each(counts: Array, pick: Array, rarest: float) -> tuple[Array, ...]:
    """Events from counts of shape (trial, column): their trials, columns, places in those, and weights.

    Each trial picks one column. A column that too few would pick is left out, and picks its own trials.
    """
    totals, fewest = counts.sum(axis=0), int(rarest * len(counts))
    is_rare = (totals > 0) & (totals * len(counts) < fewest * totals.sum())
    common = counts * ~is_rare
    running = np.cumsum(common, axis=1)
    height = pick * running[:, -1]
    own = np.arange(len(counts)), np.argmax(running > height[:, None], axis=1)
    along = np.clip(ratio(running[own] - height, common[own]), 1e-6, 1 - 1e-6)
    events = [(*own, along, running[:, -1])]
    for column in np.flatnonzero(is_rare):
        where, along = even_uniforms(fewest)[:2]
        trials = picked(counts[:, column], where)[0]
        events.append(
            (trials, np.full(fewest, column), along, np.full(fewest, totals[column] / fewest))
        )
    return tuple(map(np.concatenate, zip(*events, strict=True)))


def _within(cosine: Array, angles: Range) -> Array:
    return (cosine >= np.cos(np.radians(angles.high))) & (cosine <= np.cos(np.radians(angles.low)))
