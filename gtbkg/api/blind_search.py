"""The part of `search_transients` that runs when there is no trigger."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from gtbkg.api.unbinned_selection import Download, note_bad_time
from gtbkg.errors import ParameterError, warn
from gtbkg.estimators.criteria import Criteria
from gtbkg.files.inputs import InputFile
from gtbkg.lat.gti import Gti
from gtbkg.model.components import Model
from gtbkg.parallel.workers import Computing
from gtbkg.search.blind import BlindResult, blind_search
from gtbkg.search.settings import SearchSettings
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.selection import Selection
from gtbkg.selection.times import TimeSelection
from gtbkg.utils.checks import given
from gtbkg.utils.dates import Met

# What gtbkgburst needs again to see the same events, unless it is this, which is its default too.
_SHARED = {
    "rad": "12.0",
    "emin": "100.0",
    "emax": "100000.0",
    "zmax": "100.0",
    "thetamax": None,
    "irfs": "CALDB",
    "evclass": None,
    "evtype": None,
    "calfile": "DEFAULT",
    "adjust": "True",
}


def search_blind(
    download: Download,
    times: TimeSelection,
    settings: SearchSettings,
    adjust: bool,
    criteria: Criteria,
    computing: Computing,
    shows_progress: bool,
) -> BlindResult:
    """Return the search of all the sky and time in a download."""
    gti = _searched_time(times, download)
    found = blind_search(
        partial(_between, download), gti, settings, adjust, criteria, computing, shows_progress
    )
    note_bad_time(found.left_out)
    return found


def refuse_off_source(offrad: float | None, offfile: list[InputFile]) -> None:
    """Raise a ParameterError for either of these parameters, which a blind search has no use for."""
    if names := given(offrad=offrad, offfile=offfile or None):
        raise ParameterError(
            f"{names[0]} is for a search round a trigger; a blind one adjusts to all of evfile. "
            f"Drop {names[0]}, or give trigtime."
        )


def _searched_time(times: TimeSelection, download: Download) -> Gti:
    events = download.events
    times.check(events.gti.span)
    start, stop = times.span(*events.gti.span)
    held = Gti.union(*events.gti.span)
    if not len(gti := events.gti & Gti.union(start, stop)):
        raise ParameterError(
            f"tstart and tstop: MET {start:.3f} to {stop:.3f} holds no good time of {events.name}, "
            f"which spans {held.describe()}. Give a tstart before tstop, in that range."
        )
    if (Gti.union(start, stop) - held).duration > 1:
        warn(f"tstart and tstop ask for more than {events.name} holds; using {gti.summary()}.")
    return gti


def _between(
    download: Download, start: float, stop: float, model: Model | None
) -> Callable[[], Selection]:
    """A task is sent only the files of its own time."""
    events, time = download.events, Gti.union(start, stop)
    files = [file for file in events.files if len(file.gti & time)]
    events = replace(events, files=files, gti=events.gti & time)
    part = replace(download, events=events, model=model or download.model)
    start, stop = part.events.gti.span
    roi = events.cuts.roi
    times = TimeSelection(Met(start), Met(start), Met(stop))
    return partial(part.selection, RoiParameters(roi.ra, roi.dec, 180.0), times)


def burst_words(record: dict[str, str]) -> tuple[str, str]:
    """Return the files and the options of a gtbkgburst command for the events of a call's `record`."""
    # Events or a model in memory have no name to type.
    typed = {name: words for name, words in record.items() if not words.startswith("<")}
    files = [typed.get("evfile", "FT1"), typed.get("scfile", "FT2")]
    # As a bare value, week=843/ft1.fits would be taken for a parameter and its value.
    files = [f"./{name}" if re.match(r"\w+\s*=|--", name) else name for name in files]
    options = [
        f"{name}={typed[name]}"
        for name, usual in _SHARED.items()
        if name in typed and typed[name] != usual
    ]
    return shlex.join(files), shlex.join(options)
