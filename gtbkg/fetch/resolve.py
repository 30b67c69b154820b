"""From what a user gives as a trigger to its name, time and place."""

import os
import re
from dataclasses import replace
from urllib.parse import unquote, urlsplit

from gtbkg.errors import ArchiveError, InputError, ParameterError, held_warnings, warn
from gtbkg.fetch.event import Event
from gtbkg.fetch.folder import Folder
from gtbkg.fetch.gbm import gbm_event, lettered_event
from gtbkg.fetch.gracedb import superevent
from gtbkg.fetch.notices import Notice, read_notice, refuse_unreal
from gtbkg.fetch.web import BrokenTransferError
from gtbkg.files.inputs import InputFile
from gtbkg.sky.skymap_file import read_skymap
from gtbkg.utils.checks import rejection
from gtbkg.utils.event_names import gcn_name

_FORMS = (
    "a name such as bn130427324, GRB 130427A or S190425z; a notice's or a sky map's file; or none"
)


def resolve(trigger: str | None, folder: Folder, own: Event) -> Event:
    """Return the event of a trigger's name or file, with whatever the user gave as its `own` instead."""
    has_place = bool(own.position or own.source)
    event = Event()
    if trigger and os.path.isfile(path := os.path.expanduser(trigger)):
        event = _from_file(InputFile("trigger", path), folder, own)
    elif trigger:
        event = _from_name(trigger, folder)
    if has_place:
        event = replace(event, position=own.position, source=own.source, error=0.0, skymap=None)
    event = replace(event, time=own.time or event.time)
    if trigger and event.time is None:
        raise ParameterError(
            f"trigtime is needed: trigger '{trigger}' gives no time. Give it as a MET or a date."
        )
    if trigger and not (event.position or event.skymap or event.source):
        raise ParameterError(
            f"trigger '{trigger}' has no position yet. Give a later notice, or give ra and dec."
        )
    return event


def _from_name(typed: str, folder: Folder) -> Event:
    name = gcn_name(typed) or ""
    if match := re.fullmatch(r"GRB (\d{6})\.(\d{3})", name):
        if not (event := gbm_event(folder, trigger := f"bn{match[1]}{match[2]}")):
            raise ArchiveError(
                f"trigger='{typed}': HEASARC has no GBM trigger {trigger}. Check the name; a new trigger's "
                "files may take a day to appear, so give its notice meanwhile."
            )
        return event
    if match := re.fullmatch(r"GRB (\d{6})([A-Z]?)", name):
        return lettered_event(folder, *match.groups())
    if name.startswith(("LIGO", "GW")):
        return superevent(folder, name.split()[-1])
    if re.fullmatch(r"(?i)[MT]S\d{6}[a-z]+", typed):
        refuse_unreal(f"trigger='{typed}'", typed, False, True)
    if name:
        raise ParameterError(
            f"trigger='{typed}' cannot be looked up by name. Give its notice's file."
        )
    raise rejection("trigger", typed, f"{_FORMS}. There is no such file")


def _from_file(file: InputFile, folder: Folder, own: Event) -> Event:
    if file.is_fits:
        # The analysis gives the same warnings.
        with held_warnings():
            skymap = read_skymap(file)
        number = re.fullmatch(r"GRB(\d{9})", skymap.name)
        return Event(
            skymap.name, skymap.trigtime, skymap=file.path, gbm=f"bn{number[1]}" if number else None
        )
    notice = read_notice(file)
    event = notice.event
    if notice.follower and own.time is None:
        raise ParameterError(
            f"trigtime is needed: {file} is the {notice.follower}'s notice, whose time is its own and not "
            "the trigger's. Give trigtime, or the notice of the instrument that triggered."
        )
    if own.position or own.source:
        return event
    if path := _notices_map(notice, str(file), folder):
        return replace(event, skymap=path)
    if notice.superevent:
        return superevent(folder, notice.superevent)
    if event.gbm and not event.position:
        return gbm_event(folder, event.gbm) or event
    return event


def _notices_map(notice: Notice, origin: str, folder: Folder) -> str | None:
    """The path of a notice's own map. One that cannot be fetched is done without, if there is a position."""
    if notice.map_content:
        stem = (
            re.sub(r"[^A-Za-z0-9]+", "_", notice.event.name).strip("_")
            or f"MET{notice.event.time:.0f}"
        )
        try:
            return folder.save(f"{stem}_skymap.fits", notice.map_content, origin)
        except BrokenTransferError:
            raise InputError(
                f"{origin} holds a sky map that is not a whole FITS file. Save the notice again."
            ) from None
    if not notice.map_url:
        return None
    try:
        url = folder.web.own_url(notice.map_url)
        return folder.fetch(url, unquote(urlsplit(url).path.rpartition("/")[2]).partition(",")[0])
    except ArchiveError as error:
        if not (notice.event.position or notice.superevent or notice.event.gbm):
            raise
        warn(f"The notice's own sky map is not used. {error}")
        return None
