"""The off-source events against the model, before and after it is adjusted."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gtbkg.model.components import Model
from gtbkg.model.event_rates import EventPoints
from gtbkg.utils.arrays import Array, ratio, weighted_quantiles

TIME, ENERGY = "MET", "energy (MeV)"
# A bin holds at least about this many events.
_PER_BIN, _MOST_BINS = 40, 20
# A profile fits badly beyond this many sigmas, once each bin is allowed this fraction.
_SIGMAS, _TOLERANCE = 4.0, 0.03


@dataclass(frozen=True, eq=False)
class Profile:
    """The off-source counts in bins of one quantity: `seen`, and predicted `before` and `after` the fit."""

    name: str
    edges: Array
    seen: Array
    before: Array
    after: Array

    @property
    def scatter(self) -> float:
        """The rms fraction by which the bins miss beyond Poisson, or 0 if they fit within 4 sigma."""
        from scipy.special import chdtrc, ndtr

        miss = (self.seen - self.after) ** 2
        chi_squared = ratio(miss, self.after + (_TOLERANCE * self.after) ** 2).sum()
        if chdtrc(len(miss), chi_squared) > ndtr(-_SIGMAS):
            return 0.0
        return float(np.sqrt((miss - self.after).sum() / np.square(self.after).sum()))

    def describe_worst(self) -> str:
        """Return a phrase that gives the range and the counts of the bin that fits worst."""
        n = np.argmax(ratio((self.seen - self.after) ** 2, self.after))
        low, high = (f"{x:.0f}" if x > 1e4 else f"{x:.4g}" for x in self.edges[n : n + 2])
        return (
            f"{self.name} from {low} to {high}, where {self.seen[n]} events were seen and "
            f"{self.after[n]:.1f} predicted"
        )


@dataclass(frozen=True, eq=False)
class Residuals:
    """A fit's `profiles`, and its Pearson χ² and degrees of `freedom` in time × energy × zenith angle."""

    profiles: list[Profile]
    chi_squared: float
    freedom: int

    @classmethod
    def of(
        cls,
        model: Model,
        events: EventPoints,
        expected: EventPoints,
        weights: tuple[Array, Array],
        fitted: float,
    ) -> Residuals:
        """Return the residuals of `events` against the model's Monte Carlo events `expected`.

        `weights` are those events' counts before and after the fit. `fitted` is the effective number
        of fitted parameters.
        """
        seen, usual, after = _quantities(events), _quantities(expected), weights[1]

        def binned(name: str, count: int) -> tuple[Array, ...]:
            edges = weighted_quantiles(usual[name], np.abs(after), count)
            if name == ENERGY:
                # The expected events follow the spectrum only from one model bin to the next.
                own = model.energy_edges
                inner = np.unique(own[np.abs(np.log(edges[1:-1, None] / own)).argmin(axis=1)])
                inner = inner[(inner > 1.01 * edges[0]) & (inner < edges[-1] / 1.01)]
                edges = np.concatenate([edges[:1], inner, edges[-1:]])
            return edges, *(np.searchsorted(edges[1:-1], x[name]) for x in (seen, usual))

        profiles = []
        for name in seen:
            edges, own, theirs = binned(name, int(np.clip(len(events) // _PER_BIN, 2, _MOST_BINS)))
            predicted = (np.bincount(theirs, w, len(edges) - 1) for w in weights)
            profiles.append(
                Profile(name, edges, np.bincount(own, None, len(edges) - 1), *predicted)
            )

        few = int(np.clip((len(events) / _PER_BIN) ** (1 / 3), 1, 3))
        sizes = int(np.clip(len(events) // (20 * few**2), 2, 12)), few, few
        own = theirs = np.zeros(1, int)
        for name, size in zip(seen, sizes, strict=False):
            _, mine, others = binned(name, size)
            own, theirs = own * size + mine, theirs * size + others
        mean, noise = (np.bincount(theirs, w, math.prod(sizes)) for w in (after, after**2))
        miss = np.bincount(own, minlength=len(mean)) - mean
        used = mean > 3
        # A sum over the expected events has an error too, about half that of a random one.
        chi_squared = float(np.sum(miss[used] ** 2 / (mean + noise / 4)[used]))
        return cls(profiles, chi_squared, max(round(used.sum() - fitted), 1))

    @property
    def p_value(self) -> float:
        """The probability of a larger `chi_squared` if the adjusted model is right."""
        from scipy.special import chdtrc

        return float(chdtrc(self.freedom, self.chi_squared))


def _quantities(points: EventPoints) -> dict[str, Array]:
    zenith, theta = (
        np.degrees(np.arccos(np.clip(x, -1, 1))) for x in (points.up, points.cos_theta)
    )
    return {
        TIME: points.time,
        ENERGY: points.energy,
        "zenith angle": zenith,
        "McIlwain L": points.mcilwain_l,
        "theta": theta,
    }
