"""Fitting the LLE background's rate to off-source events, by unbinned Poisson likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from gtbkg.errors import ModelError
from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.lle.prior import coefficient_prior, spectrum_prior
from gtbkg.lle.rate_model import RateModel
from gtbkg.lle.terms import ORDERS
from gtbkg.utils.arrays import Array

# The fit ends when the slope of ln L, per standard error, is under this.
_CONVERGED = 0.05


@dataclass(frozen=True, eq=False)
class RateFit:
    """The most probable `values` of a `RateModel`, given the events in `gti`, and their covariance.

    `gradient` and `curvature` are the first and minus the second derivative there of ln L alone.
    """

    gti: Gti
    events: int
    values: Array
    covariance: Array
    gradient: Array
    curvature: Array

    def with_prior(self, mean: Array, precision: Array) -> tuple[float, Array, Array]:
        """Return ln evidence, up to a constant, and the values and covariance under another prior.

        This is Laplace's approximation, in which ln L is quadratic about this fit.
        """
        offset, total = self.values - mean, self.curvature + precision
        covariance = np.linalg.inv(total)
        slope = self.gradient - precision @ offset
        volume = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(total)[1]
        evidence = (slope @ covariance @ slope - offset @ precision @ offset + volume) / 2
        return float(evidence), self.values + covariance @ slope, covariance


def prior_of(model: RateModel, widths: Mapping[str, float]) -> tuple[Array, Array]:
    """Return the prior's mean and its inverse covariance for all of a model's values."""
    spectrum, covariance = spectrum_prior(model.bins)
    means, sigmas = coefficient_prior(model.names, widths)
    precision = np.diag(np.append(np.zeros_like(spectrum), sigmas**-2))
    precision[: len(spectrum), : len(spectrum)] = np.linalg.inv(covariance)
    return np.append(spectrum, means), precision


def fit_rate(
    model: RateModel, gti: Gti, widths: Mapping[str, float], start: Array | None = None
) -> RateFit:
    """Return the fit to the events in `gti`, under a prior of these widths.

    ln L is the sum of ln rate over the events, less the predicted counts. The rate is log-linear
    in the values, so there is one maximum, which is found from any `start`.
    """
    mean, precision = prior_of(model, widths)
    livetime = model.livetimes(Bins.from_edges(np.array(model.gti.span)), gti)[0][model.node, None]
    is_used, count = gti.contains(model.events.time), len(model.bins)
    bins = model.event_bins[is_used]
    by_coefficient = model.polynomials[bins].T @ model.event_functions[is_used]
    observed = np.append(np.bincount(bins, minlength=count), by_coefficient)

    def counts_for(values: Array) -> Array:
        return model.point_rates(values) * livetime

    if start is None:
        start = mean.copy()
        start[:count] += np.log((observed[:count] + 1) / (counts_for(mean).sum(axis=0) + 1))
    # The minimiser's unit steps are along the axes of the errors at the start.
    curvature = _curvature(model, counts_for(start))
    axes = np.linalg.cholesky(np.linalg.inv(curvature + precision))

    def cost(steps: Array) -> tuple[float, Array]:
        values = start + axes @ steps
        counts, pull = counts_for(values), precision @ (values - mean)
        value = counts.sum() - observed @ values + (values - mean) @ pull / 2
        return value, (_slopes(model, counts) - observed + pull) @ axes

    with np.errstate(over="ignore", invalid="ignore"):
        found = minimize(
            cost, 0 * start, jac=True, method="BFGS", options={"gtol": _CONVERGED, "norm": 2}
        )
    if not found.success:
        raise ModelError(
            "evfile: the LLE background's fit does not converge. Check that scfile is this burst's, "
            "and give the burst's whole emission as exclude."
        )
    values = start + axes @ found.x
    counts = counts_for(values)
    curvature = _curvature(model, counts)
    gradient = observed - _slopes(model, counts)
    return RateFit(
        gti, len(bins), values, np.linalg.inv(curvature + precision), gradient, curvature
    )


def _slopes(model: RateModel, counts: Array) -> Array:
    """The derivatives, by the values, of the sum of `counts` (points, bins)."""
    return np.append(counts.sum(axis=0), model.polynomials.T @ (counts.T @ model.functions))


def _curvature(model: RateModel, counts: Array) -> Array:
    """The second derivatives of that sum."""
    has_counts = counts.any(axis=1)
    polynomials, functions, counts = (
        model.polynomials,
        model.functions[has_counts],
        counts[has_counts],
    )
    totals = counts.sum(axis=0)
    mixed = (polynomials[:, :, None] * (counts.T @ functions)[:, None]).reshape(len(totals), -1)
    first, second = np.tril_indices(ORDERS)
    weights = (polynomials[:, first] * polynomials[:, second]).T @ counts.T
    blocks = np.empty((ORDERS, len(model.names), ORDERS, len(model.names)))
    for k, m, weight in zip(first, second, weights, strict=True):
        blocks[k, :, m] = blocks[m, :, k] = (functions.T * weight) @ functions
    square = blocks.reshape(mixed.shape[1], -1)
    return np.block([[np.diag(totals), mixed], [mixed.T, square]])
