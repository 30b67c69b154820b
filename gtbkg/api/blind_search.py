"""The part of `search_transients` that runs when there is no trigger."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from gtbkg.api.arguments import Arguments
from gtbkg.api.common import finish
from gtbkg.api.unbinned_selection import Download, note_bad_time
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.errors import ParameterError, recorded_warnings, warn
from gtbkg.estimators.criteria import Criteria
from gtbkg.files.outputs import Output
from gtbkg.io.blind_circular import blind_circular
from gtbkg.io.blind_search import BlindTransients, blind_bytes, blind_summary
from gtbkg.io.report import file_and_report
from gtbkg.lat.gti import Gti
from gtbkg.model.components import Model
from gtbkg.parallel.workers import Computing
from gtbkg.search.blind import blind_search
from gtbkg.search.blind_task import BlindSettings
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.selection import Selection
from gtbkg.selection.times import TimeSelection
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


def search_blind(given: Arguments, named: dict[str, Output]) -> BlindTransients:
    """Return the search of all the sky and time in evfile, having written the `named` outputs."""
    settings, criteria = given.settings(BlindSettings), given.settings(Criteria)
    computing, times = given.settings(Computing), given.settings(TimeSelection)
    with recorded_warnings() as remarks:
        download = Download.of(given)
        _refuse_unused(given)
        gti = _searched_time(times, download)
        between = partial(_between, download)
        found = blind_search(between, gti, settings, criteria, computing, given.chatter >= 2)
        note_bad_time(found.left_out)
    run = given.run(remarks)
    contents = file_and_report(
        named, run, partial(blind_bytes, found), partial(blind_circular, found)
    )
    if plot := named.get("plotfile"):
        from gtbkg.plots.blind_search import draw_blind_search
        from gtbkg.plots.canvas import figure_bytes

        contents[plot] = figure_bytes(draw_blind_search, found, plot.suffix)
    finish(contents, blind_summary(found, *_burst_words(given)) if given.chatter else [], run.notes)
    return BlindTransients(found)


def _refuse_unused(given: Arguments) -> None:
    offrad = given.settings(Adjusting).offrad
    for name, value in (("offrad", offrad), ("offfile", given.event_files("offfile") or None)):
        if value is not None:
            raise ParameterError(
                f"{name} is for a search round a trigger; a blind one adjusts to all of evfile. "
                f"Drop {name}, or give trigtime."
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


def _burst_words(given: Arguments) -> tuple[str, str]:
    """The files and the options of a gtbkgburst command for the same events."""
    record = given.record()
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
