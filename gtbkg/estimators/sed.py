"""The spectral energy distribution: a source's flux, or a limit on it, in bins of true energy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import nan

import numpy as np

from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult
from gtbkg.lat.bins import Bins
from gtbkg.sources.shapes import ERG_PER_MEV, PowerLaw
from gtbkg.stats.likelihood import BackgroundCounts, SourceLikelihood
from gtbkg.stats.measurement import Measurement
from gtbkg.stats.profile_fit import ProfileFit
from gtbkg.stats.upper_limits import upper_limit
from gtbkg.utils.arrays import Array

# Below this TS, which is 2 sigma, a point is an upper limit.
_LEAST_TS = 4.0
# Within a bin the spectrum is a power law with the fit's local index, kept within these.
_LOCAL_INDICES = -1.0, 5.0
_SWEEPS = 4


@dataclass(frozen=True)
class SedPoint:
    """The photon flux (cm⁻² s⁻¹) from `e_min` to `e_max` (MeV), or else its upper limit.

    `to_e2dnde` turns that flux into E² dN/dE, in erg cm⁻² s⁻¹, at the bin's logarithmic centre.
    """

    e_min: float
    e_max: float
    to_e2dnde: float
    ts: float = 0.0
    flux: Measurement = Measurement()
    flux_ul: float = nan


def sed_points(
    likelihood: SourceLikelihood, grid: PowerLaw, fit: FitResult, count: int, criteria: Criteria
) -> list[SedPoint]:
    """Return `count` points in logarithmic bins across the band, for the interval of this `fit`.

    The bins are fitted together, because energy dispersion carries photons from one to the next.
    Each one's error is that with the others held.
    """
    edges = np.geomspace(*grid.band, count + 1)
    bins, indices = Bins.from_edges(edges), np.full(count, criteria.ulindex)
    if fit.spectrum:
        slopes = np.diff(
            fit.spectrum.shape.log_shape(edges[:, None], fit.spectrum.values[None, 1:])[:, 0]
        )
        indices = np.clip(-slopes / np.diff(np.log(edges)), *_LOCAL_INDICES)
    # Photons from beyond the band leak into it, so the end bins' power laws go on outwards.
    reach = Bins.from_edges(np.concatenate([[1e-3], edges[1:-1], [1e12]]))
    weights, points = np.zeros((len(grid.bins), count)), []
    for n, index in enumerate(indices):
        own = PowerLaw(grid.bins.clipped(reach[n : n + 1].span), bins[n : n + 1].span)
        weights[:, n] = own.with_index(index)
        centre = bins.log_centre[n]
        density = own.density(np.array([centre]), np.array([[index]]))[0, 0]
        points.append(SedPoint(edges[n], edges[n + 1], ERG_PER_MEV * centre**2 * density))

    fluxes, seen = np.zeros(count), np.flatnonzero(likelihood.exposure @ weights > 1e-3).tolist()
    for _ in range(_SWEEPS):
        for n in seen:
            fluxes[n] = _one_bin(likelihood, weights, fluxes, n).fitted_flux(np.ones(1))[1]
    for n in seen:
        points[n] = _measured(
            points[n], _one_bin(likelihood, weights, fluxes, n), fluxes[n], criteria
        )
    return points


def _one_bin(
    likelihood: SourceLikelihood, weights: Array, fluxes: Array, n: int
) -> SourceLikelihood:
    """The likelihood of one bin's flux, with the other bins' photons as part of the background."""
    others = weights @ (fluxes * (np.arange(len(fluxes)) != n))
    ratios = likelihood.signal_to_background @ np.column_stack([weights[:, n], others])
    background = likelihood.background
    total = background.counts + float(likelihood.exposure @ others)
    error = background.error * background.counts / total if total else 0.0
    own = ratios[:, :1] / (1 + ratios[:, 1:])
    return SourceLikelihood(
        own, likelihood.exposure @ weights[:, n : n + 1], BackgroundCounts(total, error)
    )


def _measured(
    point: SedPoint, alone: SourceLikelihood, flux: float, criteria: Criteria
) -> SedPoint:
    ts = alone.fitted_flux(np.ones(1))[0]
    if ts < _LEAST_TS:
        return replace(point, ts=ts, flux_ul=upper_limit(alone, np.ones(1), criteria.cl))
    fit = ProfileFit(
        lambda _: alone.folded(np.ones(1)), alone.background, (), flux * alone.exposure[0]
    )
    best = fit.maximum(np.log([flux]))
    covariance = fit.covariance(best.values)
    interval = fit.interval(best, 0, covariance)
    return replace(
        point, ts=ts, flux=Measurement.of(best.values[0], covariance[0, 0] ** 0.5, interval, True)
    )
