"""One task of a blind search: a stretch of time, its fitted candidates, and their file in `workdir`."""

import json
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import numpy as np

from gtbkg.background.estimate.applicability import (
    check_zenith_range,
    warn_about_conditions,
    warn_about_sky,
)
from gtbkg.background.photons import typed_events
from gtbkg.dataset.dataset import Dataset
from gtbkg.errors import Caught, ParameterError, held_warnings, pass_on
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import Flag
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.lat.events import EventTable
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.parallel.content_key import content_key
from gtbkg.search.candidate import Transient
from gtbkg.search.even_windows import EvenWindows
from gtbkg.search.field_excess import FieldExcess
from gtbkg.search.merging import BlindCandidate
from gtbkg.search.stretch import stretch_peaks
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import Checked, within

# The background in a solar flare's time or in heavy dead time is not known,
# so a candidate there needs this TS unless it is the Sun.
_TS_IN_BAD_TIME = 100.0
# A stretch holds several of the longest windows, so this (s) bounds the memory.
_LONGEST_WINDOW = 10 * 86400.0


@dataclass(frozen=True)
class BlindSettings(Checked):
    """The windows' durations (s), the ROI's radius, and the highest false-alarm rate listed (a day)."""

    mintime: float = within(0.001, 1e10, default=0.1, unit="s")
    maxtime: float = within(0.001, 1e10, default=86400.0, unit="s")
    maxfar: float = within(1e-30, 100, default=1.0)
    rad: float = within(0, 180, default=12.0, unit="deg")
    adjust: bool = True

    def check(self, length: float) -> None:
        """Raise a ParameterError unless they can serve to search so many seconds."""
        if self.mintime > self.maxtime:
            raise ParameterError(
                f"mintime={self.mintime:g} is above maxtime={self.maxtime:g}. Swap them."
            )
        if self.rad <= 0:
            raise ParameterError("rad=0 leaves no sky. Give a radius above 0.")
        if min(self.maxtime, length) > _LONGEST_WINDOW:
            raise ParameterError(
                f"maxtime={self.maxtime:g} is too long for a blind search. Give at most "
                f"{_LONGEST_WINDOW:.0f}, which is ten days."
            )


@dataclass(frozen=True, eq=False)
class Stretch:
    """The METs of a `core`, and what makes the selection of that and the time round it."""

    core: tuple[float, float]
    selection: Callable[[], Selection]


@dataclass(frozen=True)
class StretchResult:
    """What a stretch's core holds, and the number of its `events`.

    The model was `adjusted_to` so many, there and in the time round it. `left_out` holds the starts
    and the stops (MET) of its bad time.
    """

    candidates: list[BlindCandidate]
    excesses: list[FieldExcess]
    events: int
    adjusted_to: int
    left_out: list[list[float]]
    was_reused: bool = False


def search_stretch(
    settings: BlindSettings, irfs: Irfs, folder: str | None, stretch: Stretch
) -> StretchResult:
    """Return a stretch's result, from `folder` if an intact one for the same input is there."""
    selection = stretch.selection()
    assert selection.events is not None
    events = typed_events(selection.events, selection.observation, len(irfs.types))
    inputs = selection, events, irfs, settings, stretch.core
    if folder is None:
        return _searched(*inputs)
    path = os.path.join(folder, f"search-{stretch.core[0]:.0f}-{content_key(*inputs)}.json")
    if stored := _stored(path):
        result, caught = stored
    else:
        with held_warnings() as caught:
            result = _searched(*inputs)
        text = json.dumps(asdict(result) | {"warnings": caught})
        write_outputs({Output("workdir", path): text.encode()})
    pass_on(caught)
    return result


def _searched(
    selection: Selection,
    events: tuple[EventTable, Array],
    irfs: Irfs,
    settings: BlindSettings,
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
        adjust=settings.adjust,
    )
    warn_about_conditions(found.selection.model, selection.observation)
    dataset, candidates = Dataset(found.selection, irfs, False, None), []
    for peak in found.peaks:
        # Every peak is located, unless a brighter neighbour would draw the fit away.
        criteria = Criteria(tsmin=1e9 if peak.is_crowded else 0, sigmin=0)
        one = Transient.of(dataset, peak.candidate, rad, criteria)
        # The search's exposure is rough beyond the edge of the ROI, where it overrates a peak.
        peak = peak if one.fit.flag == Flag.FAILED else peak.at_most(one.fit.ts)
        candidate = BlindCandidate.of(peak, one)
        if candidate.far > settings.maxfar:
            continue
        if not one.in_bad_time or candidate.assoc == "Sun" or candidate.ts >= _TS_IN_BAD_TIME:
            candidates.append(candidate)
    count = np.diff(np.searchsorted(events[0].time, core))[0]
    bad = [selection.left_out.start.tolist(), selection.left_out.stop.tolist()]
    return StretchResult(candidates, found.excesses, int(count), found.adjusted_to, bad)


def _stored(path: str) -> tuple[StretchResult, list[Caught]] | None:
    try:
        with open(path, encoding="utf-8") as file:
            kept = json.load(file)
        result = StretchResult(
            [BlindCandidate(**row) for row in kept["candidates"]],
            [FieldExcess(**row) for row in kept["excesses"]],
            kept["events"],
            kept["adjusted_to"],
            kept["left_out"],
        )
        return replace(result, was_reused=True), [Caught(*row) for row in kept["warnings"]]
    except (OSError, ValueError, KeyError, TypeError):
        return None
