"""One task of a blind search: a stretch of time, its fitted candidates, and their file in `workdir`."""

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import numpy as np

from gtbkg.arrays import Array
from gtbkg.burst.blind_candidate import BlindCandidate
from gtbkg.burst.transient import Transient
from gtbkg.checks import Checked, within
from gtbkg.errors import ParameterError, held_warnings, warn
from gtbkg.estimate.applicability import check_zenith_range, warn_about_conditions, warn_about_sky
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.lat.events import EventTable
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.model.components import map_energy
from gtbkg.response.source_irfs import caldb_if_any, model_irfs
from gtbkg.search.even_windows import EvenWindows
from gtbkg.search.field_excess import FieldExcess
from gtbkg.search.stretch import stretch_peaks
from gtbkg.selection.selection import Selection
from gtbkg.unbinned.criteria import Criteria
from gtbkg.unbinned.dataset import Dataset
from gtbkg.unbinned.photons import typed_events
from gtbkg.unbinned.power_law_fit import Flag
from gtbkg.version import VERSION

# The background of bad time is not known, so a candidate there needs this TS unless it is the Sun.
_TS_IN_BAD_TIME = 100.0
# A stretch holds several of the longest windows, so this (s) bounds the memory.
_LONGEST_WINDOW = 10 * 86400.0
# Raise this when a change to the search makes the results in a workdir out of date.
_METHOD = 2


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

    The model was `adjusted_to` so many, there and in the time round it.
    """

    candidates: list[BlindCandidate]
    excesses: list[FieldExcess]
    events: int
    adjusted_to: int
    was_reused: bool = False


def search_stretch(settings: BlindSettings, folder: str | None, stretch: Stretch) -> StretchResult:
    """Return a stretch's result, from `folder` if an intact one for the same input is there."""
    selection = stretch.selection()
    assert selection.events is not None
    irfs = caldb_if_any(selection, "The search") or model_irfs(selection.model)
    events = typed_events(selection.events, selection.observation, len(irfs.types))
    if folder is None:
        return _searched(selection, events, irfs, settings, stretch.core)
    fingerprint = _fingerprint(selection, events, (irfs.name, settings, stretch.core))
    path = os.path.join(folder, f"search-{stretch.core[0]:.0f}-{fingerprint}.json")
    if stored := _stored(path):
        result, messages = stored
    else:
        with held_warnings() as caught:
            result = _searched(selection, events, irfs, settings, stretch.core)
        messages = [warning.message for warning in caught]
        text = json.dumps(asdict(result) | {"warnings": messages})
        write_outputs({Output("workdir", path): text.encode()})
    for message in messages:
        warn(message)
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
    good = selection.observation.spacecraft.good_quality
    for peak in found.peaks:
        # Every peak is located, unless a brighter neighbour would draw the fit away.
        criteria = Criteria(tsmin=1e9 if peak.is_crowded else 0, sigmin=0)
        one = Transient.of(dataset, peak.candidate, rad, criteria)
        in_bad_time = bool(one.probability @ good.contains(one.time) < one.probability.sum() / 2)
        # The search's exposure is rough beyond the edge of the ROI, where it overrates a peak.
        peak = peak if one.fit.flag == Flag.FAILED else peak.at_most(one.fit.ts)
        candidate = BlindCandidate.of(peak, one, in_bad_time)
        if candidate.far > settings.maxfar:
            continue
        if not in_bad_time or candidate.assoc == "Sun" or candidate.ts >= _TS_IN_BAD_TIME:
            candidates.append(candidate)
    count = np.diff(np.searchsorted(events[0].time, core))[0]
    return StretchResult(candidates, found.excesses, int(count), found.adjusted_to)


def _fingerprint(selection: Selection, events: tuple[EventTable, Array], settings: object) -> str:
    observation, model = selection.observation, selection.model
    spacecraft, (table, types) = observation.spacecraft, events
    digest = hashlib.sha256(
        repr((VERSION, _METHOD, settings, observation.cuts, model.validity)).encode()
    )

    def added(values: Array) -> Array:
        digest.update(np.ascontiguousarray(values).tobytes())
        return values

    map_energy(model, added)
    for values in (
        *(plane.values for plane in model.sky.planes),
        *(table.time, table.energy, table.ra, table.dec, types),
        *(observation.gti.start, observation.gti.stop, spacecraft.good_quality.start),
        *(spacecraft.pointing.axes(), spacecraft.pointing.mcilwain_l, spacecraft.live_fraction),
    ):
        added(values)
    return digest.hexdigest()[:20]


def _stored(path: str) -> tuple[StretchResult, list[str]] | None:
    try:
        with open(path, encoding="utf-8") as file:
            kept = json.load(file)
        result = StretchResult(
            [BlindCandidate(**row) for row in kept["candidates"]],
            [FieldExcess(**row) for row in kept["excesses"]],
            kept["events"],
            kept["adjusted_to"],
        )
        return replace(result, was_reused=True), kept["warnings"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
