"""Bayesian upper limits, with a flat prior on a source's counts (Helene 1983).

With no events, the limit at 95% is 3.0 counts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache

import numpy as np

from gtbkg.stats.likelihood import SourceLikelihood
from gtbkg.utils.arrays import Array, linear_weights

# A posterior is followed until it is this far below its peak, in ln.
_DEPTH = 14.0
# The likelihood is interpolated to the middles of these steps along that range.
_FINE = np.linspace(0, 1, 161)


@dataclass(frozen=True, eq=False)
class CountsPosterior:
    """The posteriors of the counts of several sources, such as those at a map's positions.

    Attributes
    ----------
    counts, cumulative : array (source, node)
        The probability that the true counts are below each of these.
    log_evidence : array (source,)
        ln ∫ Λ dN, where Λ is the likelihood over that of no source.
    """

    counts: Array
    cumulative: Array
    log_evidence: Array

    @classmethod
    def of(cls, profile: Callable[[Array], Array], best: Array, nodes: int) -> CountsPosterior:
        """Integrate a `profile`, which maps counts (source,) to ln L and peaks at the counts `best`.

        It is evaluated at so many `nodes`. With 24, a limit is right to 0.2%.
        """
        lowest = profile(best) - _DEPTH
        reach = _DEPTH + np.sqrt(2 * _DEPTH * best)
        while (is_short := profile(best + reach) > lowest).any():
            reach[is_short] *= 1.5
        # In the root of the counts, the likelihood is nearly Gaussian.
        low = np.sqrt(np.maximum(best - reach, 0))[:, None]
        width = np.sqrt(best + reach)[:, None] - low
        values = np.transpose(
            [profile(counts) for counts in (low + width * np.linspace(0, 1, nodes)).T ** 2]
        )
        peak = values.max(axis=1)
        counts = (low + width * _FINE) ** 2
        density = np.exp((values - peak[:, None]) @ _to_fine_middles(nodes))
        running = np.cumsum(np.pad(density * np.diff(counts), [(0, 0), (1, 0)]), axis=1)
        log_evidence = peak - profile(0 * best) + np.log(running[:, -1])
        return cls(counts, running / running[:, -1:], log_evidence)

    @classmethod
    def joined(cls, parts: list[CountsPosterior]) -> CountsPosterior:
        """Return the posteriors of all these sources, one after another."""
        return cls(
            *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls))
        )

    def limit(self, confidence: float) -> Array:
        """Return each source's upper limit, in counts."""
        return _interpolated(np.full(len(self.counts), confidence), self.cumulative, self.counts)

    def below(self, counts: Array) -> Array:
        """Return the probability that each source has fewer than its `counts` (source,)."""
        return _interpolated(counts, self.counts, self.cumulative)


def upper_limit(likelihood: SourceLikelihood, weights: Array, confidence: float) -> float:
    """Return the upper limit on the flux (cm⁻² s⁻¹) of a source with these spectral `weights`."""
    per_count = likelihood.per_count(weights)
    background = likelihood.background

    def profile(counts: Array) -> Array:
        return background.profiled(counts[:, None] * per_count, counts, tolerance=1e-3)[0]

    posterior = CountsPosterior.of(profile, background.maximised(per_count)[0], 48)
    return float(posterior.limit(confidence)[0] / (likelihood.exposure @ weights))


@cache
def _to_fine_middles(nodes: int) -> Array:
    return linear_weights((_FINE[1:] + _FINE[:-1]) / 2, np.linspace(0, 1, nodes)).T


def _interpolated(x: Array, nodes: Array, values: Array) -> Array:
    """np.interp along each row."""
    rows = np.arange(len(nodes))
    below = np.clip((nodes < x[:, None]).sum(axis=1) - 1, 0, nodes.shape[1] - 2)
    width = nodes[rows, below + 1] - nodes[rows, below]
    along = np.clip((x - nodes[rows, below]) / np.maximum(width, 1e-300), 0, 1)
    return values[rows, below] * (1 - along) + values[rows, below + 1] * along
