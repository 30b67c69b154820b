"""`search_transients`, the function behind gtbkgsearch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from gtbkg.api.arguments import event_files, event_name, one_file, open_events
from gtbkg.api.blind_search import burst_words, refuse_off_source, search_blind
from gtbkg.api.call import Call, tool
from gtbkg.api.common import finish
from gtbkg.api.panels import SearchPanel
from gtbkg.api.unbinned_selection import Download, note_bad_time
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.errors import ParameterError, recorded_warnings, warn
from gtbkg.estimators.criteria import Criteria
from gtbkg.io.blind_search import BlindTransients
from gtbkg.io.blind_summary import blind_summary
from gtbkg.io.map_file import FINEST_MAP_ORDER
from gtbkg.io.search import Transients
from gtbkg.io.search_summary import search_summary
from gtbkg.lat.events import Events
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.lat.trigger import ANOTHER_EVENT
from gtbkg.model.components import Model
from gtbkg.parallel.workers import Computing
from gtbkg.search.blind import BlindResult
from gtbkg.search.follow_up import FollowUp, follow_up, searched_sky
from gtbkg.search.settings import SearchSettings
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.selection import Selection
from gtbkg.selection.times import TimeSelection
from gtbkg.sky.skymap import SkyMap
from gtbkg.sky.skymap_file import read_skymap
from gtbkg.utils import values
from gtbkg.utils.checks import given, rejection
from gtbkg.utils.dates import Met, duration_text, utc
from gtbkg.utils.values import Path, Paths

if TYPE_CHECKING:
    from gtbkg.api.common import Number, TimeLike

# A download may start late by this share of lookback, as when it begins in the SAA.
_LATE_START = 0.03


@tool(
    "gtbkgsearch",
    ClassSelection,
    EventCuts,
    TimeSelection,
    Adjusting,
    Criteria,
    SearchSettings,
    Computing,
    SearchPanel,
)
def search_transients(
    call: Call,
    evfile: Paths | Events,
    scfile: Paths | Spacecraft,
    outfile: Path | None = None,
    *,
    skymap: Path | None = None,
    credible: float = 0.99,
    hpx_order: int = 6,
    trigtime: TimeLike | None = None,
    tstart: TimeLike | None = None,
    tstop: TimeLike | None = None,
    mintime: Number = 0.1,
    maxtime: Number = 86400,
    rad: Number = 12,
    emin: Number = 100,
    emax: Number = 1e5,
    zmax: Number = 100,
    thetamax: Number | None = None,
    irfs: str = "CALDB",
    evclass: int | str | None = None,
    evtype: int | str | None = None,
    calfile: Path | Model = "DEFAULT",
    adjust: bool = True,
    offrad: Number | None = None,
    offfile: Paths | Events | None = None,
    tsmin: float = 20,
    ulindex: float = 2,
    cl: float = 0.95,
    sigmin: float = 3,
    plotfile: Path | None = None,
    maxfar: float = 1,
    nproc: int | None = None,
    scheduler: str | None = None,
    workdir: Path | None = None,
    reportfile: Path | None = None,
    name: str | None = None,
    panel: str = "ALL",
    lookback: str | Sequence[Number] | None = None,
    mapfile: Path | None = None,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> Transients | BlindTransients:
    """Search a trigger's sky map, or with no trigger all the data, for transients, as gtbkgsearch does.

    Parameters
    ----------
    evfile, scfile : path, Events or Spacecraft
        The download: the FT1 and the FT2.
    outfile, plotfile : path, optional
        Where to write the results, and a one-page figure.
    skymap : path, optional
        A HEALPix localisation. Without one, all the sky in evfile is equally likely.
    credible : float
        The share of its probability that is searched.
    hpx_order : int
        The HEALPix order of the TS and limit maps. The search itself has no pixels.
    trigtime : float, Time or str, optional
        The trigger, as a MET or a date. By default it is the sky map's. With neither, the search
        is blind.
    tstart, tstop : optional
        The time searched, from `trigtime`. By default from 0 to the end of the data or 10,000 s.
        In a blind search they are METs or dates, and by default the whole of evfile.
    mintime, maxtime : float or Quantity
        The shortest and the longest time window.
    rad, emin, emax, zmax, thetamax, irfs, evclass, evtype, calfile, adjust, offrad, offfile
        The selection and the model, as for `analyze_burst`.
    tsmin, sigmin, ulindex, cl : float
        What a detection needs, and the photon index and the confidence of upper limits.
    maxfar : float
        A blind search lists candidates down to this many false alarms a day.
    nproc, scheduler, workdir : optional
        A blind search's processes or dask scheduler, and a directory from which it can resume.
    reportfile, name, panel : optional
        As for `analyze_burst`. The name is by default the sky map's.
    lookback : str or list, optional
        Durations before the trigger, such as "1d;30d", in which to measure the catalogued sources too.
    mapfile : path, optional
        Where to write the TS and limit maps as a standard HEALPix file.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    Transients
        The verdict, the limit for the whole map, and the tables `candidates`, `sources`, `skymap` and
        `coverage`.
    BlindTransients
        From a blind search: the verdict, and the tables `candidates`, `sources` and `excesses`.

    Examples
    --------
    >>> found = search_transients("EV00.fits", "SC00.fits", skymap="bayestar.multiorder.fits")
    >>> found.detected, found.probability_covered, found.flux_limit
    >>> search_transients("weekly_ft1.fits", "weekly_ft2.fits").candidates
    """
    call.begin(chatter, clobber, debug, gui, mode)
    named = call.outputs(outfile=outfile, plotfile=plotfile, reportfile=reportfile, mapfile=mapfile)
    criteria = call.settings(Criteria, tsmin=tsmin, sigmin=sigmin, ulindex=ulindex, cl=cl)
    adjusting = call.settings(Adjusting, adjust=adjust, offrad=offrad)
    settings = call.settings(
        SearchSettings,
        credible=credible,
        hpx_order=hpx_order,
        mintime=mintime,
        maxtime=maxtime,
        rad=rad,
        maxfar=maxfar,
        lookback=lookback,
    )
    times = call.settings(TimeSelection, trigtime=trigtime, tstart=tstart, tstop=tstop)
    computing = call.settings(Computing, workdir=workdir, nproc=nproc, scheduler=scheduler)
    classes = call.settings(ClassSelection, irfs=irfs, evclass=evclass, evtype=evtype)
    cuts = call.settings(EventCuts, emin=emin, emax=emax, zmax=zmax, thetamax=thetamax)
    is_blind = times.trigtime is None and not values.text("skymap", skymap)
    if not is_blind and (unused := given(scheduler=computing.scheduler, workdir=computing.workdir)):
        raise ParameterError(
            f"{unused[0]} is for a blind search. Drop it, or drop trigtime and skymap."
        )
    if is_blind and (unused := given(lookback=settings.lookback, mapfile=named.get("mapfile"))):
        raise ParameterError(
            f"{unused[0]} is for a search after a trigger. Drop it, or give trigtime."
        )
    if "mapfile" in named and settings.hpx_order > FINEST_MAP_ORDER:
        raise rejection("hpx_order", settings.hpx_order, f"at most {FINEST_MAP_ORDER} with mapfile")
    call.settings(SearchPanel, panel=panel).check(is_blind)
    event = event_name(name)
    with recorded_warnings() as remarks:
        download = Download.of(classes, cuts, evfile, scfile, calfile)
        settings.check()
        found: BlindResult | FollowUp
        if is_blind:
            refuse_off_source(adjusting.offrad, event_files("offfile", offfile))
            found = search_blind(
                download, times, settings, adjusting.adjust, criteria, computing, call.chatter >= 2
            )
            named_selection = replace(found.selection, event_name=event or "", has_trigger=False)
            found = replace(found, selection=named_selection)
        else:
            adjusting.check(off_events := open_events("offfile", offfile))
            localisation = read_skymap(file) if (file := one_file("skymap", skymap)) else None
            times = replace(
                times, trigtime=_trigger(times.trigtime, localisation, download.events, str(file))
            )
            sky = searched_sky(localisation, settings, download.events)
            field = RoiParameters(sky.bounds.ra, sky.bounds.dec, 180.0)
            event = event or sky.skymap.name or download.events.trigger.name_at(times.trigtime)
            selection = replace(download.selection(field, times), event_name=event)
            earlier = [
                download.selection(field, one)
                for one in _earlier_times(settings.lookback or (), selection, download.events)
            ]
            note_bad_time(selection.observation.left_out)
            found = follow_up(selection, sky, settings, criteria, adjusting, off_events, earlier)
    result: Transients | BlindTransients
    if isinstance(found, FollowUp):
        result = Transients(found, call.run(remarks))
        summary = search_summary(found, call.chatter)
    else:
        result = BlindTransients(found, call.run(remarks))
        summary = blind_summary(found, *burst_words(call.record()))
    finish(result._contents(named), summary if call.chatter else [], result.notes)
    return result


def _earlier_times(
    durations: Sequence[float], selection: Selection, events: Events
) -> list[TimeSelection]:
    """The times of `lookback`, as far as the events reach."""
    trigger = Met(selection.trigtime or 0)
    first = events.gti.span.low
    starts = {max(trigger - duration, first) for duration in durations}
    if durations and trigger - max(durations) < first - _LATE_START * max(durations):
        held = duration_text(trigger - first) if first < trigger else "nothing"
        warn(
            f"lookback asks for {duration_text(max(durations))} before the trigger, and {events.name} "
            f"holds {held} of that. Give earlier events too."
        )
    times = [TimeSelection(trigger, Met(start), trigger) for start in sorted(starts, reverse=True)]
    return [one for one in times if len(events.gti & Gti.union(*one.span(0, 0)))]


def _trigger(trigtime: float | None, skymap: SkyMap | None, events: Events, name: str) -> float:
    own = skymap.trigtime if skymap else None
    if trigtime is not None:
        if own is not None and abs(trigtime - own) > ANOTHER_EVENT:
            warn(f"trigtime is {trigtime - own:+.0f} s from the time in {name}, {utc(own)} UTC.")
        return trigtime
    if own is None:
        raise ParameterError(
            f"trigtime is needed: {name} gives no time. Give trigtime, as a MET or a UTC date, or "
            "drop skymap for a blind search."
        )
    start, stop = events.gti.span
    if not start - 86400 < own < stop + 86400:
        raise ParameterError(
            f"{name} is of {utc(own)} UTC, and {events.name} runs from {utc(start)} to {utc(stop)}. "
            "Give the events of that time, or another trigtime."
        )
    return own
