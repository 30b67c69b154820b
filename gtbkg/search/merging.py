"""Merging a blind search's candidates where they are one transient."""

from dataclasses import replace

import numpy as np

from gtbkg.search.candidate import Candidate
from gtbkg.sky.frames import separation
from gtbkg.utils.ranges import Range

# Candidates at one place are one transient if they are active within this time (s) of each other,
# which is a few orbits. The Sun moves a degree a day, so it is known by its name.
_LONGEST_PAUSE = 6 * 3600.0
_SAME_PLACE = 0.3
# An afterglow's window is about as long as its delay. Windows further apart than so many times the
# longer one's length are two bursts.
_MOST_DELAY = 30.0


def merge_duplicates(candidates: list[Candidate]) -> list[Candidate]:
    """Return the best candidate of each transient, best first, active over the time of them all."""
    closed: list[Candidate] = []
    recent: list[Candidate] = []
    for one in sorted(candidates, key=lambda one: one.active.low):
        closed += [old for old in recent if _gap(one.active, old.active) > _LONGEST_PAUSE]
        recent = [old for old in recent if _gap(one.active, old.active) <= _LONGEST_PAUSE]
        same = [one, *(old for old in recent if _is_same(one, old))]
        active = Range(min(c.active.low for c in same), max(c.active.high for c in same))
        recent = [old for old in recent if old not in same]
        recent.append(replace(max(same, key=lambda c: c.ts), active=active))
    return sorted(closed + recent, key=lambda one: (one.far, -one.ts))


def are_separate_bursts(first: Range, second: Range) -> bool:
    """Return whether two windows (MET) are too far apart for one to be the other's afterglow."""
    longest = max(first.high - first.low, second.high - second.low, 10.0)
    return _gap(first, second) > _MOST_DELAY * longest


def _gap(first: Range, second: Range) -> float:
    return max(first.low - second.high, second.low - first.high)


def _is_same(first: Candidate, second: Candidate) -> bool:
    if first.is_known and second.is_known and first.assoc == second.assoc:
        return True
    if are_separate_bursts(first.span, second.span):
        return False
    distance = separation(first.track.direction, second.track.direction)
    return bool(distance < _SAME_PLACE + 1.5 * np.hypot(*np.nan_to_num([first.r90, second.r90])))
