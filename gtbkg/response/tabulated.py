"""The events of a search, and each one's signal-to-background ratio for a source anywhere."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from gtbkg.lat.bins import Bins
from gtbkg.response.response_table import SEARCHED, cos_theta_bins
from gtbkg.response.tabulated_exposure import Exposure
from gtbkg.sky.frames import dot, normalised
from gtbkg.utils.arrays import Array, chunks, cube_numbers, grouped

# Positions are taken together in cubes of this side (radians), which share their events.
_CELL = 0.2
_PAIRS_AT_ONCE = 40_000
# A position needs memory of its own too, as for so many events.
_FEW_EVENTS = 40
# A position is searched if the file's ROI holds this share of its counts.
_LEAST_IN_ROI = 0.03


@dataclass(frozen=True, eq=False)
class SearchEvents:
    """Events in order of `time`, with their `measured` unit vectors and `rows` of the response table.

    `directions` have the fisheye shift roughly undone, so they are where to look for a source.
    `scale` (index, event) turns the table's density into the source's rate over the background's,
    in cm² s, and `sharpness` is the solid angle of the row's PSF over that of the event's own.
    Each event counts `weight` times, which is 1 unless a bright source was thinned.
    `expected` is the number of background events, and `error` its fractional error. `freed` is the share
    of the background at each event that fitted sources make, if there are any.
    """

    time: Array
    measured: Array
    directions: Array
    rows: Array
    scale: Array
    sharpness: Array
    weight: Array
    exposure: Exposure
    expected: float
    error: float
    freed: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, events: Array | slice) -> SearchEvents:
        names = ("time", "measured", "directions", "rows", "sharpness", "weight")
        kept = {name: getattr(self, name)[events] for name in names}
        freed = None if self.freed is None else self.freed[events]
        return replace(self, scale=self.scale[:, events], freed=freed, **kept)

    def during(self, start: float, stop: float) -> SearchEvents:
        """Return the events and the exposure from one MET to another."""
        events = self[slice(*np.searchsorted(self.time, [start, stop]))]
        return replace(events, exposure=self.exposure.during(start, stop))

    def thinned(self, chance: Array) -> SearchEvents:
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
        exposure, cosines = self.exposure, positions @ self.measured[events].T
        steps, rows, sharpness = self._steps[events], self.rows[events], self.sharpness[events]
        source_z, cos_bins, _, factors = exposure.views(positions, steps, planes)
        cos_bins *= cosines >= np.cos(np.radians(reach or exposure.reach))
        # The chord stands in for the arc, which it is within 1% of out to 28°.
        squared = (2 - 2 * cosines).astype(np.float32)
        # The PSF is centred towards the boresight, by a shift that goes as its solid angle.
        shift = exposure.table.fisheye[rows, cos_bins] / sharpness
        event_z = dot(self.measured[events], exposure.steps.axes[2, steps]).astype(np.float32)
        inwards = event_z - source_z * (1 - squared / 2)
        squared += shift * (shift * (1 - source_z**2) - 2 * inwards)
        density = exposure.table.at(planes, rows, cos_bins, squared * sharpness)
        density *= factors
        return np.multiply(density, self.scale[planes, None, events] * sharpness, out=density)

    def response(self, position: Array) -> TabulatedResponse:
        """Return the response to a source at one unit vector, at the events within its reach."""
        near = self.near(position, self.exposure.reach)
        ratios = self.signal_to_background(position[None], near, SEARCHED)[:, 0]
        return TabulatedResponse(position, self[near], ratios.T)

    def over(self, factor: Array) -> SearchEvents:
        """Return the events over a background that is higher at each by this factor."""
        return replace(self, scale=(self.scale / factor).astype(np.float32))

    def from_beyond_the_irfs(self, position: Array) -> Array:
        """Return the events within reach of a position that was too far off axis to have a response."""
        events = self.near(position, self.exposure.reach)
        cos_theta = self.exposure.steps.axes[2, self._steps[events]] @ position
        return events[cos_theta_bins(cos_theta) == 0]

    def neighbourhoods(self, positions: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the rows of positions that lie together, and the events within their reach."""
        for rows in grouped(cube_numbers(positions - positions[:1] + _CELL / 2, _CELL)):
            centre = normalised(positions[rows].sum(axis=0))
            spread = np.linalg.norm(positions[rows] - centre, axis=1).max()
            events = self.near(centre, self.exposure.reach + np.degrees(spread))
            for block in chunks(len(rows), _PAIRS_AT_ONCE // max(len(events), _FEW_EVENTS)):
                yield rows[block], events

    def near(self, centre: Array, radius: float) -> Array:
        """Return the events within at least `radius` degrees of a direction, in order of time."""
        found = self._tree.query_ball_point(centre, np.radians(radius), return_sorted=True)
        return np.array(found, np.intp)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.measured, balanced_tree=False)

    @cached_property
    def _steps(self) -> Array:
        return self.exposure.steps.at(self.time)


@dataclass(frozen=True, eq=False)
class TabulatedResponse:
    """A `SourceResponse` at the `events` near a unit vector, whose spectra have SEARCHED_INDICES."""

    position: Array
    events: SearchEvents
    signal_to_background: Array

    def exposure(self, intervals: Bins) -> Array:
        """Return the exposure in cm² s in intervals of MET, with shape (interval, index)."""
        times = np.append(intervals.low, intervals.high)
        low, high = np.split(
            self.events.exposure.until(self.position[None], times, SEARCHED)[:, 0].T, 2
        )
        return high - low
