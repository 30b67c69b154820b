"""One interval's unbinned likelihood, for a flux F, an index and the background's scale η:

ln L = Σ ln(η + F × odds) - η × background - F × exposure - (η - 1)² / 2σ²
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from math import nan

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.burst.power_law import flux_shares, mean_energy
from gtbkg.burst.settings import INDICES, Criteria
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Range

# Less exposure than this (cm² s) to an E⁻² source is none.
_NO_EXPOSURE = 1e-3
_COARSE_STEP, _DIFFERENCE = 0.25, 0.01
# An upper limit's integral ends this far below the likelihood's peak.
_DEPTH = 18.0


class Flag(IntEnum):
    """The values of the FLAG column. A fit sets the first four, and the analysis the others."""

    GOOD, NO_EXPOSURE, FAILED, INDEX_AT_LIMIT, BAD_TIME, OFF_CENTRE = range(6)


@dataclass(frozen=True)
class Fit:
    """A detection has no upper limit, and an upper limit has no flux or index. Those are NaN.

    `exposure` (cm² s) turns the flux, or the limit, into counts.
    """

    ts: float = 0.0
    flux: float = nan
    flux_err: float = nan
    index: float = nan
    index_err: float = nan
    eflux: float = nan
    eflux_err: float = nan
    flux_ul: float = nan
    flag: Flag = Flag.GOOD
    exposure: float = 0.0

    @property
    def is_measured(self) -> bool:
        """Whether it gives a flux or an upper limit."""
        return self.flag not in (Flag.NO_EXPOSURE, Flag.FAILED)

    @property
    def is_detection(self) -> bool:
        return not np.isnan(self.flux)


def photon_index(criteria: Criteria, *fits: Fit) -> float:
    """Return the photon index of the first good detection among `fits`, else `ulindex`."""
    sound = (fit.index for fit in fits if fit.is_detection and fit.flag == Flag.GOOD)
    return next(sound, criteria.ulindex)


def best_counts(odds: Array, counts: Array | None = None, steps: int = 6) -> Array:
    """The N >= 0 that maximises Σ ln(1 + N × odds) - N, for odds with the events last.

    It is Newton's method on the reciprocal of the slope's sum, which is nearly straight.
    """
    counts = np.zeros(odds.shape[:-1], odds.dtype) if counts is None else counts
    for _ in range(steps):
        terms = odds / (1 + counts[..., None] * odds)
        total, squares = terms.sum(axis=-1), np.einsum("...n,...n->...", terms, terms)
        counts = np.maximum(counts + total * (total - 1) / (squares + 1e-30), 0)
    return counts


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`odds` (event, bin) and `exposure` (cm² s) run over `true_energy`. `error` is a fraction."""

    odds: Array
    exposure: Array
    background: float
    error: float
    true_energy: Bins
    band: Range

    def fit(self, criteria: Criteria) -> Fit:
        """It never raises: a failure is flagged."""
        if not self._per_count(np.array([2.0]))[1][0] > _NO_EXPOSURE:
            return Fit(flag=Flag.NO_EXPOSURE)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                index, counts, scale, ts = self.best()
                if not np.isfinite(ts):
                    return Fit(flag=Flag.FAILED)
                if ts < criteria.tsmin or counts == 0:
                    exposure = float(self._per_count(np.array([criteria.ulindex]))[1][0])
                    return Fit(ts, flux_ul=self._upper_limit(criteria), exposure=exposure)
                return self._with_errors(index, counts, scale, ts)
        except (FloatingPointError, np.linalg.LinAlgError):
            return Fit(flag=Flag.FAILED)

    def best(self) -> tuple[float, float, float, float]:
        """The index, the source's counts, η and TS."""
        step = _COARSE_STEP
        indices = np.arange(INDICES.low, INDICES.high + step / 2, step)
        null = self._value(np.zeros((1, len(self.odds))), np.zeros(1))[0][0]
        for _ in range(3):
            counts, scales, values = self._maximised(self._per_count(indices)[0])
            best = int(np.argmax(values))
            found = indices[best], counts[best], scales[best], max(2 * (values[best] - null), 0)
            if counts[best] == 0:
                break
            step /= 8
            indices = np.clip(indices[best] + step * np.arange(-7, 8), *INDICES)
        return tuple(map(float, found))  # type: ignore[return-value]

    def probabilities(self, index: float) -> Array:
        """That each event is the source's, with the flux fitted at this index."""
        odds = self._per_count(np.array([index]))[0]
        counts, scale, _ = self._maximised(odds)
        return counts * odds[0] / (scale + counts * odds[0])

    def _per_count(self, indices: Array) -> tuple[Array, Array]:
        """The odds (index, event) for one source count, and the exposure that gives counts."""
        shares = flux_shares(self.true_energy, self.band, indices)
        exposure = self.exposure @ shares
        return ratio((self.odds @ shares).T, exposure[:, None]), exposure

    @property
    def _variance(self) -> float:
        return max(self.error, 1e-4) ** 2

    def _scale(self, ascribed: Array) -> Array:
        """The best η if so many of the events are background."""
        half = (1 - self.background * self._variance) / 2
        return np.maximum(half + np.sqrt(half**2 + ascribed * self._variance), 1e-6)

    def _value(self, odds: Array, counts: Array, scale: Array | None = None) -> tuple[Array, Array]:
        """ln L, and η, which is fitted unless it is given."""
        source = counts[:, None] * odds
        if scale is None:
            scale = np.ones(len(counts))
            for _ in range(4):
                scale = self._scale((scale[:, None] / (scale[:, None] + source)).sum(axis=1))
        value = np.log(scale[:, None] + source).sum(axis=1) - scale * self.background - counts
        return value - (scale - 1) ** 2 / (2 * self._variance), scale

    def _maximised(self, odds: Array) -> tuple[Array, Array, Array]:
        """For each row of odds: the counts, η and ln L. The two are fitted in turn."""
        counts, scale = np.zeros(len(odds)), np.ones(len(odds))
        for _ in range(60):
            before, counts = counts, best_counts(odds / scale[:, None], counts, 2)
            scale = self._scale((1 / (1 + (counts / scale)[:, None] * odds)).sum(axis=1))
            if np.all(np.abs(counts - before) <= 1e-4 * counts):
                break
        return counts, scale, self._value(odds, counts, scale)[0]

    def _with_errors(self, index: float, counts: float, scale: float, ts: float) -> Fit:
        """From the curvature in the counts, the index and η."""
        indices = index + _DIFFERENCE * np.arange(-1, 2)
        odds, exposure = self._per_count(indices)
        slope, bend = (
            (odds[2] - odds[0]) / (2 * _DIFFERENCE),
            np.diff(odds, 2, 0)[0] / _DIFFERENCE**2,
        )
        rate = scale + counts * odds[1]
        gradients = np.array([odds[1], counts * slope, np.ones(len(rate))]) / rate
        curvature = gradients @ gradients.T + np.diag([0, 0, 1 / self._variance])
        # On a limit the likelihood has no peak in the index, and only the first term means anything.
        is_inside = INDICES.low < index < INDICES.high
        curvature[1, 1] += -counts * np.sum(bend / rate) if is_inside else 1.0
        covariance = np.linalg.inv(curvature)[:2, :2]

        def measured(per_count: Array) -> tuple[float, float]:
            slopes = np.array([1 / counts, np.log(per_count[2] / per_count[0]) / (2 * _DIFFERENCE)])
            value = counts * per_count[1]
            return float(value), float(value * np.sqrt(slopes @ covariance @ slopes))

        flux, eflux = measured(1 / exposure), measured(mean_energy(self.band, indices) / exposure)
        flag = Flag.GOOD if is_inside else Flag.INDEX_AT_LIMIT
        index_error = float(np.sqrt(covariance[1, 1]))
        return Fit(ts, *flux, index, index_error, *eflux, flag=flag, exposure=float(exposure[1]))

    def _upper_limit(self, criteria: Criteria) -> float:
        """Bayesian, with a flat prior on the flux (Helene 1983): 3.0 counts at 95% for no events."""
        odds, exposure = self._per_count(np.array([criteria.ulindex]))
        counts, _, peak = self._maximised(odds)
        probes = counts + _DEPTH * 1.5 ** np.arange(25)
        end = probes[np.argmax(self._value(odds, probes)[0] < peak - _DEPTH)]
        edges = end * np.linspace(0, 1, 201) ** 2
        density = np.exp(self._value(odds, (edges[1:] + edges[:-1]) / 2)[0] - peak)
        running = np.append(0, np.cumsum(density * np.diff(edges)))
        return float(np.interp(criteria.cl * running[-1], running, edges) / exposure[0])
