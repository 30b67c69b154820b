"""Upper limits on a source's flux: at each of many positions, and for one anywhere in a region."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from gtbkg.dataset.background_map import BackgroundMap
from gtbkg.response.interface import LEAST_EXPOSURE, per_count
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.prior import Prior, Region
from gtbkg.stats.likelihood import BackgroundCounts
from gtbkg.stats.upper_limits import CountsPosterior
from gtbkg.utils.arrays import Array, ratio

# The plane of the response table that has the limits' photon index.
_PLANE = slice(-1, None)
# The fits' last step may be this long, in the norm or in Poisson errors, since ln L allows for it.
_TOLERANCE = 0.03
# A region's integral has a point in each so many steradians, within these numbers, and a spiral
# round each of its sharpest events.
_SPACING, _POINTS, _MOST_PEAKS, _SPIRAL = np.radians(1.2) ** 2, (1000, 20_000), 2000, 12


class RegionLimit(NamedTuple):
    """A `flux` (cm⁻² s⁻¹) for the `share` of a prior that was in view. It is NaN if that is none."""

    flux: float
    share: float


def flux_limits(
    field: SearchEvents, background: BackgroundMap, positions: Array, level: float
) -> Array:
    """Return the limit in photons cm⁻² s⁻¹ at each unit vector, for the whole time; NaN without exposure.

    It is Bayesian, with a flat prior on the flux (Helene 1983), at the confidence `level`. The
    background's norm within the exposure's reach is profiled, as in any fit.
    """
    limits = np.zeros(len(positions))
    for rows, posterior, exposure in _posteriors(field, background, positions):
        limits[rows] = posterior.limit(level) / exposure
    return limits


def region_limit(
    field: SearchEvents, background: BackgroundMap, prior: Prior, level: float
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
    parts = list(_posteriors(field, background, positions[seen]))
    rows, exposure = (np.concatenate([part[n] for part in parts]) for n in (0, 2))
    posterior = CountsPosterior.joined([part[1] for part in parts])
    usable = np.isfinite(exposure)
    if not usable.any():
        return RegionLimit(np.nan, 0.0)
    evidence = posterior.log_evidence[usable]
    weights = weights[seen][rows[usable]] * np.exp(evidence - evidence.max())

    def surplus(log_flux: float) -> float:
        return (
            posterior.below(np.exp(log_flux) * exposure)[usable] @ weights / weights.sum() - level
        )

    lowest = np.nanmin(posterior.counts[:, 1] / exposure) / 1e3
    highest = np.nanmax(posterior.counts[:, -1] / exposure)
    log_limit = brentq(surplus, np.log(lowest), np.log(highest), xtol=1e-6)
    in_view = np.isfinite(field.exposure.first_in_view(region.points))
    return RegionLimit(float(np.exp(log_limit)), float(in_view.sum() / region.drawn))


def _posteriors(
    field: SearchEvents, background: BackgroundMap, positions: Array
) -> Iterator[tuple[Array, CountsPosterior, Array]]:
    """Blocks of the positions' rows, with their posteriors and their exposures (cm² s, or NaN)."""
    exposures = field.exposure.between(positions, -np.inf, np.inf, _PLANE)[0]
    reach = field.exposure.reach
    for rows, events in field.neighbourhoods(positions):
        exposure = exposures[rows]
        ratios = per_count(field.signal_to_background(positions[rows], events, _PLANE)[0], exposure)
        is_outside = positions[rows] @ field.measured[events].T < np.cos(np.radians(reach))
        weight = field.weight[events]
        predicted, error = background.within(positions[rows], reach)
        around = BackgroundCounts(
            predicted, np.hypot(field.error, error), weight, is_outside @ weight
        )
        exposure = np.where(exposure > LEAST_EXPOSURE, exposure, np.nan)
        if field.freed is not None:
            exposure /= _widening(ratios, field.freed[events] * ~is_outside, weight)
        yield rows, _posterior(ratios, around), exposure


def _widening(ratios: Array, freed: Array, weight: Array) -> Array:
    """The factor on each position's limit for the freedom of the fitted sources beside it.

    It is 1 / sqrt(1 - ρ²), where ρ is the correlation of their counts with the new source's. On a fitted
    source, that lets the new one have all of its photons. `freed` is their share of each event's rate.
    """
    own = ratios.astype(float) ** 2 @ weight
    # Where the new source's PSF meets few events, the lack of them fixes its counts.
    own += np.maximum(1 - ratios @ weight - 2 * np.sqrt(own), 0) ** 2
    squared = ratio(((ratios * freed) @ weight) ** 2, own * (freed**2 @ weight))
    return np.minimum(np.maximum(1 - squared, 1e-6) ** -0.5, np.sqrt(1 + freed @ weight / 4))


def _posterior(ratios: Array, background: BackgroundCounts) -> CountsPosterior:
    best, _, rate = background.maximised(ratios, _TOLERANCE)

    def profile(counts: Array) -> Array:
        nonlocal rate
        signal = counts.astype(np.float32)[:, None] * ratios
        value, rate = background.profiled(signal, counts, rate, _TOLERANCE)
        return value

    return CountsPosterior.of(profile, best.astype(float), 24)
