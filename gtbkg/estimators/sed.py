"""The spectral energy distribution: a source's flux, or a limit on it, in bins of energy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import nan

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult
from gtbkg.estimators.intervals import IntervalFit
from gtbkg.lat.bins import Bins
from gtbkg.sources.shapes import ERG_PER_MEV, PowerLaw
from gtbkg.stats.field_background import FieldBackground
from gtbkg.stats.likelihood import SourceLikelihood
from gtbkg.stats.measurement import Measurement
from gtbkg.stats.profile_fit import ProfileFit
from gtbkg.stats.upper_limits import upper_limit
from gtbkg.utils.arrays import Array, ratio

# Below this TS, which is 2 sigma, a point is an upper limit.
_LEAST_TS = 4.0
# Within a bin the spectrum is a power law with the fit's local index, kept within these.
_LOCAL_INDICES = -1.0, 5.0


@dataclass(frozen=True)
class SedPoint:
    """The photon flux (cm⁻² s⁻¹) from `e_min` to `e_max` (MeV), or else its upper limit.

    `to_e2dnde` turns that flux into E² dN/dE, in erg cm⁻² s⁻¹, at the bin's logarithmic centre. Of the
    `nobs` events in the bin, `nphot` are fitted as the source's.
    """

    e_min: float
    e_max: float
    to_e2dnde: float
    nobs: int
    nphot: float = 0.0
    ts: float = 0.0
    flux: Measurement = Measurement()
    flux_ul: float = nan


def sed_points(
    dataset: Dataset, position: Array, found: IntervalFit, asked: Bins, criteria: Criteria
) -> list[SedPoint]:
    """Return a point for each of some separate bins (MeV) within the band, for a source at a unit vector.

    Each point is measured by the events whose measured energy is in its bin, so no two share a photon.
    Its spectrum is a power law that runs on beyond the bin, since energy dispersion carries photons in.
    """
    grid, likelihood = dataset.power_law, found.likelihood
    # The rest of the band is fitted too, in bins of its own.
    edges = np.unique([*grid.band, *asked.low, *asked.high])
    bins = Bins.from_edges(edges)
    by_bin = dataset.during(*found.span).exposure_by_channel(position, bins)
    exposures = likelihood.exposure[:, None] * ratio(by_bin, by_bin.sum(axis=1, keepdims=True))
    bin_of_event = np.searchsorted(edges[1:-1], dataset.photons.points.energy[found.rows])
    points, parts = [], {}
    for n, index in enumerate(_local_indices(found.fit, edges, criteria)):
        own = PowerLaw(grid.bins, bins[n : n + 1].span)
        weights = own.with_index(index)
        centre = bins.log_centre[n]
        density = own.density(np.array([centre]), np.array([[index]]))[0, 0]
        to_e2dnde = ERG_PER_MEV * centre**2 * density
        points.append(SedPoint(edges[n], edges[n + 1], to_e2dnde, int(np.sum(bin_of_event == n))))
        if (exposure := exposures[:, n] @ weights) > 1e-3:
            parts[n] = likelihood.folded(weights)[0][0] * (bin_of_event == n), exposure
    for n, (signal, exposure) in parts.items():
        others = [other / its_exposure for k, (other, its_exposure) in parts.items() if k != n]
        background = FieldBackground.of(
            likelihood.background, np.reshape(others, (len(others), len(signal)))
        )
        alone = SourceLikelihood(signal[:, None], np.array([exposure]), background)
        points[n] = _measured(points[n], alone, criteria)
    return [points[n] for n in np.searchsorted(edges, np.sort(asked.low))]


def _local_indices(fit: FitResult, edges: Array, criteria: Criteria) -> Array:
    if not fit.spectrum:
        return np.full(len(edges) - 1, criteria.ulindex)
    logs = fit.spectrum.shape.log_shape(edges[:, None], fit.spectrum.values[None, 1:])[:, 0]
    return np.clip(-np.diff(logs) / np.diff(np.log(edges)), *_LOCAL_INDICES)


def _measured(point: SedPoint, alone: SourceLikelihood, criteria: Criteria) -> SedPoint:
    ts, flux = alone.fitted_flux(np.ones(1))
    point = replace(point, nphot=float(flux * alone.exposure[0]))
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
