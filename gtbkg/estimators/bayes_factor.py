"""The likelihood of a source at one position, window and photon index, integrated over its flux.

For N source counts, ln Λ = Σ ln(1 + N r) - N, where r is an event's signal-to-background ratio for
one count. The prior on N is flat in K, the mean of ln Λ for such a source. Then the chance that the
background gives a Bayes factor above B is 1 / B: see "Searches" in docs/method.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.response.interface import per_count
from gtbkg.response.response_table import SEARCHED
from gtbkg.response.tabulated import SearchEvents
from gtbkg.stats.likelihood import fit_counts
from gtbkg.utils.arrays import Array

# The prior probability of each of SEARCHED_INDICES.
INDEX_PRIOR = np.array([0.15, 0.5, 0.25, 0.1])
_NO_EVIDENCE = -100.0


@dataclass(frozen=True, eq=False)
class FluxFits:
    """Arrays of one shape: the best N, TS = 2 ln Λ there, and the logarithm of ∫ Λ dK."""

    counts: Array
    ts: Array
    log_factor: Array


def fit_fluxes(ratios: Array, weight: Array, error: float) -> FluxFits:
    """Fit N for `ratios` r with the events last, and integrate over it by Laplace's method.

    `error` is the background's fractional error. A background higher by δ raises ln Λ by g δ, where
    g = ∫ b ln(1 + N r). The Bayes factor is lowered so as to keep its mean over such errors.
    """
    counts = fit_counts(ratios, weight, tolerance=0.02)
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
    field: SearchEvents, positions: Array, start: float, stop: float, planes: slice = SEARCHED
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
