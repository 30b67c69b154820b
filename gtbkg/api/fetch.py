"""`fetch_data`, the function behind gtbkgfetch."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gtbkg.api.call import Call, tool
from gtbkg.api.common import finish
from gtbkg.api.fetch_steps import Steps
from gtbkg.errors import ParameterError, recorded_warnings
from gtbkg.fetch.event import Event
from gtbkg.fetch.folder import Folder
from gtbkg.fetch.gbm import LleFiles, fetch_lle
from gtbkg.fetch.plan import FetchSettings, Plan
from gtbkg.fetch.resolve import resolve
from gtbkg.fetch.web import Web
from gtbkg.io.fetch_summary import command_lines, fetch_summary
from gtbkg.io.result import Result
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.times import TimeSelection
from gtbkg.utils import values
from gtbkg.utils.checks import required
from gtbkg.utils.values import Path

if TYPE_CHECKING:
    from gtbkg.api.common import Number, TimeLike


@dataclass(frozen=True)
class Fetched:
    """What `fetch_data` found and fetched. What is not known is None.

    Attributes
    ----------
    name : str
        The event's name, which may be empty.
    trigtime : float
        Its MET.
    ra, dec, locerr : float
        Its position and that one's 1σ error, in degrees.
    skymap : str
        The path of its localisation.
    evfile, scfile : list of str
        The paths of the FT1s and the FT2s.
    lle : LleFiles
        The paths of the LLE `events`, their `spacecraft` file and their `response`.
    commands : list of str
        The shell commands that analyse them.
    result : Burst, Transients or BlindTransients
        That of the first command, with `analyze`.
    """

    name: str
    trigtime: float | None
    ra: float | None
    dec: float | None
    locerr: float | None
    skymap: str | None
    evfile: list[str]
    scfile: list[str]
    lle: LleFiles | None
    commands: list[str]
    result: Result | None


@tool("gtbkgfetch", TimeSelection, RoiParameters, FetchSettings)
def fetch_data(
    call: Call,
    trigger: Path | None,
    outdir: Path,
    *,
    trigtime: TimeLike | None = None,
    ra: Number | None = None,
    dec: Number | None = None,
    source: str | None = None,
    rad: Number | None = None,
    tstart: TimeLike | None = None,
    tstop: TimeLike | None = None,
    emin: Number = 100,
    emax: Number = 1e5,
    evclass: int | str | None = None,
    weeks: str | int | Sequence[int] | None = None,
    analyze: bool = False,
    mirror: str | None = None,
    timeout: Number = 1800,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> Fetched:
    """Fetch the LAT data of a trigger, and analyse them if that is asked, as gtbkgfetch does.

    It has been tested against local copies of the archives' behaviour, and not against the archives.

    Parameters
    ----------
    trigger : str, path or None
        A name such as "bn130427324", "GRB 130427A" or "S190425z"; a notice's file; or a sky map's.
    outdir : path
        The directory for the files. A second run fetches only what is missing or has changed.
    trigtime, ra, dec, source : optional
        The time, and the position or a catalogued source's name, in place of the trigger's.
    rad, tstart, tstop, emin, emax : optional
        The query, in degrees, seconds from the trigger and MeV. By default it is what the analysis needs.
        Without a trigger's time, `tstart` and `tstop` are METs, MJDs or dates.
    evclass : int or str, optional
        The analysis's class, which decides between the photon and the extended files. A burst's is by
        default TRANSIENT010E.
    weeks : str, optional
        Weekly files, such as "256:260", in place of a query.
    analyze : bool
        Whether to write result.fits, figure.png, circular.txt and XSPEC's files too.
    mirror : str, optional
        A URL. https://HOST/PATH is then asked for as MIRROR/HOST/PATH.
    timeout : float
        The longest wait for a query, in seconds.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    Fetched
        The trigger's time and place, the files, the commands that analyse them, and any result.

    Examples
    --------
    >>> fetched = fetch_data("bn130427324", "grb", analyze=True)
    >>> fetched.result.candidates
    """
    call.begin(chatter, clobber, debug, gui, mode)
    settings = call.settings(
        FetchSettings,
        rad=rad,
        emin=emin,
        emax=emax,
        evclass=evclass,
        weeks=weeks,
        analyze=analyze,
        mirror=mirror,
        timeout=timeout,
    )
    settings.check()
    times = call.settings(TimeSelection, trigtime=trigtime, tstart=tstart, tstop=tstop)
    place = call.settings(RoiParameters, ra=ra, dec=dec)
    named = values.text("source", source)
    if (place.ra is None) != (place.dec is None) or (named and place.position):
        raise ParameterError("Give the position as both ra and dec, or else as source.")
    path = os.path.expanduser(
        required("outdir", values.text("outdir", outdir), "to name a directory")
    )
    own = Event(time=times.trigtime, position=place.position, source=named)
    with recorded_warnings(), closing(Web(settings.mirror, settings.timeout)) as web:
        folder = Folder(path, web, call.chatter >= 2)
        event = resolve(values.text("trigger", trigger), folder, own)
        plan = Plan.of(event, times, settings)
        files = plan.fetch(folder)
        lle = fetch_lle(folder, event.gbm) if event.gbm else None
    steps = Steps(plan, files, lle, folder)
    analysis = [str(one) for one in (steps.analysis(), steps.lle_spectrum()) if one]
    calibration = [*map(str, steps.calibration())]
    finish({}, fetch_summary(plan, files, lle, folder) if call.chatter else [])
    result = steps.run(call.chatter, call.standard.clobber) if settings.analyze else None
    finish({}, command_lines(analysis, calibration, settings.analyze) if call.chatter else [])
    centre = event.position or (None, None)
    return Fetched(
        name=event.name,
        trigtime=event.time,
        ra=centre[0],
        dec=centre[1],
        locerr=event.error if event.position else None,
        skymap=event.skymap,
        evfile=files.events,
        scfile=files.spacecraft,
        lle=lle,
        commands=analysis + calibration,
        result=result,
    )
