"""The unbinned likelihood of a point source over the predicted background.

    ln L = Σ ln(η + s / b) - η B - S - (η - 1)² / 2σ²

The sum is over events, and s / b is the source's rate at an event over the background's. S and B are
their predicted counts. η is the background's norm, with a Gaussian prior of width σ. The constant
Σ ln b is left out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.utils.arrays import Array, ratio

# An upper limit's integral ends this far below the likelihood's peak.
_DEPTH = 18.0
_LEAST_ERROR, _NORM_TOLERANCE = 1e-4, 1e-6


@dataclass(frozen=True)
class BackgroundCounts:
    """The predicted background `counts` of an interval, and their fractional `error`."""

    counts: float
    error: float

    @property
    def variance(self) -> float:
        """The variance of the norm's prior."""
        return max(self.error, _LEAST_ERROR) ** 2

    def best_norm(self, signal_to_background: Array, start: Array | float = 1.0) -> Array:
        """Return the η that maximises ln L for each row of s / b, which has shape (model, event)."""
        norm = np.broadcast_to(start, len(signal_to_background))
        for _ in range(50):
            before, norm = norm, self.next_norm(signal_to_background, norm)
            if not np.abs(norm - before).max() > _NORM_TOLERANCE:
                break
        return norm

    def next_norm(self, signal_to_background: Array, norm: Array) -> Array:
        """Return a better η for each row of s / b, by one step of expectation-maximisation."""
        ascribed = norm * (1 / (norm[:, None] + signal_to_background)).sum(axis=1)
        half = (1 - self.counts * self.variance) / 2
        return np.maximum(half + np.sqrt(half**2 + ascribed * self.variance), 1e-6)

    def log_poisson(self, signal_to_background: Array, signal: Array, norm: Array) -> Array:
        """Return ln L without the norm's prior, for rows of s / b with the source's counts S and η."""
        return (
            np.log(norm[:, None] + signal_to_background).sum(axis=1) - norm * self.counts - signal
        )

    def log_likelihood(
        self, signal_to_background: Array, signal: Array, norm: Array | None = None
    ) -> Array:
        """Return ln L for each row of s / b (model, event), whose source gives `signal` counts.

        The background's norm is fitted unless it is given.
        """
        norm = self.best_norm(signal_to_background) if norm is None else norm
        prior = (norm - 1) ** 2 / (2 * self.variance)
        return self.log_poisson(signal_to_background, signal, norm) - prior


def best_counts(per_count: Array, counts: Array | None = None, steps: int = 6) -> Array:
    """Return the N >= 0 that maximises Σ ln(1 + N r) - N, starting from `counts`.

    `per_count` holds r, the signal-to-background ratios for one source count, with the events in
    its last axis. It is Newton's method on the reciprocal of the slope's sum, which is nearly straight.
    """
    counts = np.zeros(per_count.shape[:-1], per_count.dtype) if counts is None else counts
    for _ in range(steps):
        terms = per_count / (1 + counts[..., None] * per_count)
        total, squares = terms.sum(axis=-1), np.einsum("...n,...n->...", terms, terms)
        counts = np.maximum(counts + total * (total - 1) / (squares + 1e-30), 0)
    return counts


@dataclass(frozen=True, eq=False)
class SourceLikelihood:
    """The likelihood of a steady source in one interval, as a function of its spectrum.

    `signal_to_background` (event, true energy) and `exposure` (cm² s) are for one photon cm⁻² s⁻¹
    in each bin of true energy. A spectrum's shape is given as `spectral_weights` (true energy,
    shape): the flux in each bin, per unit of the flux that is to be measured.
    """

    signal_to_background: Array
    exposure: Array
    background: BackgroundCounts

    def __len__(self) -> int:
        return len(self.signal_to_background)

    def per_count(self, spectral_weights: Array) -> tuple[Array, Array]:
        """Return s / b (shape, event) for one source count, and each shape's exposure in cm² s."""
        exposure = self.exposure @ spectral_weights
        return ratio((self.signal_to_background @ spectral_weights).T, exposure[:, None]), exposure

    def log_likelihood(self, per_count: Array, counts: Array) -> Array:
        """Return ln L for these source `counts`, with one row of `per_count` for all or for each."""
        return self.background.log_likelihood(counts[:, None] * per_count, counts)

    @property
    def null(self) -> float:
        """ln L without a source."""
        return float(self.log_likelihood(np.zeros((1, len(self))), np.zeros(1))[0])

    def maximised(self, per_count: Array) -> tuple[Array, Array, Array]:
        """Return the best source counts, background norm and ln L for each row of `per_count`."""
        counts, norm = np.zeros(len(per_count)), np.ones(len(per_count))
        for _ in range(60):
            before, counts = counts, best_counts(per_count / norm[:, None], counts, 2)
            norm = self.background.next_norm(counts[:, None] * per_count, norm)
            if np.all(np.abs(counts - before) <= 1e-4 * counts):
                break
        return (
            counts,
            norm,
            self.background.log_likelihood(counts[:, None] * per_count, counts, norm),
        )

    def fitted_flux(self, spectral_weights: Array) -> tuple[float, float]:
        """Return TS and the best flux (cm⁻² s⁻¹) for one shape. Both are 0 without an excess."""
        per_count, exposure = self.per_count(spectral_weights[:, None])
        counts, _, peak = self.maximised(per_count)
        ts = max(2 * (float(peak[0]) - self.null), 0.0) if counts[0] > 0 else 0.0
        return ts, float(ratio(counts[0], exposure[0]))

    def probabilities(self, spectral_weights: Array) -> Array:
        """Return each event's probability of being the source's, with the flux fitted for one shape."""
        per_count = self.per_count(spectral_weights[:, None])[0]
        counts, norm, _ = self.maximised(per_count)
        return counts * per_count[0] / (norm + counts * per_count[0])

    def upper_limit(self, spectral_weights: Array, confidence: float) -> float:
        """Return the upper limit on the flux (cm⁻² s⁻¹) for one shape.

        It is Bayesian, with a flat prior on the flux (Helene 1983): 3.0 counts at 95% for no events.
        """
        per_count, exposure = self.per_count(spectral_weights[:, None])
        counts, _, peak = self.maximised(per_count)
        probes = counts + _DEPTH * 1.5 ** np.arange(25)
        end = probes[np.argmax(self.log_likelihood(per_count, probes) < peak - _DEPTH)]
        edges = end * np.linspace(0, 1, 201) ** 2
        density = np.exp(self.log_likelihood(per_count, (edges[1:] + edges[:-1]) / 2) - peak)
        running = np.append(0, np.cumsum(density * np.diff(edges)))
        return float(np.interp(confidence * running[-1], running, edges) / exposure[0])
