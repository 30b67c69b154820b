"""The unbinned likelihood of point sources over the predicted background.

    ln L = Σ ln(η + s / b) - η B - S - (η - 1)² / 2σ²

The sum is over events, and s / b is the sources' rate at an event over the background's. S and B are
their predicted counts. η is the background's norm, with a Gaussian prior of width σ. The constant
Σ ln b is left out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gtbkg.utils.arrays import Array, ratio

_LEAST_ERROR = 1e-4
_MOST_STEPS = 60


def fit_counts(
    per_count: Array,
    weight: Array | None = None,
    start: Array | float = 0.0,
    tolerance: float = 1e-3,
) -> Array:
    """Return the counts N >= 0 that maximise Σ ln(1 + N r) - N, with the background held fixed.

    It is Newton's method on the reciprocal of Σ r / (1 + N r), which is nearly straight.

    Parameters
    ----------
    per_count : array (..., event)
        r, each event's signal-to-background ratio for one count of the source.
    weight : array (event,), optional
        The number of events that each stands for.
    start : array (...) or float
        The first guess.
    tolerance : float
        The steps end once all are below this many Poisson errors.
    """
    if weight is None:
        weight = np.ones(per_count.shape[-1], per_count.dtype)
    counts = np.full(per_count.shape[:-1], start, per_count.dtype)
    has_excess = per_count @ weight > 1
    per_count = per_count[has_excess]
    found = counts[has_excess]
    for _ in range(_MOST_STEPS):
        terms = found[:, None] * per_count
        terms += 1
        total = np.divide(per_count, terms, out=terms) @ weight
        step = total * (total - 1) / (np.square(terms, out=terms) @ weight)
        found = np.maximum(found + step, 0)
        if not np.any(np.abs(step) > tolerance * np.sqrt(found)):
            break
    counts[has_excess] = found
    return counts * has_excess


def fit_excess(per_count: Array) -> tuple[Array, Array]:
    """Return the counts of `fit_counts`, and their gain in ln L over no source."""
    counts = fit_counts(per_count)
    return counts, np.log1p(counts[..., None] * per_count).sum(axis=-1, dtype=float) - counts


@dataclass(frozen=True, eq=False)
class BackgroundCounts:
    """The predicted background of an interval, whose norm is fitted under its error.

    Its methods take several models at once, as the rows of an array. In a map each row is a position,
    with an ROI and a background of its own.

    Attributes
    ----------
    counts, error : float or array (model,)
        The predicted counts, and their fractional error.
    weight : array (event,), optional
        The number of events that each stands for, where a bright source was thinned.
    outside : float or array (model,)
        So many of the events lie outside a row's ROI, and have no signal there.
    """

    counts: Any  # Any: a float in a fit, and an array in a map.
    error: Any
    weight: Array | None = None
    outside: Array | float = 0.0

    @property
    def variance(self) -> Array:
        """The variance of the norm's prior."""
        return np.maximum(self.error, _LEAST_ERROR) ** 2

    def plus(self, counts: float) -> BackgroundCounts:
        """Return a plain background with so many more counts, which add no error."""
        total = self.counts + counts
        return BackgroundCounts(total, float(ratio(self.error * self.counts, total)))

    def log_poisson(self, signal: Array, counts: Array, norm: Array) -> Array:
        """Return ln L without the norm's prior, for s / b (model, event), S (model,) and η (model,)."""
        rates = signal + norm.astype(signal.dtype)[:, None]
        at_events = self._sum(np.log(rates, out=rates)) - self.outside * np.log(norm)
        return at_events - norm * self.counts - counts

    def profiled(
        self, signal: Array, counts: Array, start: Array | None = None, tolerance: float = 1e-6
    ) -> tuple[Array, Array]:
        """Return ln L (model,) with the background fitted, and its rate at the events over b.

        `signal` is s / b (model, event), and `counts` is S (model,). The rate broadcasts against
        `signal`, and may be the `start` of the next call. Newton's steps end below `tolerance`.
        """
        norm = np.ones(len(signal)) if start is None else start[:, 0]
        step = np.zeros(len(signal))
        for _ in range(_MOST_STEPS):
            norm = norm + step
            rates = signal + norm.astype(signal.dtype)[:, None]
            slope = self._sum(np.reciprocal(rates, out=rates)) - self.outside / norm
            slope = slope - self.counts - (norm - 1) / self.variance
            bend = self._sum(np.square(rates, out=rates)) - self.outside / norm**2
            bend = bend + 1 / self.variance
            step = np.maximum(slope / bend, -norm / 2)
            if not np.abs(step).max() > tolerance:
                break
        value = self.log_poisson(signal, counts, norm) - (norm - 1) ** 2 / (2 * self.variance)
        return value + step * (slope - step * bend / 2), (norm + step)[:, None]

    def maximised(self, per_count: Array, tolerance: float = 1e-3) -> tuple[Array, Array, Array]:
        """Return a source's best counts, and then what `profiled` gives for those.

        `per_count` (model, event) is its s / b for one count. `tolerance` is in Poisson errors.
        """
        counts = np.zeros(len(per_count), per_count.dtype)
        rate = np.ones((len(per_count), 1))
        for _ in range(_MOST_STEPS):
            before = counts
            counts = fit_counts(
                per_count / rate.astype(counts.dtype), self.weight, counts, tolerance
            )
            value, rate = self.profiled(counts[:, None] * per_count, counts, rate, tolerance)
            if np.all(np.abs(counts - before) <= tolerance * np.sqrt(counts) / 3):
                break
        return counts, value, rate

    def information(self, slopes: Array, total: Array) -> Array:
        """Return the Fisher information on a source's parameters, less what the background's take.

        `slopes` (parameter, event) are the derivatives of s / b, and `total` (event,) is the whole
        fitted rate over b.
        """
        own = slopes / total
        shared = own @ (1 / total)
        return own @ own.T - np.outer(shared, shared) / (np.sum(total**-2.0) + 1 / self.variance)

    def _sum(self, values: Array) -> Array:
        return values.sum(axis=1) if self.weight is None else values @ self.weight


