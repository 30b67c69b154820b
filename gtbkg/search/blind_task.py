"""One task of a blind search: a stretch of time, its fitted candidates, and their file in `workdir`."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from gtbkg.background.estimate.applicability import (
    check_zenith_range,
    warn_about_conditions,
    warn_about_sky,
)
from gtbkg.background.photons import typed_events
from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.criteria import Criteria
from gtbkg.lat.events import EventTable
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.parallel.content_key import content_key
from gtbkg.parallel.stored import kept
from gtbkg.search.candidate import Candidate
from gtbkg.search.even_windows import EvenWindows
from gtbkg.search.field_excess import FieldExcess
from gtbkg.search.peak import Peak
from gtbkg.search.peak_fit import fit_peak, hidden_peaks
from gtbkg.search.settings import SearchSettings
from gtbkg.search.stretch import stretch_peaks
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array

# The background in a solar flare's time or in heavy dead time is not known,
# so a candidate there needs this TS unless it is the Sun.
_TS_IN_BAD_TIME = 100.0


# The METs of a stretch's core, and what makes the selection of that and of the time around it.
Stretch = tuple[tuple[float, float], Callable[[], Selection]]


@dataclass(frozen=True)
class StretchResult:
    """What a stretch's core holds, and the number of its `events`.

    The model was `adjusted_to` so many, there and in the time round it. `left_out` holds the starts
    and the stops (MET) of its bad time.
    """

    candidates: list[Candidate]
    excesses: list[FieldExcess]
    events: int
    adjusted_to: int
    left_out: list[list[float]]
    was_reused: bool = False


def search_stretch(
    settings: SearchSettings, adjust: bool, irfs: Irfs, folder: str | None, stretch: Stretch
) -> StretchResult:
    """Return a stretch's result, from `folder` if an intact one for the same input is there."""
    core, make_selection = stretch
    selection = make_selection()
    events = typed_events(selection.observation, len(irfs.types))
    inputs = selection, events, irfs, settings, adjust, core
    if folder is None:
        return _searched(*inputs)
    path = os.path.join(folder, f"search-{core[0]:.0f}-{content_key(*inputs)}.json")
    result, was_reused = kept(path, partial(_searched, *inputs), _as_plain, _from_plain)
    return replace(result, was_reused=was_reused)


def _searched(
    selection: Selection,
    events: tuple[EventTable, Array],
    irfs: Irfs,
    settings: SearchSettings,
    adjust: bool,
    core: tuple[float, float],
) -> StretchResult:
    (start, stop), rad = selection.observation.intervals.span, settings.rad
    model, region = selection.model, selection.rois.groups[0][0]
    check_zenith_range(model, selection.observation, region)
    warn_about_sky(model, region)
    windows = EvenWindows(start, stop, start, settings.mintime, settings.maxtime)
    found = stretch_peaks(
        selection,
        events,
        irfs,
        windows,
        core,
        rad=rad,
        maxfar=settings.maxfar,
        adjust=adjust,
    )
    warn_about_conditions(found.selection.model, selection.observation)
    dataset = Dataset(found.selection, irfs)
    candidates = _candidates(dataset, found.peaks, settings)
    count = np.diff(np.searchsorted(events[0].time, core))[0]
    bad = selection.observation.left_out
    left_out = [bad.start.tolist(), bad.stop.tolist()]
    return StretchResult(candidates, found.excesses, int(count), found.adjusted_to, left_out)


def _candidates(dataset: Dataset, peaks: list[Peak], settings: SearchSettings) -> list[Candidate]:
    """The full fit of each peak that is to be listed, beside the stronger ones, as it will be stored."""
    found: list[Candidate] = []

    def add(peak: Peak) -> None:
        beside = [one for one in found if one.active.gap_to(peak.span) < 0]
        # Every peak is located.
        one = fit_peak(dataset, peak, None, settings.rad, Criteria(tsmin=0, sigmin=0), beside)
        is_believed = not one.in_bad_time or one.assoc == "Sun" or one.ts >= _TS_IN_BAD_TIME
        far = peak.false_alarm_rate(one.ts)
        if is_believed and not one.is_ghost and far <= settings.maxfar:
            found.append(replace(one, far=far))

    for peak in sorted(peaks, key=lambda peak: -peak.ts):
        add(peak)
    for peak in hidden_peaks(found):
        add(peak)
    return [Candidate.from_plain(one.as_plain()) for one in found]


def _as_plain(result: StretchResult) -> dict:
    return asdict(result) | {"candidates": [one.as_plain() for one in result.candidates]}


def _from_plain(stored: dict) -> StretchResult:
    objects: dict = {
        "candidates": [Candidate.from_plain(row) for row in stored["candidates"]],
        "excesses": [FieldExcess(**row) for row in stored["excesses"]],
    }
    return StretchResult(**stored | objects)
