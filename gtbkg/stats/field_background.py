"""The likelihood over a background that holds free sources besides the one being measured.

    ln L = Σ ln(η + Σ a t + s / b) - η B - Σ a - S - (η - 1)² / 2σ²

Each template t is a source's s / b for one count, or that of a part of its spectrum. Its counts a are
not negative. ln L is concave in η and a, so Newton's method finds its one maximum.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gtbkg.stats.likelihood import BackgroundCounts, SourceLikelihood
from gtbkg.utils.arrays import Array

_MOST_STEPS = 80
_LEAST_NORM = 1e-3
# Below this gain in ln L a Newton step is taken on trust.
_QUADRATIC = 0.02


class Solution(NamedTuple):
    """ln L at its maximum, the `amounts` there (η, then each template's counts), and their rate over b."""

    value: float
    amounts: Array
    rate: Array


@dataclass(frozen=True, eq=False)
class FieldBackground(BackgroundCounts):
    """A `BackgroundCounts` with `templates` (template, event) whose counts are fitted with its norm.

    Its events are not weighted, and all lie in one ROI.
    """

    templates: Array = field(default_factory=lambda: np.zeros((0, 0)))
    # A fit asks for many models that are much alike, so each starts from the last one's amounts.
    _last: dict[int, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, background: BackgroundCounts, templates: Array) -> FieldBackground:
        """Return a background with these templates after any that it has."""
        if isinstance(background, FieldBackground):
            templates = np.vstack([background.templates, templates])
        return cls(background.counts, background.error, templates=templates)

    def solve(
        self, signal: Array | float = 0.0, extra: Array | None = None, tolerance: float = 1e-4
    ) -> Solution:
        """Return the best fit beside a fixed `signal` (event,), whose counts are left out of ln L.

        `extra` (event,) is one more template, and comes last. `tolerance` is in Poisson errors.
        """
        rows = [np.ones(self.templates.shape[1]), self.templates]
        design = np.vstack(rows if extra is None else [*rows, extra])
        costs = np.append(self.counts, np.ones(len(design) - 1))
        start = self._last.get(len(design), np.ones(len(design)))
        found = _maximum(design, costs, signal, float(self.variance), start, tolerance**2)
        self._last[len(design)] = found.amounts
        return found

    def profiled(
        self, signal: Array, counts: Array, start: Array | None = None, tolerance: float = 1e-6
    ) -> tuple[Array, Array]:
        found = [self.solve(one, None, max(tolerance, 1e-5)) for one in signal]
        return np.array([one.value for one in found]) - counts, np.array(
            [one.rate for one in found]
        )

    def maximised(self, per_count: Array, tolerance: float = 1e-3) -> tuple[Array, Array, Array]:
        found = [self.solve(0.0, one, tolerance) for one in per_count]
        counts = np.array([one.amounts[-1] for one in found])
        rates = np.array([one.rate for one in found]) - counts[:, None] * per_count
        return counts, np.array([one.value for one in found]), np.maximum(rates, _LEAST_NORM)

    def information(self, slopes: Array, total: Array) -> Array:
        """As for the background alone. It follows a call of `profiled`, whose empty templates are held."""
        is_used = self._last[1 + len(self.templates)][1:] > 0
        others = np.vstack([np.ones(len(total)), self.templates[is_used]]) / total
        own = slopes / total
        shared = own @ others.T
        bend = others @ others.T
        bend[0, 0] += 1 / self.variance
        return own @ own.T - shared @ np.linalg.solve(_regular(bend), shared.T)


def with_others_held(likelihood: SourceLikelihood, weights: Array) -> SourceLikelihood:
    """Return the likelihood with any free sources fixed where they fit beside a source of this shape."""
    background = likelihood.background
    if not isinstance(background, FieldBackground):
        return likelihood
    amounts = background.solve(extra=likelihood.per_count(weights)[0]).amounts[1:-1]
    rate = 1 + amounts @ background.templates
    held = background.plus(float(amounts.sum()))
    return replace(likelihood, background=held, rescaling=likelihood.rescaling * rate)


def _maximum(
    design: Array, costs: Array, signal: Array | float, variance: float, start: Array, least: float
) -> Solution:
    """Projected Newton steps, until one would gain less than `least`."""
    floor = np.append(_LEAST_NORM, np.zeros(len(costs) - 1))

    def at(amounts: Array) -> Solution:
        amounts = np.where(amounts > floor + 1e-12, amounts, floor)
        rate = amounts @ design
        value = np.log(rate + signal).sum() - costs @ amounts - (amounts[0] - 1) ** 2 / 2 / variance
        return Solution(float(value), amounts, rate)

    found = at(start)
    for number in range(_MOST_STEPS):
        amounts = found.amounts
        relative = design / (found.rate + signal)
        pulls = relative.sum(axis=1)
        is_starved = np.append(False, pulls[1:] > 1.5)
        if number < 4 and is_starved.any():
            # Newton's steps would only double these, so each takes the events that it explains.
            found = at(np.where(is_starved, np.maximum(amounts * pulls, 0.5), amounts))
            continue
        slope = pulls - costs
        slope[0] -= (amounts[0] - 1) / variance
        bend = relative @ relative.T
        bend[0, 0] += 1 / variance
        step = _step(slope, _regular(bend), amounts == floor)
        if not (gain := slope @ step) > least:
            break
        falls = step < 0
        room = float(np.min((floor - amounts)[falls] / step[falls], initial=1))
        if gain < _QUADRATIC:
            found = at(amounts + room * step)
            continue
        trials = (at(amounts + length * step) for length in [1, *(room / 2 ** np.arange(30))])
        if not (better := next((one for one in trials if one.value > found.value), None)):
            # A bound so near that reaching it gains nothing must still be reached.
            better = at(amounts + room * step * (room < 1))
        found = better
    return found


def _step(slope: Array, bend: Array, is_at_floor: Array) -> Array:
    """Newton's step, with those amounts held that would go below their floor."""
    is_free = ~is_at_floor | (slope > 0)
    while True:
        step = np.zeros(len(slope))
        step[is_free] = np.linalg.solve(bend[is_free][:, is_free], slope[is_free])
        if not (is_stuck := is_at_floor & (step < 0)).any():
            return step
        is_free &= ~is_stuck


def _regular(bend: Array) -> Array:
    """With fewer events than templates, the curvature is singular."""
    return bend + np.diag(1e-9 * bend.diagonal() + 1e-12)