@dataclass(frozen=True, eq=False)
class SourceLikelihood:
    """The likelihood of a steady source in one interval, as a function of its spectrum.

    A spectrum's shape is given as `weights` (true energy,): the flux in each bin of true energy, per
    unit of the flux that is to be measured.

    Attributes
    ----------
    signal_to_background : array (event, true energy)
    exposure : array (true energy,)
        In cm² s. Both are for one photon cm⁻² s⁻¹ in each bin of true energy.
    background : BackgroundCounts
    rescaling : array (event,) or float
        What b has since been multiplied by. It is kept apart, since a year's table is too large to copy.
    """

    signal_to_background: Array
    exposure: Array
    background: BackgroundCounts
    rescaling: Array | float = 1.0

    def __len__(self) -> int:
        return len(self.signal_to_background)

    def folded(self, weights: Array) -> tuple[Array, Array]:
        """Return s / b (shape, event) and the counts (shape,) of a unit flux.

        `weights` are those of one shape, or have a column for each of several.
        """
        weights = weights.reshape(len(self.exposure), -1)
        return weights.T @ self.signal_to_background.T / self.rescaling, self.exposure @ weights

    def per_count(self, weights: Array) -> Array:
        """Return s / b (shape, event) for one count of the source, with `weights` as in `folded`."""
        signal, exposure = self.folded(weights)
        return ratio(signal, exposure[:, None])

    @cached_property
    def null(self) -> float:
        """ln L without the source."""
        return float(self.background.profiled(np.zeros((1, len(self))), np.zeros(1))[0][0])

    def fitted_flux(self, weights: Array) -> tuple[float, float]:
        """Return TS and the best flux (cm⁻² s⁻¹) for one shape. Both are 0 without an excess."""
        counts, peak, _ = self.background.maximised(self.per_count(weights))
        ts = max(2 * (float(peak[0]) - self.null), 0.0) if counts[0] > 0 else 0.0
        return ts, float(ratio(counts[0], self.exposure @ weights))

    def probabilities(self, weights: Array) -> Array:
        """Return the probability that each event comes from the source, whose flux is fitted."""
        per_count = self.per_count(weights)
        counts, _, rate = self.background.maximised(per_count)
        return counts * per_count[0] / (rate[0] + counts * per_count[0])
