"""The exposure to a power-law point source at any position, up to any time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gtbkg.lat.cuts import Cuts
from gtbkg.response.response_table import COS_THETA, RING_RADII, ResponseTable, cos_theta_bins
from gtbkg.response.source_exposure import FIELD_OF_VIEW, HORIZON, SHIFTS
from gtbkg.selection.timeline import Timeline
from gtbkg.sky.circle import share_within
from gtbkg.sky.frames import dot, normalised, separation
from gtbkg.utils.arrays import Array, chunks, ratio

# Bins of the cosine of the source's zenith angle. The first stands for all that the Earth hides.
_ZENITH_STEP = 0.005
_COS_ZENITH = np.arange(np.cos(np.radians(HORIZON)) - _ZENITH_STEP / 2, 1.005, _ZENITH_STEP)
_THETA = np.degrees(np.arccos(COS_THETA))
_PAIRS_AT_ONCE = 50_000
# Times this close (s) differ only by rounding.
_SAME_TIME = 1e-6


@dataclass(frozen=True, eq=False)
class Steps:
    """Good time in steps, each with one attitude. They begin at the METs `start`.

    `axes` (4, step, 3) are the unit vectors of the LAT's x, y and z axes and of the zenith. `clock`
    has two rows: METs, and the livetime (s) that has passed by each.
    """

    start: Array
    axes: Array
    clock: Array

    @classmethod
    def of(cls, timeline: Timeline) -> Steps:
        """Make one step between each two of the timeline's nodes."""
        if not len(timeline.middle):
            return cls(np.zeros(1), np.zeros((4, 1, 3)), np.zeros((2, 1)))
        half = ratio(timeline.livetime, timeline.live_fraction) / 2
        passed = np.cumsum(timeline.livetime)
        times = np.column_stack([timeline.middle - half, timeline.middle + half]).ravel()
        clock = np.column_stack([passed - timeline.livetime, passed]).ravel()
        node, first = np.unique(timeline.node, return_index=True)
        axes = timeline.nodes.axes()[[0, 1, 2, -1]]
        axes = normalised(axes[:, node] + axes[:, node + 1])
        return cls(times[2 * first], axes, np.array([np.maximum.accumulate(times), clock]))

    @classmethod
    def joined(cls, steps: Iterable[Steps]) -> Steps:
        """Return these steps one after another, with their axes in single precision."""
        starts, axes, clocks = [], [], []
        passed = 0.0
        for part in steps:
            starts.append(part.start)
            axes.append(part.axes.astype(np.float32))
            # Most steps begin where the last one ended, so one of the two readings will do.
            is_new = np.diff(part.clock[0], prepend=-np.inf) > _SAME_TIME
            clocks.append(part.clock[:, is_new] + [[0], [passed]])
            passed = clocks[-1][1, -1]
        clock = np.hstack(clocks)
        # A year's steps take 75 MB, so no part is held for longer than it must be.
        clocks.clear()
        np.maximum.accumulate(clock, axis=1, out=clock)
        return cls(np.concatenate(starts), np.concatenate(axes, axis=1), clock)

    def during(self, start: float, stop: float) -> Steps:
        """Return the steps from one MET to another, with a clock that stands still outside them."""
        first, last = self.at(np.array([start, stop]))
        times = np.unique(np.clip(self.clock[0], start, stop))
        rows = slice(first, last + 1)
        clock = np.array([times, self.livetime(times)])
        return Steps(np.maximum(self.start[rows], start), self.axes[:, rows], clock)

    def shares(self, start: float, stop: float, most: int | None) -> tuple[Array, Array]:
        """Return the steps between two METs, or a sample of `most`, and the livetime that each stands for."""
        low, high = self.livetime(np.array([start, stop]))
        first, last = np.searchsorted(self.edges, [low, high])
        first = max(first - 1, 0)
        if most and last - first > most:
            # Even steps could fall at the same phase of every orbit.
            places = (np.arange(most) + (0.5 + np.arange(most) * 0.618) % 1) / most
            used = np.searchsorted(self.edges, low + (high - low) * places) - 1
            return np.maximum(used, 0), np.full(most, (high - low) / most, np.float32)
        livetime = np.diff(np.clip(self.edges[first : last + 1], low, high)).astype(np.float32)
        used = np.flatnonzero(livetime)
        return first + used, livetime[used]

    def cosines(self, positions: Array, steps: Array | slice) -> Array:
        """Return the cosines of unit vectors to the `axes` in these steps: (4, position, step)."""
        return (positions @ self.axes[:, steps].swapaxes(1, 2)).astype(np.float32)

    def at(self, times: Array) -> Array:
        """Return the step that holds each MET."""
        return np.maximum(np.searchsorted(self.start, times, "right") - 1, 0)

    def livetime(self, times: Array) -> Array:
        """Return the livetime, in seconds, from the first step to each MET."""
        return np.interp(times, *self.clock)

    @property
    def usual_cos_rocking(self) -> float:
        """The median cosine of the boresight's angle from the zenith."""
        some = self.axes[:, :: 1 + len(self.start) // 100_000]
        return float(np.median(dot(some[2], some[3])))

    @cached_property
    def edges(self) -> Array:
        """The livetime at the start of each step, and at the end of the last."""
        return self.livetime(np.append(self.start, np.inf))


class Views(NamedTuple):
    """Some positions' cos θ, with its bins (0 behind the Earth) and those of the zenith angle.

    Those have shape (position, step), and the table's factors for azimuth (index, position, step).
    """

    cos_theta: Array
    cos_bins: Array
    zenith_bins: Array
    azimuth_factors: Array


@dataclass(frozen=True, eq=False)
class Exposure:
    """The counts from 1 photon cm⁻² s⁻¹ that pass the `cuts` within `reach` degrees of a source.

    They are integrals of the table that gives the events' rates, so that the likelihood ratio has a
    mean of 1 over the background, at the edge of the field of view too. Results are in cm² s, with
    the photon index first. `planes` choose among the table's indices.
    """

    table: ResponseTable
    steps: Steps
    cuts: Cuts
    reach: float

    def during(self, start: float, stop: float) -> Exposure:
        """Return the exposure from one MET to another, which shares this one's tables."""
        part = replace(self, steps=self.steps.during(start, stop))
        vars(part).update(_area_table=self._area_table, _roi_edges=self._roi_edges)
        return part

    def between(
        self, positions: Array, start: float, stop: float, planes: slice, most: int | None = None
    ) -> Array:
        """Return the exposure from one MET to another, with shape (index, position).

        With `most`, it is a rough one from no more than so many of the steps.
        """
        used, livetime = self.steps.shares(start, stop, most)
        parts = [
            self.areas(self.views(positions[block], used, planes), planes) @ livetime
            for block in chunks(len(positions), _PAIRS_AT_ONCE // max(len(used), 1))
        ]
        return np.concatenate(parts, axis=1) * self.share_in_roi(positions)[planes]

    def until(self, positions: Array, times: Array, planes: slice) -> Array:
        """Return the exposure up to each MET, with shape (index, position, time).

        `times` are one list for all positions, or a row for each.
        """
        times = np.broadcast_to(times, (len(positions), times.shape[-1]))
        step, edges = self.steps.at(times), self.steps.edges
        left = edges[step + 1] - self.steps.livetime(times)
        parts = []
        for block in chunks(len(positions), _PAIRS_AT_ONCE // len(edges)):
            areas = self.areas(self.views(positions[block], slice(None), planes), planes)
            running = np.cumsum(areas * np.diff(edges), axis=-1)
            own = slice(None), np.arange(areas.shape[1])[:, None], step[block]
            parts.append(running[own] - areas[own] * left[block])
        return np.concatenate(parts, axis=1) * self.share_in_roi(positions)[planes, :, None]

    def first_in_view(self, positions: Array) -> Array:
        """Return the first MET at which each position is in view and inside every cut, or NaN."""
        steps, cuts = self.steps, self.cuts
        angles = np.radians([min(cuts.theta.high, FIELD_OF_VIEW), min(cuts.zenith.high, HORIZON)])
        first = np.full(len(positions), np.nan)
        for block in chunks(len(positions), _PAIRS_AT_ONCE // len(steps.start)):
            z, up = steps.cosines(positions[block], slice(None))[2:]
            seen = (z > np.cos(angles[0])) & (up > np.cos(angles[1]))
            seen &= np.diff(steps.edges) > 0
            first[block] = np.where(seen.any(axis=1), steps.start[seen.argmax(axis=1)], np.nan)
        return np.where(cuts.contains(positions), first, np.nan)

    def share_in_roi(self, positions: Array) -> Array:
        """Return the share of a source's counts inside the file's ROI: shape (index, position)."""
        shares = np.ones((len(self.table.indices), len(positions)))
        for circle, (distances, by_index) in zip(self.cuts.circles, self._roi_edges, strict=True):
            distance = separation(positions, circle.centre)
            shares *= [np.interp(distance, distances, share) for share in by_index]
        return shares

    def views(self, positions: Array, steps: Array | slice, planes: slice) -> Views:
        """Return how the LAT saw unit vectors in these steps."""
        x, y, z, up = self.steps.cosines(positions, steps)
        zenith = _zenith_bins(up)
        bins = cos_theta_bins(z) * (zenith > 0)
        return Views(z, bins, zenith, self.table.azimuth_factor(planes, bins, x, y))

    def areas(self, views: Views, planes: slice) -> Array:
        """Return the area in cm² inside the angle cuts, with shape (index, position, step)."""
        cells = views.cos_bins * len(_COS_ZENITH) + views.zenith_bins
        return self._area_table[planes].take(cells, axis=1) * views.azimuth_factors

    @cached_property
    def _area_by_ring(self) -> Array:
        """Within the reach and the theta cut, with shape (index, SHIFTS, COS_THETA, ring)."""
        theta = np.abs(_THETA - SHIFTS[:, None])
        passing = _passing(self.cuts.theta, theta.ravel()).T.reshape(*theta.shape, -1)
        return self.table.area_by_ring * passing * (self.reach >= RING_RADII)

    @cached_property
    def _area_table(self) -> Array:
        """In cm², with shape (index, COS_THETA × _COS_ZENITH).

        The fisheye shift carries photons towards the boresight, and so past the zenith cut. The
        angle between those two directions is taken at the usual rocking angle.
        """
        cos_zenith, cos_theta = np.minimum(_COS_ZENITH, 1), COS_THETA[:, None]
        zenith = np.degrees(np.arccos(cos_zenith))
        sines = np.sqrt((1 - cos_theta**2) * (1 - cos_zenith**2)) + 1e-9
        upwards = np.clip((self.steps.usual_cos_rocking - cos_theta * cos_zenith) / sines, -1, 1)
        passing = _passing(self.cuts.zenith, zenith).astype(np.float32)
        areas, rows = np.zeros((len(self.table.indices), *sines.shape)), np.arange(len(sines))
        for n, shift in enumerate(SHIFTS):
            centred = self._area_by_ring[:, n].astype(np.float32) @ passing
            place = np.interp(shift * upwards - zenith, -zenith, np.arange(len(zenith)))
            below = np.minimum(place.astype(int), len(zenith) - 2)
            low, high = centred[:, rows[:, None], below], centred[:, rows[:, None], below + 1]
            areas += low + (high - low) * (place - below)
        return (areas * (zenith < HORIZON)).reshape(len(areas), -1).astype(np.float32)

    @cached_property
    def _roi_edges(self) -> list[tuple[Array, Array]]:
        """For each circle: distances from its centre, and the share inside at each, by index."""
        rings = self._area_by_ring.sum(axis=(1, 2))
        rings = ratio(rings, rings.sum(axis=1, keepdims=True))
        depths = 1.01 * self.reach * np.linspace(-1, 1, 81) ** 3
        distances = [np.clip(circle.radius + depths, 0, 180) for circle in self.cuts.circles]
        return [
            (distance, rings @ _passing((0, circle.radius), distance))
            for circle, distance in zip(self.cuts.circles, distances, strict=True)
        ]


def _zenith_bins(cosines: Array) -> Array:
    return np.maximum((cosines - float(_COS_ZENITH[0])) / _ZENITH_STEP + 0.5, 0).astype(np.intp)


def _passing(allowed: tuple[float, float], angles: Array) -> Array:
    """The share of each ring, round sources at these angles from an axis, that a cut allows."""
    return share_within(allowed[1], RING_RADII, angles) - share_within(
        allowed[0], RING_RADII, angles
    )
