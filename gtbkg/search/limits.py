"""Upper limits on a source's flux: at each of many positions, and for one anywhere in a region."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from gtbkg.dataset.background_map import BackgroundMap
from gtbkg.estimators.bayes_factor import LEAST_EXPOSURE, fitted_counts, per_count
from gtbkg.response.tabulated import Field
from gtbkg.search.prior import Prior, Region
from gtbkg.utils.arrays import Array, linear_weights

# The plane of the response table that has the limits' photon index.
_PLANE = slice(-1, None)
# A posterior is followed until it is this far below its peak, in ln.
_DEPTH = 12.0
# The likelihood is evaluated at _NODES along that range, and interpolated to the middles of _FINE.
_NODES, _FINE = np.linspace(0, 1, 24), np.linspace(0, 1, 97)
# A region's integral has a point in each so many steradians, within these numbers, and a spiral
# round each of its sharpest events.
_SPACING, _POINTS, _MOST_PEAKS, _SPIRAL = np.radians(1.2) ** 2, (1000, 20_000), 2000, 12


class RegionLimit(NamedTuple):
    """A `flux` (cm⁻² s⁻¹) for the `share` of a prior that was in view. It is NaN if that is none."""

    flux: float
    share: float


@dataclass(frozen=True, eq=False)
class _Posteriors:
    """Each position's posterior: its `cumulative` probability at `flux`, both (position, node).

    `log_evidence` is ln ∫ Λ dN, for a flat prior on the source's counts N.
    """

    flux: Array
    cumulative: Array
    log_evidence: Array

    def below(self, flux: float) -> Array:
        return _interpolated(flux, self.flux, self.cumulative)


def flux_limits(field: Field, background: BackgroundMap, positions: Array, level: float) -> Array:
    """Return the limit in photons cm⁻² s⁻¹ at each unit vector, for the whole time; NaN without exposure.

    It is Bayesian, with a flat prior on the flux (Helene 1983), at the confidence `level`. The
    background's norm within the exposure's reach is profiled, as in `stats/likelihood.py`.
    """
    posteriors = _posteriors(field, background, positions)
    return _interpolated(level, posteriors.cumulative, posteriors.flux)


def region_limit(
    field: Field, background: BackgroundMap, prior: Prior, level: float
) -> RegionLimit:
    """Return the limit on a source anywhere in the observed part of a prior.

    The posterior of the flux is summed over positions, each weighted by its prior probability and by
    its evidence, so an excess raises the limit as far as it is likely to be the source. The prior is
    flat in the source's counts. With no events, the limit is then the flux at which a source drawn
    from the prior would have given one with the probability `level`.
    """
    region = Region.of(prior, field, _POINTS[0])
    if (wanted := int(region.area / _SPACING)) > _POINTS[0]:
        region = Region.of(prior, field, min(wanted, _POINTS[1]))
    if not len(region.points):
        return RegionLimit(np.nan, 0.0)
    # A hard photon's peak is narrower than the spacing of the region's points, so it gets its own.
    density, widths = prior.density(field.directions), field.widths
    is_sharp = (density > 0) & (region.drawn * density * np.radians(widths) ** 2 < 0.5)
    sharp = np.flatnonzero(is_sharp & (widths < 1.5))
    sharp = sharp[np.argsort(widths[sharp], kind="stable")[:_MOST_PEAKS]]
    spirals = field.directions[sharp], widths[sharp], 4 * widths[sharp]
    positions, weights = region.quadrature(region.points, *spirals, _SPIRAL)
    seen = np.isfinite(field.exposure.first_in_view(positions))
    if not seen.any():
        return RegionLimit(np.nan, 0.0)
    posteriors = _posteriors(field, background, positions[seen])
    usable = np.isfinite(posteriors.flux[:, 0])
    if not usable.any():
        return RegionLimit(np.nan, 0.0)
    evidence = posteriors.log_evidence[usable]
    weights = weights[seen][usable] * np.exp(evidence - evidence.max())

    def surplus(log_flux: float) -> float:
        return posteriors.below(np.exp(log_flux))[usable] @ weights / weights.sum() - level

    lowest = np.nanmin(posteriors.flux[:, 1]) / 1e3
    log_limit = brentq(surplus, np.log(lowest), np.log(np.nanmax(posteriors.flux)), xtol=1e-6)
    in_view = np.isfinite(field.exposure.first_in_view(region.points))
    return RegionLimit(float(np.exp(log_limit)), float(in_view.sum() / region.drawn))


def _posteriors(field: Field, background: BackgroundMap, positions: Array) -> _Posteriors:
    exposure = field.exposure.between(positions, -np.inf, np.inf, _PLANE)[0]
    roots, values = np.zeros((len(positions), 2)), np.zeros((len(positions), len(_NODES)))
    reach = field.exposure.reach
    for rows, events in field.neighbourhoods(positions):
        ratios = field.signal_to_background(positions[rows], events, _PLANE)[0]
        inside = positions[rows] @ field.measured[events].T >= np.cos(np.radians(reach))
        weight, (predicted, error) = field.weight[events], background.within(positions[rows], reach)
        likelihood = _Likelihood(
            per_count(ratios, exposure[rows]),
            weight,
            ~inside @ weight,
            predicted,
            max(field.error, 1e-4) ** 2 + error**2,
        )
        roots[rows], values[rows] = likelihood.profiles()
    counts = (roots[:, :1] + np.diff(roots) * _FINE) ** 2
    peak = values.max(axis=1, keepdims=True)
    density = np.exp((values - peak) @ linear_weights((_FINE[1:] + _FINE[:-1]) / 2, _NODES).T)
    running = np.cumsum(np.pad(density * np.diff(counts), [(0, 0), (1, 0)]), axis=1)
    flux = counts / np.where(exposure > LEAST_EXPOSURE, exposure, np.nan)[:, None]
    return _Posteriors(flux, running / running[:, -1:], peak[:, 0] + np.log(running[:, -1]))


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """`ratios` (position, event) are for one count. So many events lie `outside` each position's reach.

    `predicted` are the background's counts inside it, and `variance` is that of their norm.
    """

    ratios: Array
    weight: Array
    outside: Array
    predicted: Array
    variance: Array

    def profiles(self) -> tuple[Array, Array]:
        """The range of √N that holds each posterior, and ln Λ at _NODES along it."""
        best, norm = np.zeros(len(self.ratios)), np.ones(len(self.ratios))
        null = self._profiled(best, self._profiled(best, norm)[1])[0]
        for _ in range(3):
            best = fitted_counts(self.ratios / norm[:, None].astype(np.float32), self.weight)
            peak, norm = self._profiled(best, norm)
        reach = _DEPTH + np.sqrt(2 * _DEPTH * best)
        while (is_short := self._profiled(best + reach, norm)[0] > peak - _DEPTH).any():
            reach[is_short] *= 1.5
        low, high, values = np.sqrt(np.maximum(best - reach, 0)), np.sqrt(best + reach), []
        for node in _NODES:
            value, norm = self._profiled((low + (high - low) * node) ** 2, norm)
            values.append(value - null)
        return np.column_stack([low, high]), np.transpose(values)

    def _profiled(self, counts: Array, norm: Array) -> tuple[Array, Array]:
        """ln L at the best norm, and that norm, by one of Newton's steps from one that is near it."""
        rates = counts.astype(np.float32)[:, None] * self.ratios
        rates += norm.astype(np.float32)[:, None]
        value = np.log(rates) @ self.weight - self.outside * np.log(norm) - counts
        value = value - norm * self.predicted - (norm - 1) ** 2 / (2 * self.variance)
        slope = np.reciprocal(rates, out=rates) @ self.weight - self.outside / norm
        slope = slope - self.predicted - (norm - 1) / self.variance
        bend = (
            np.square(rates, out=rates) @ self.weight - self.outside / norm**2 + 1 / self.variance
        )
        step = np.maximum(slope / bend, -norm / 2)
        return value + step * (slope - step * bend / 2), norm + step


def _interpolated(x: float, nodes: Array, values: Array) -> Array:
    """np.interp along each row."""
    rows, below = np.arange(len(nodes)), np.clip((nodes < x).sum(axis=1) - 1, 0, nodes.shape[1] - 2)
    low, high = nodes[rows, below], nodes[rows, below + 1]
    along = np.clip((x - low) / np.maximum(high - low, 1e-300), 0, 1)
    return values[rows, below] * (1 - along) + values[rows, below + 1] * along
