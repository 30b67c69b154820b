"""Good time intervals: sets of mission elapsed time (MET)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from gtbkg.errors import InputError
from gtbkg.files.columns import Columns
from gtbkg.files.inputs import InputFile
from gtbkg.lat.clock import require_mission_time
from gtbkg.utils.arrays import Array, expand
from gtbkg.utils.ranges import Range


class NoGoodTimeError(InputError):
    """A file has no good time: an error on its own, but ordinary in a part of a list."""


@dataclass(frozen=True, eq=False)
class Gti:
    """Sorted, separate intervals. Build one with `Gti.union`."""

    start: Array
    stop: Array

    @classmethod
    def union(cls, start: Array | float, stop: Array | float) -> Gti:
        """Return the time inside any of these intervals, which may overlap and come in any order."""
        start = np.atleast_1d(start).astype(float)
        stop = np.atleast_1d(stop).astype(float)
        order = np.argsort(start, kind="stable")
        order = order[stop[order] > start[order]]
        start = start[order]
        reach = np.maximum.accumulate(stop[order])
        if not len(start):
            return cls(start, reach)
        gap = start[1:] > reach[:-1]
        return cls(start[np.append(True, gap)], reach[np.append(gap, True)])

    @classmethod
    def of_all(cls, parts: list[Gti]) -> Gti:
        """Return the time inside any of these sets of intervals."""
        starts = np.concatenate([part.start for part in parts])
        return cls.union(starts, np.concatenate([part.stop for part in parts]))

    def __len__(self) -> int:
        return len(self.start)

    def __or__(self, other: Gti) -> Gti:
        return Gti.of_all([self, other])

    def __and__(self, other: Gti) -> Gti:
        first = np.searchsorted(other.stop, self.start, side="right")
        mine, offset = expand(np.searchsorted(other.start, self.stop) - first)
        theirs = first[mine] + offset
        return Gti(
            np.maximum(self.start[mine], other.start[theirs]),
            np.minimum(self.stop[mine], other.stop[theirs]),
        )

    def __sub__(self, other: Gti) -> Gti:
        return self & Gti.union(np.append(-np.inf, other.stop), np.append(other.start, np.inf))

    @property
    def duration(self) -> float:
        """The total length in seconds."""
        return float(np.sum(self.stop - self.start))

    @property
    def span(self) -> Range:
        """The first start and the last stop. There must be at least one interval."""
        return Range(float(self.start[0]), float(self.stop[-1]))

    def seen_part(self, span: Range) -> Range:
        """Return a span of METs from its first to its last moment in this time; whole if it has none."""
        seen = self & Gti.union(*span)
        return seen.span if len(seen) else span

    def middles(self, spans: Array) -> Array:
        """Return the MET by which half of this time in each span, a row of two METs, has passed."""
        return self.time_at(self.elapsed(spans).mean(axis=1))

    def widened(self, margin: float) -> Gti:
        """Return the intervals with `margin` seconds added at both ends; a negative one trims them."""
        return Gti.union(self.start - margin, self.stop + margin)

    def contains(self, times: Array) -> Array:
        """Return whether each MET is inside an interval, ends included."""
        return np.searchsorted(self.start, times, "right") > np.searchsorted(self.stop, times)

    def elapsed(self, times: Array) -> Array:
        """Return the seconds of good time before each of these METs."""
        if not len(self):
            return np.zeros(np.shape(times))
        lengths = self.stop - self.start
        last = np.maximum(np.searchsorted(self.start, times, "right") - 1, 0)
        before = np.cumsum(lengths) - lengths
        return before[last] + np.clip(times - self.start[last], 0, lengths[last])

    def time_at(self, elapsed: Array) -> Array:
        """Return the MET by which this many seconds of good time have passed: the inverse of `elapsed`."""
        ends = np.cumsum(self.stop - self.start)
        which = np.minimum(np.searchsorted(ends, elapsed, "right"), len(self) - 1)
        return self.stop[which] - (ends[which] - elapsed)

    def summary(self) -> str:
        """Return the total length and the span, as text for a message."""
        start, stop = self.span if len(self) else (0, 0)
        return f"{self.duration:.6g} s from MET {start:.3f} to {stop:.3f}"

    def describe(self) -> str:
        """Return the first three intervals, as text for a message."""
        spans = [f"{a:.3f}-{b:.3f}" for a, b in zip(self.start[:3], self.stop[:3], strict=True)]
        return "MET " + ", ".join(spans) + (f" and {len(self) - 3} more" if len(self) > 3 else "")


def read_gti(file: InputFile, hdus: fits.HDUList) -> Gti:
    """Return a file's GTI extension in MET. An empty one raises `NoGoodTimeError`."""
    table = Columns(file, hdus, "GTI")
    require_mission_time(file, hdus[0].header, table.header)
    start, stop = table.read("START"), table.read("STOP")
    if not np.all(np.isfinite(start) & np.isfinite(stop) & (stop >= start)):
        raise file.error("has a GTI that is undefined or ends before it starts. Make it again.")
    gti = Gti.union(start, stop)
    if not len(gti):
        raise NoGoodTimeError(
            f"{file} has no good time (its GTI is empty). Loosen the gtmktime filter."
        )
    return gti
