"""One pass over an FT1's rows, for events that are repeated or at odds with its header."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.files.columns import Columns
from gtbkg.files.inputs import InputFile
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.gti import Gti
from gtbkg.lat.lost_cuts import LostCut, find_lost_cuts
from gtbkg.utils.arrays import Array, chunks

_ROWS_AT_ONCE = 500_000
# Lost cuts are sought in at most this many rows, spread through the file.
_SAMPLE = 20_000
# An event this close (s) to a GTI is outside it only by rounding.
_ROUNDING = 0.01
_IDENTITY = ("TIME", "ENERGY", "RA", "DEC", "RUN_ID", "EVENT_ID")


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive FT1 rows and their first and last MET. `repeats` has a bit set for each duplicate."""

    rows: slice
    first: float
    last: float
    repeats: Array | None

    def overlaps(self, start: Array | float, stop: Array | float) -> bool:
        """Return whether any of these intervals in MET overlaps the block's time."""
        return bool(np.any((start <= self.last) & (stop >= self.first)))

    def wanted(self, table: Columns, gti: Gti) -> Array:
        """Return whether each of the block's rows is inside `gti` and is not a duplicate."""
        keep = gti.contains(table.read("TIME", self.rows))
        if self.repeats is not None:
            keep &= np.unpackbits(self.repeats, count=len(keep)) == 0
        return keep


@dataclass(frozen=True, eq=False)
class EventScan:
    """What one pass over an FT1 found.

    `outside` counts the events outside the GTIs and `repeated` the duplicates. `lost` are the cuts that
    the events have passed but the header does not record.
    """

    blocks: list[Block]
    outside: int
    repeated: int
    lost: list[LostCut]

    @classmethod
    def of(cls, table: Columns, cuts: Cuts, gti: Gti) -> EventScan:
        """Return the findings for an EVENTS table, holding only two blocks' times in memory at once."""
        gti = gti.widened(_ROUNDING)
        blocks: list[Block] = []
        sample = [np.zeros(0, int)]
        inside = repeated = 0
        for rows in chunks(len(table), _ROWS_AT_ONCE):
            time = table.read("TIME", rows)
            ordered = np.sort(time)
            inside += int(np.sum(ordered.searchsorted(gti.stop) - ordered.searchsorted(gti.start)))
            span = np.fmin.reduce(time), np.fmax.reduce(time)
            numbers = np.arange(rows.start, rows.stop)
            repeats = np.zeros(len(time), bool)
            repeats[_repeats(table, numbers, time, ordered) - rows.start] = True
            for earlier in (block for block in blocks if block.overlaps(*span)):
                before = table.read("TIME", earlier.rows)
                theirs = np.flatnonzero((before >= span[0]) & (before <= span[1]))
                mine = (time >= earlier.first) & (time <= earlier.last)
                both = np.append(before[theirs], time[mine])
                pair = np.append(earlier.rows.start + theirs, numbers[mine])
                found = _repeats(table, pair, both, np.sort(both)) - rows.start
                repeats[found[found >= 0]] = True
            blocks.append(Block(rows, *span, np.packbits(repeats) if repeats.any() else None))
            repeated += int(repeats.sum())
            sample.append(numbers[~repeats][:: len(table) // _SAMPLE + 1].copy())
        lost = find_lost_cuts(table, np.concatenate(sample), cuts, gti)
        return cls(blocks, len(table) - inside, repeated, lost)

    def check(self, file: InputFile, cuts: Cuts) -> None:
        """Raise if a selection reaches beyond a lost cut, where the file can hold no events."""
        if exceeded := [lost for lost in self.lost if lost.is_exceeded_by(cuts)]:
            raise file.error(
                f"{describe_lost(exceeded)}. Record it with gtselect, and give that file."
            )

    def warnings(self, file: InputFile) -> dict[str, str]:
        """Return the warnings of events that are not counted, keyed by subject."""
        messages = {}
        if self.outside:
            messages[f"GTIs of {file}"] = (
                f"{file} has {self.outside} events outside its GTIs or its cut on time, which are not "
                "counted. If files were merged, their GTIs were not: give them as a list instead."
            )
        if self.repeated:
            messages[f"repeats in {file}"] = repeats_warning(file, self.repeated)
        return messages


def describe_lost(lost: list[LostCut]) -> str:
    """Return the rest of a sentence that starts with the name of a file with these lost cuts."""
    return (
        f"has a cut on {' and on '.join(one.subject for one in lost)} that its header does not "
        f"record: the events show {' '.join(one.remedy for one in lost)}"
    )


def repeats_warning(file: InputFile, count: int) -> str:
    """Return the warning for a file with so many duplicate events."""
    return (
        f"{file} has {count} repeated events, as when overlapping files are merged. "
        "Each event is counted once, but other tools will count it twice."
    )


def repeated_rows(table: Columns) -> Array:
    """Return the numbers of the rows of an EVENTS table that are copies of an earlier one."""
    time = table.read("TIME")
    return _repeats(table, np.arange(len(time)), time, np.sort(time))


def _repeats(table: Columns, rows: Array, time: Array, ordered: Array) -> Array:
    """Those of these ascending rows that are copies of an earlier one. `ordered` is `time` sorted."""
    tied = ordered[1:] == ordered[:-1]
    if not tied.any():
        return rows[:0]
    rows = rows[np.argsort(time, kind="stable")[np.append(tied, False) | np.append(False, tied)]]
    keys = [table.read(name, rows) for name in _IDENTITY if name in table]
    order = np.lexsort(keys[::-1])
    same = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    return rows[order[1:][same]]
