"""The steps of Vasileiou (2013) that need only histograms: P_lat, ε_occ and R(L) (§4.2-4.4)."""

import numpy as np

from gtbkg.calibrate.paper.reduction import FOLDED_PHI, INNER_THETA, THETA
from gtbkg.model.coordinates import COS_THETA, MCILWAIN_L, TAN_PHI, instrument_integral
from gtbkg.model.table import Axis, Table
from gtbkg.utils.arrays import Array, ratio

ROCKING = Axis.of_cells(0, 180, 180)
_DEGREE = 5
# The weight, in events, of the starting model in each cell: it matters only in empty ones.
_PRIOR_COUNTS = 1.0


def instrument_pattern(away: Array, start: Table) -> Table:
    """Return P_lat (sr⁻¹): the distribution of isotropic events over the field of view.

    `away` holds the counts of events that face away from the Earth, with shape (energy bin, folded φ,
    θ). Empty cells follow `start`. The table is on (cos θ, tan φ), and integrates to 1.
    """
    cos_edges = np.linspace(0, 1, COS_THETA.size + 1)
    # Equal steps of cos θ are equal solid angles; counts move to them in proportion.
    old_edges = np.cos(np.radians(np.arange(THETA.size + 1) * THETA.step))[::-1]
    below = np.clip((cos_edges[:, None] - old_edges[:-1]) / np.diff(old_edges), 0, 1)
    counts = (away[..., ::-1] @ np.diff(below, axis=0).T).T

    tangents = np.tan(np.radians(FOLDED_PHI.nodes))
    cos, tan = (grid.ravel() for grid in np.meshgrid(COS_THETA.nodes, tangents, indexing="ij"))
    shape = start.at(cos, tan).reshape(counts.shape).astype(float)
    prior = _PRIOR_COUNTS * shape / shape.mean(axis=(0, 1))
    by_slice = Table((COS_THETA, FOLDED_PHI), counts + prior)
    cos, tan = (grid.ravel() for grid in np.meshgrid(COS_THETA.nodes, TAN_PHI.nodes, indexing="ij"))
    values = by_slice.at(cos, np.degrees(np.arctan(tan))).reshape(COS_THETA.size, TAN_PHI.size, -1)
    return Table(
        (COS_THETA, TAN_PHI), values / instrument_integral(Table((COS_THETA, TAN_PHI), values))
    )


def occultation(pattern: Table, zmax: float) -> Table:
    """Return ε_occ against rocking angle: the fraction of P_lat with a zenith angle under `zmax`.

    The zenith is taken to lie at φ = 0.
    """
    theta, phi = np.radians(
        np.meshgrid(Axis.of_cells(0, 90, 180).nodes, Axis.of_cells(0, 180, 120).nodes)
    )
    theta, phi = theta.ravel(), phi.ravel()
    folded = np.tan(np.pi / 4 - np.abs(phi % (np.pi / 2) - np.pi / 4))
    weights = pattern.at(np.cos(theta), folded).astype(float) * np.sin(theta)[:, None]
    rocking = np.radians(ROCKING.nodes)[:, None]
    cos_zenith = np.cos(rocking) * np.cos(theta) + np.sin(rocking) * np.sin(theta) * np.cos(phi)
    return Table(
        (ROCKING,), ratio((cos_zenith > np.cos(np.radians(zmax))) @ weights, weights.sum(axis=0))
    )


def inner_fraction(pattern: Table) -> Array:
    """Return the fraction of P_lat within 50° of the boresight, for each energy bin."""
    phi = np.radians(Axis.of_cells(0, 45, 15).nodes)
    inner = np.cos(np.radians(INNER_THETA))
    cos, tan = np.meshgrid(Axis.of_cells(inner, 1, 100).nodes, np.tan(phi))
    return (
        2
        * np.pi
        * (1 - inner)
        * pattern.at(cos.ravel(), tan.ravel()).mean(axis=0)
        / instrument_integral(pattern)
    )


def measured_rates(counts: Array, livetime: Array, pattern: Table) -> tuple[Array, Array]:
    """Return the whole-sky rate R(L) in Hz and its error, each with shape (L, energy bin).

    `counts` (energy bin, L) are the events with θ < 50°, in `livetime` seconds at each McIlwain L,
    and `pattern` is P_lat. Values of L that were not visited give NaN.
    """
    exposure = livetime[:, None] * inner_fraction(pattern)
    # The error is that of the mean rate: a cell's own would give its downward chances more weight.
    mean = np.maximum(counts.sum(axis=1), 1) / exposure.sum(axis=0)
    typical = np.where(counts.T >= 100, counts.T, mean * exposure)
    return ratio(counts.T, exposure, np.nan), ratio(np.sqrt(typical), exposure, np.nan)


def rate_polynomial(mcilwain_l: Array, rate: Array, error: Array) -> np.polynomial.Polynomial:
    """Return the paper's polynomial fit of R(L), of fifth degree unless the data are too few."""
    seen = np.isfinite(rate)
    events = np.sum((rate[seen] / error[seen]) ** 2)
    degree = int(min(_DEGREE, seen.sum() // 3, events // 50))
    if degree == 0:
        return np.polynomial.Polynomial([np.average(rate[seen], weights=error[seen] ** -2)])
    return np.polynomial.Polynomial.fit(mcilwain_l[seen], rate[seen], degree, w=1 / error[seen])


def rate_table(rates: Array, errors: Array, start: Table) -> Table:
    """Return R(L) in Hz from each energy bin's polynomial, held constant beyond the L that was visited.

    `rates` and `errors` are those of `measured_rates`. A bin without events keeps `start`.
    """
    nodes = MCILWAIN_L.nodes
    values = start.on(MCILWAIN_L).astype(float)
    for k, (rate, error) in enumerate(zip(rates.T, errors.T, strict=True)):
        if np.nansum(rate) > 0:
            visited = nodes[np.isfinite(rate)]
            fitted = rate_polynomial(nodes, rate, error)(np.clip(nodes, visited[0], visited[-1]))
            values[:, k] = np.maximum(fitted, 0.1 * np.nanmean(rate))
    return Table((MCILWAIN_L,), values)
