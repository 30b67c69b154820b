"""The background's counts round any position, which an upper limit needs in order to fit its norm."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from gtbkg.selection.known_sources import CONFUSION_RADIUS
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array, ratio

# The variable sources that are followed near a position.
_MOST_SOURCES = 12


@dataclass(frozen=True, eq=False)
class BackgroundMap:
    """The background as points, at METs and unit vectors, that each stand for some `counts`.

    `source` numbers the known source that gave each. Those sources have a fractional `scatter` in
    their flux, and unit vectors `places`. Any other number stands for what does not vary.
    """

    time: Array
    directions: Array
    counts: Array
    source: Array
    scatter: Array = field(default_factory=lambda: np.zeros(0))
    places: Array = field(default_factory=lambda: np.zeros((0, 3)))

    def during(self, start: float, stop: float) -> BackgroundMap:
        """Return the points from one MET to another."""
        kept = (self.time >= start) & (self.time < stop)
        names = ("time", "directions", "counts", "source")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def changed(
        self, sources: list, time: Array, directions: Array, counts: Array
    ) -> BackgroundMap:
        """Return the map without the points of these known sources, and with new ones that do not vary."""
        kept = ~np.isin(self.source, sources)
        return replace(
            self,
            time=np.append(self.time[kept], time),
            directions=np.vstack([self.directions[kept], directions]),
            counts=np.append(self.counts[kept], counts),
            source=np.append(self.source[kept], np.full(len(time), -1)),
        )

    def within(self, positions: Array, radius: float) -> tuple[Array, Array]:
        """Return the counts within `radius` degrees of each of some positions that lie together.

        The second array is their fractional error from the sources' scatter. A source at the
        position adds none, since its change is what is being measured.
        """
        reach = radius + separation(positions, positions[0]).max()
        near = np.array(self._tree.query_ball_point(positions[0], np.radians(reach)), np.intp)
        counts, source = self.counts[near], self.source[near]
        is_known = (source >= 0) & (source < len(self.scatter))
        shifts = np.bincount(source[is_known], counts[is_known], len(self.scatter)) * self.scatter
        chosen = np.flatnonzero(shifts)
        chosen = chosen[np.argsort(-shifts[chosen])[:_MOST_SOURCES]]
        by_source = counts[:, None] * (source[:, None] == chosen) * self.scatter[chosen]
        inside = positions @ self.directions[near].T > np.cos(np.radians(radius))
        sums = inside @ np.column_stack([counts, by_source])
        is_apart = positions @ self.places[chosen].T < np.cos(np.radians(CONFUSION_RADIUS))
        return sums[:, 0], ratio(np.linalg.norm(sums[:, 1:] * is_apart, axis=1), sums[:, 0])

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.directions, balanced_tree=False)
