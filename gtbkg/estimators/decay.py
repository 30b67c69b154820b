"""An afterglow's decay, fitted to the photons' own times through the exposure and its gaps.

    PL    flux ∝ t^-DECAY1
    BPL   flux ∝ t^-DECAY1 before DECAYTB, and t^-DECAY2 after it

t is the time since the trigger. The spectrum keeps one shape throughout.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from gtbkg.response.exact import ExactResponse
from gtbkg.stats.kink_posterior import Spread, kink_posterior
from gtbkg.stats.likelihood import SourceLikelihood
from gtbkg.stats.measurement import Measurement
from gtbkg.stats.profile_fit import BestFit, ProfileFit
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

_INDICES = Range(-4.0, 8.0)
_NAMES = "DECAY1", "DECAY2", "DECAYTB"


@dataclass(frozen=True, eq=False)
class Decay:
    """A decay over `span`, in seconds from the trigger, with its `parameters` by their keywords.

    `values` are the logarithm of the flux (cm⁻² s⁻¹) at `pivot` seconds, the indices, and the logarithm
    of the break's time. `ts_break` is what a break gains over a single power law.
    """

    span: Range
    pivot: float
    values: Array
    parameters: dict[str, Measurement]
    ts_break: float

    def flux(self, delays: Array) -> Array:
        """Return the photon flux (cm⁻² s⁻¹) at these seconds after the trigger."""
        return (
            np.exp(self.values[0])
            * _curves(np.log(delays), np.log(self.pivot), self.values[None, 1:])[0]
        )


def fit_decay(
    response: ExactResponse,
    likelihood: SourceLikelihood,
    delays: Array,
    span: Range,
    spectral_weights: Array,
    counts: float,
    is_broken: bool,
) -> Decay:
    """Return the best decay over `span`, in seconds from the trigger, which must start above 0.

    `likelihood` is that of the span, whose events come at these `delays` and hold about `counts` of the
    source's photons.
    `spectral_weights` are its flux in each bin of true energy, per unit flux in the band.
    """
    log_delays = np.log(delays)
    ratios = likelihood.folded(spectral_weights)[0][0]
    background = likelihood.background
    nodes, exposure = response.time_integral.rule(span, spectral_weights)
    log_nodes = np.log(nodes)
    # About the photons' own mean ln t, the flux and the index are uncorrelated.
    relative = ratios * counts / exposure.sum()
    pivot = float(np.average(log_delays, weights=relative / (1 + relative)))

    def folding(values: Array) -> tuple[Array, Array]:
        return ratios * _curves(log_delays, pivot, values), _curves(
            log_nodes, pivot, values
        ) @ exposure

    fit = ProfileFit(folding, background, (_INDICES,), counts)
    best = fit.best_of(np.arange(-1, 4.0, 0.5)[:, None])
    breaks, slope = Range(*np.interp([0.02, 0.98], [0, 1], log_nodes[[0, -1]])), best.values[1]
    starts = [
        (slope - change * late, slope + change * (1 - late), np.interp(1 - late, [0, 1], breaks))
        for change, late in product((-1, -0.3, 0.3, 1), np.linspace(0.05, 0.95, 10))
    ]
    broken_fit = ProfileFit(folding, background, (_INDICES, _INDICES, breaks), counts)
    broken = broken_fit.best_of(np.array(starts), 6 if is_broken else 2)
    ts_break = max(2 * (broken.log_likelihood - best.log_likelihood), 0)
    if is_broken:
        fit, best = broken_fit, broken
    return Decay(span, float(np.exp(pivot)), best.values, _measured(fit, best), ts_break)


def _curves(log_delays: Array, log_pivot: float, values: Array) -> Array:
    """Light curves (curve, time) that are 1 at the pivot."""
    logarithm = -values[:, :1] * (log_delays - log_pivot)
    if values.shape[1] > 1:
        beyond = np.maximum(log_delays - values[:, 2:], 0) - np.maximum(
            log_pivot - values[:, 2:], 0
        )
        logarithm -= (values[:, 1:2] - values[:, :1]) * beyond
    return np.exp(logarithm)


def _measured(fit: ProfileFit, best: BestFit) -> dict[str, Measurement]:
    if len(fit.bounds) > 1:
        spreads = kink_posterior(fit, best)
    else:
        interval = fit.interval(best, 1, fit.covariance(best.values))
        spreads = {1: Spread(np.diff(np.clip(interval, *_INDICES))[0] / 2, interval)}
    return {
        name: Measurement.of(best.values[n], *spreads[n], name == "DECAYTB")
        for n, name in enumerate(_NAMES[: len(fit.bounds)], start=1)
    }
