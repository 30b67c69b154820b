"""The likelihood of a source at one position, window and photon index, integrated over its flux.

For N source counts, ln Λ = Σ ln(1 + N r) - N, where r is an event's signal-to-background ratio for
one count. The prior on N is flat in K, the mean of ln Λ for such a source. Then the chance that the
background gives a Bayes factor above B is 1 / B: see "Searches" in docs/method.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.response.tabulated import Field
from gtbkg.utils.arrays import Array

# The photon indices that a search tries, which are the response table's first, and their priors.
INDICES, INDEX_PRIOR = np.array([1.4, 2.0, 2.7, 3.6]), np.array([0.15, 0.5, 0.25, 0.1])
SEARCHED = slice(len(INDICES))
# Less exposure than this (cm² s) is none.
LEAST_EXPOSURE = 1e-2
# Single precision must hold the squares of the ratios.
_LARGEST_RATIO = np.float32(1e15)
_NO_EVIDENCE = -100.0


@dataclass(frozen=True, eq=False)
class FluxFits:
    """Arrays of one shape: the best N, TS = 2 ln Λ there, and the logarithm of ∫ Λ dK."""

    counts: Array
    ts: Array
    log_factor: Array


def per_count(signal_to_background: Array, exposure: Array) -> Array:
    """Return the events' r from their ratios for a unit flux (last axis) and the exposure (cm² s)."""
    inverse = (exposure > LEAST_EXPOSURE) / np.maximum(exposure, LEAST_EXPOSURE)
    return np.minimum(signal_to_background * inverse[..., None].astype(np.float32), _LARGEST_RATIO)


def fitted_counts(ratios: Array, weight: Array) -> Array:
    """Return the N >= 0 that maximises ln Λ, for `ratios` r with the events last.

    It is Newton's method on the reciprocal of Σ r / (1 + N r), which is nearly straight.
    """
    counts = np.zeros(ratios.shape[:-1], np.float32)
    rows = ratios @ weight > 1
    ratios, found = ratios[rows], counts[rows]
    for _ in range(30):
        terms = found[:, None] * ratios
        terms += 1
        total = np.divide(ratios, terms, out=terms) @ weight
        step = total * (total - 1) / (np.square(terms, out=terms) @ weight)
        found += step
        if not np.any(step > 0.02 * np.sqrt(found)):
            break
    counts[rows] = np.maximum(found, 0)
    return counts


def fit_fluxes(ratios: Array, weight: Array, error: float) -> FluxFits:
    """Fit N for `ratios` r with the events last, and integrate over it by Laplace's method.

    `error` is the background's fractional error. A background higher by δ raises ln Λ by g δ, where
    g = ∫ b ln(1 + N r). The Bayes factor is lowered so as to keep its mean over such errors.
    """
    counts = fitted_counts(ratios, weight)
    ts, log_factor = np.zeros(counts.shape), np.full(counts.shape, _NO_EVIDENCE)
    rows = counts > 0
    total = 1 + counts[rows, None] * ratios[rows]
    logs, probability = np.log(total), 1 - 1 / total
    gain, of_source = (logs @ weight).astype(float), (logs * probability) @ weight
    peak = np.maximum(gain - counts[rows], 1e-6)
    # dK/dN × the width of Λ in N.
    width = of_source * np.sqrt(2 * np.pi / (probability**2 @ weight + 1e-20))
    kept = peak / (peak + (error * (gain - of_source)) ** 2 / 2)
    ts[rows], log_factor[rows] = 2 * peak, peak * kept + np.log(width * np.sqrt(kept) + 1e-20)
    return FluxFits(counts, ts, log_factor)


def fit_positions(
    field: Field, positions: Array, start: float, stop: float, planes: slice = SEARCHED
) -> FluxFits:
    """Return the fits, of shape (index, position), to the events from one MET to another."""
    exposure = field.exposure.between(positions, start, stop, planes)
    found = np.zeros((3, *exposure.shape))
    for rows, events in field.neighbourhoods(positions):
        events = events[slice(*np.searchsorted(field.time[events], [start, stop]))]
        ratios = field.signal_to_background(positions[rows], events, planes)
        fits = fit_fluxes(per_count(ratios, exposure[:, rows]), field.weight[events], field.error)
        found[:, :, rows] = fits.counts, fits.ts, fits.log_factor
    return FluxFits(*found)


def over_indices(fits: FluxFits) -> Array:
    """Return the logarithm of the Bayes factor averaged over the photon index, the first axis."""
    return np.logaddexp.reduce(fits.log_factor + np.log(INDEX_PRIOR)[:, None])
