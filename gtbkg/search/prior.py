"""Where a source may be: the prior on its position, and integrals over that prior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gtbkg.response.tabulated import SearchEvents
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import offset_by
from gtbkg.utils.arrays import Array, chunks, ratio

_GOLDEN_ANGLE = 137.50776405
_MOST_SAMPLES = 300_000


class Prior(Protocol):
    """A probability distribution on the sky, which sums to 1."""

    def density(self, directions: Array) -> Array:
        """Return the probability per steradian at J2000 unit vectors."""

    def sample(self, count: int) -> Array:
        """Return so many evenly spread unit vectors, each for an equal share of the probability."""


@dataclass(frozen=True)
class ErrorCircle:
    """A Gaussian of `sigma` degrees in each coordinate, cut off at the edge of the `circle`."""

    circle: Circle
    sigma: float

    def density(self, directions: Array) -> Array:
        """Return the probability per steradian at J2000 unit vectors."""
        drop = ((directions - self.circle.centre) ** 2).sum(axis=-1) / 2 / self._variance
        peak = 1 / (2 * np.pi * self._variance * -np.expm1(-self._last_drop))
        return np.where(drop <= self._last_drop, peak * np.exp(-drop), 0)

    def sample(self, count: int) -> Array:
        """Return so many unit vectors along a spiral, each for an equal share of the probability."""
        rank = np.arange(count) + 0.5
        drop = -np.log1p(rank / count * np.expm1(-self._last_drop))
        distance = 2 * np.degrees(np.arcsin(np.sqrt(drop * self._variance / 2)))
        return offset_by(self.circle.centre, distance, _GOLDEN_ANGLE * rank)

    @property
    def _variance(self) -> float:
        return float(np.radians(self.sigma) ** 2)

    @property
    def _last_drop(self) -> float:
        return float(2 * np.sin(np.radians(self.circle.radius) / 2) ** 2 / self._variance)


@dataclass(frozen=True, eq=False)
class Region:
    """The part of a `prior` that a field covers. Each of its `points` stands for 1 / `drawn` of it."""

    prior: Prior
    points: Array
    drawn: int

    @classmethod
    def of(cls, prior: Prior, field: SearchEvents, count: int) -> Region:
        """Take about `count` points, or fewer if the field holds next to none of the prior."""
        share = field.covers(prior.sample(4000)).mean()
        drawn = int(count / max(share, count / _MOST_SAMPLES))
        points = prior.sample(drawn)
        return cls(prior, points[field.covers(points)], drawn)

    @property
    def area(self) -> float:
        """Roughly its solid angle, in steradians."""
        return float(ratio(1 / self.drawn, self.prior.density(self.points)).sum())

    def quadrature(
        self, points: Array, centres: Array, widths: Array, reach: Array, count: int
    ) -> tuple[Array, Array]:
        """Return positions and their prior probabilities, for integrals with peaks at `centres`.

        To `points`, which are the region's own or those within the reach, each centre adds a spiral
        of `count`. Their density falls as 1 / (width² + distance²) out to `reach` degrees. A
        position's weight is the prior's density over that of all the points (the balance heuristic
        of Veach & Guibas 1995), so the prior and the peaks may each be the narrower.
        """
        core, last = np.radians(widths)[:, None] ** 2, np.radians(reach)[:, None] ** 2
        span, rank = np.log1p(last / core), np.arange(count) + 0.5
        distance = 2 * np.degrees(np.arcsin(np.sqrt(core * np.expm1(span * rank / count)) / 2))
        spirals = offset_by(centres[:, None], distance, _GOLDEN_ANGLE * rank)
        positions = np.vstack([points, spirals.reshape(-1, 3)])
        prior = self.prior.density(positions)
        positions, prior = positions[prior > 0], prior[prior > 0]
        sampled = self.drawn * prior
        for block in chunks(len(centres), 200_000 // max(len(positions), 1)):
            squared = np.maximum(2 - 2 * centres[block] @ positions.T, 0)
            density = count / (np.pi * span[block] * (core[block] + squared))
            sampled += (density * (squared <= last[block])).sum(axis=0)
        return positions, prior / sampled
