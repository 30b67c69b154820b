"""The events of a search, and each one's signal-to-background ratio for a source anywhere."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from gtbkg.arrays import Array, chunks
from gtbkg.lat.frames import normalised
from gtbkg.search.exposure import Exposure

# Positions are taken together in cubes of this side (radians), which share their events.
_CELL = 0.2
_PAIRS_AT_ONCE = 40_000
# A position is searched if the file's ROI holds this share of its counts.
_LEAST_IN_ROI = 0.03


@dataclass(frozen=True, eq=False)
class Field:
    """Events in order of `time`, with their unit vectors and their `rows` of the response table.

    `scale` (index, event) turns the table's density into the source's rate over the background's,
    in cm² s. Each event counts `weight` times, which is 1 unless a bright source was thinned.
    `expected` is the number of background events, and `error` its fractional error.
    """

    time: Array
    directions: Array
    rows: Array
    scale: Array
    weight: Array
    exposure: Exposure
    expected: float
    error: float

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, events: Array | slice) -> Field:
        names = ("time", "directions", "rows", "weight")
        kept = {name: getattr(self, name)[events] for name in names}
        return replace(self, scale=self.scale[:, events], **kept)

    def during(self, start: float, stop: float) -> Field:
        """Return the events and the exposure from one MET to another."""
        events = self[slice(*np.searchsorted(self.time, [start, stop]))]
        return replace(events, exposure=self.exposure.during(start, stop))

    def thinned(self, chance: Array) -> Field:
        """Return a sample that holds each event with this chance, weighted to make up for it."""
        running = np.floor(np.cumsum(chance * (chance < 1)) + 0.5)
        kept = (chance >= 1) | (np.diff(running, prepend=0) > 0)
        return replace(self, weight=(self.weight / np.minimum(chance, 1)).astype(np.float32))[kept]

    @property
    def widths(self) -> Array:
        """The σ of the core of each event's PSF, in degrees."""
        return self.exposure.table.widths[self.rows]

    def covers(self, positions: Array) -> Array:
        """Return whether each position is inside the file's ROI, or near enough to be seen in it."""
        return self.exposure.share_in_roi(positions).mean(axis=0) >= _LEAST_IN_ROI

    def signal_to_background(
        self, positions: Array, events: Array, planes: slice, reach: float | None = None
    ) -> Array:
        """Return s / b for sources of 1 photon cm⁻² s⁻¹, with shape (index, position, event).

        It is 0 beyond `reach` degrees, which is the exposure's unless it is given.
        """
        exposure, cosines = self.exposure, positions @ self.directions[events].T
        cos_bins, factors = exposure.angles(positions, self._steps[events], planes)
        cos_bins *= cosines >= np.cos(np.radians(reach or exposure.reach))
        density = exposure.table.at(planes, self.rows[events], cos_bins, cosines)
        density *= factors
        return np.multiply(density, self.scale[planes, None, events], out=density)

    def neighbourhoods(self, positions: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the rows of positions that lie together, and the events within their reach."""
        cubes = np.floor((positions - positions[:1]) / _CELL + 0.5) @ [1, 100, 10_000]
        order = np.argsort(cubes, kind="stable")
        for rows in (
            np.split(order, np.flatnonzero(np.diff(cubes[order])) + 1) if len(order) else ()
        ):
            centre = normalised(positions[rows].sum(axis=0))
            spread = np.linalg.norm(positions[rows] - centre, axis=1).max()
            events = self.near(centre, self.exposure.reach + np.degrees(spread))
            for block in chunks(len(rows), _PAIRS_AT_ONCE // max(len(events), 1)):
                yield rows[block], events

    def near(self, centre: Array, radius: float) -> Array:
        """Return the events within at least `radius` degrees of a direction, in order of time."""
        found = self._tree.query_ball_point(centre, np.radians(radius), return_sorted=True)
        return np.array(found, np.intp)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.directions, balanced_tree=False)

    @cached_property
    def _steps(self) -> Array:
        return self.exposure.steps.at(self.time)
