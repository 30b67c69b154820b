"""Merging a blind search's candidates where they are one transient."""

from dataclasses import replace

import numpy as np

from gtbkg.search.candidate import Candidate
from gtbkg.search.repeats import are_separate_bursts
from gtbkg.sky.frames import separation
from gtbkg.utils.ranges import Range

# Candidates at one place are one transient if they are active within this time (s) of each other,
# which is a few orbits. The Sun moves a degree a day, so it is known by its name.
_LONGEST_PAUSE = 6 * 3600.0
_SAME_PLACE = 0.3


def merge_duplicates(candidates: list[Candidate]) -> list[Candidate]:
    """Return the best candidate of each transient, best first, active over the time of them all."""
    closed: list[Candidate] = []
    recent: list[Candidate] = []
    for one in sorted(candidates, key=lambda one: one.active.low):
        closed += [old for old in recent if one.active.gap_to(old.active) > _LONGEST_PAUSE]
        recent = [old for old in recent if one.active.gap_to(old.active) <= _LONGEST_PAUSE]
        same = [one, *(old for old in recent if are_one_transient(one, old))]
        active = Range(min(c.active.low for c in same), max(c.active.high for c in same))
        recent = [old for old in recent if old not in same]
        recent.append(replace(max(same, key=lambda c: c.ts), active=active))
    return sorted(closed + recent, key=lambda one: (one.far, -one.ts))


def are_one_transient(first: Candidate, second: Candidate) -> bool:
    """Return whether two candidates are at one place, and not too far apart in time."""
    if are_separate_bursts(first.span, second.span):
        return False
    if first.is_known and second.is_known and first.assoc == second.assoc:
        return True
    distance = separation(first.track.direction, second.track.direction)
    return bool(distance < _SAME_PLACE + 1.5 * np.hypot(*np.nan_to_num([first.r90, second.r90])))
