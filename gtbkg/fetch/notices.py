"""Reading a GCN or LVK notice, in VOEvent or JSON. Nothing here fetches or opens what a notice names."""

from __future__ import annotations

import base64
import json
import re
from dataclasses import dataclass, replace
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from gtbkg.errors import InputError, ParameterError
from gtbkg.fetch.event import Event, gbm_name, sigma_of_radius, with_gbm_systematic
from gtbkg.files.inputs import InputFile
from gtbkg.utils.dates import Met, parse_date

# These instruments look once the spacecraft has turned, and their notices have that later time.
_FOLLOWERS = re.compile(r"(?i)(?:^|[#_/ ])(XRT|UVOT|MXT|VT|FXT)(?:$|[_ -])")
_FOLLOWERS_TYPES = {"67": "XRT", "81": "UVOT", "209": "MXT"}
_GBM_TYPES = {"110", "111", "112", "115", "131"}
_SUBTHRESHOLD = "131"
_NEUTRINO_TYPES = {"173", "174", "176"}
_TEST_FLAGS = "test", "test_submission", "internaltest", "hardwareinj"
_WANTED = "Give a GCN or LVK notice in VOEvent or JSON, or a sky map in FITS."


@dataclass(frozen=True)
class Notice:
    """An `event` without its sky map, which is at the link `map_url` or has the bytes `map_content`.

    `follower` names the instrument if the notice's time is its own, and not the trigger's. `superevent`
    is the LVK's name.
    """

    event: Event
    map_url: str | None = None
    map_content: bytes | None = None
    follower: str | None = None
    superevent: str | None = None


def read_notice(file: InputFile) -> Notice:
    """Return the notice in a file. A retraction or a test raises an InputError that calls it so."""
    return parse_notice(file.text(has_long_lines=True), str(file))


def parse_notice(text: str, origin: str) -> Notice:
    """Return the notice in this text, which messages call `origin`."""
    text = text.strip()
    try:
        return (
            _from_voevent(text, origin)
            if text.startswith("<")
            else _from_json(json.loads(text), origin)
        )
    except DefusedXmlException:
        raise InputError(
            f"{origin} declares a document type or entities, which no notice needs. {_WANTED}"
        ) from None
    except (
        ParseError,
        ValueError,
        TypeError,
        AttributeError,
        LookupError,
        ArithmeticError,
        RecursionError,
        ParameterError,
    ) as error:
        raise InputError(
            f"{origin} cannot be read as a notice ({str(error)[:120]}). {_WANTED}"
        ) from None


def refuse_unreal(origin: str, name: str, is_retraction: bool, is_test: bool) -> None:
    """Raise an InputError for an event that was retracted, or is only a test."""
    of_event = f" of {name}" if name else ""
    if is_retraction:
        raise InputError(
            f"{origin} is a retraction{of_event}: the event is not real, and nothing is fetched."
        )
    if is_test or re.fullmatch(r"[MT]S\d{6}[a-z]+", name):
        raise InputError(
            f"{origin} is a test or mock event{f', {name}' if name else ''}, and nothing is fetched."
        )


def _from_voevent(text: str, origin: str) -> Notice:
    root = fromstring(text, forbid_dtd=True)
    if not root.tag.endswith("VOEvent"):
        raise ValueError("it is XML, but no VOEvent")
    params = {
        one.get("name", "").lower(): one.get("value", "").strip()
        for one in root.iterfind(".//{*}Param")
    }

    def found(path: str) -> str | None:
        return (root.findtext(".//{*}" + path.replace("/", "/{*}")) or "").strip() or None

    def is_set(*flags: str) -> bool:
        return any(params.get(flag, "").lower() in ("true", "1") for flag in flags)

    kind = params.get("packet_type", "")
    name = _one_line(
        params.get("graceid") or params.get("burst_id") or params.get("event_name", "")
    )
    is_retraction = (
        is_set("retraction", "def_not_a_grb") or params.get("alerttype", "").lower() == "retraction"
    )
    is_retraction |= any(
        one.get("cite") == "retraction" for one in root.iterfind(".//{*}EventIVORN")
    )
    refuse_unreal(
        origin,
        name,
        is_retraction,
        root.get("role", "observation") != "observation" or is_set(*_TEST_FLAGS),
    )

    position = _position(found("Position2D/Value2/C1"), found("Position2D/Value2/C2"))
    radius = _radius(found("Position2D/Error2Radius"))
    event = Event(name, _time(found("TimeInstant/ISOTime")), position, sigma_of_radius(radius, 0.9))
    link = params.get("skymap_fits") or params.get("healpix_url")
    if kind in _GBM_TYPES:
        assert event.time is not None
        event = replace(
            event, error=with_gbm_systematic(radius, params.get("long_short", "").lower() == "long")
        )
        if kind != _SUBTHRESHOLD:
            event = _of_gbm(event, " ".join(params.values()))
        if "locplot" in (picture := params.get("locationmap_url", "")):
            link = picture.replace("locplot", "healpix").replace(".png", ".fit")
    follower = _FOLLOWERS.search(root.get("ivorn", ""))
    return Notice(
        replace(event, is_neutrino=kind in _NEUTRINO_TYPES),
        link,
        follower=follower[1].upper() if follower else _FOLLOWERS_TYPES.get(kind),
        superevent=name if "graceid" in params else None,
    )


def _from_json(notice: dict, origin: str) -> Notice:
    is_retraction = str(notice.get("alert_type")).lower() == "retraction"
    if "superevent_id" in notice:
        name = _one_line(notice["superevent_id"])
        details = notice.get("event") or {}
        refuse_unreal(origin, name, is_retraction, details.get("search") == "MDC")
        combined = (notice.get("external_coinc") or {}).get("combined_skymap")
        content = _decoded(combined or details.get("skymap"))
        return Notice(Event(name, _time(details["time"])), map_content=content, superevent=name)

    name = _one_line(_first(notice.get("event_name")) or "")
    refuse_unreal(
        origin,
        name,
        is_retraction,
        notice.get("alert_tense", "current") not in ("current", "archival"),
    )
    radius = _radius(_first(notice.get("ra_dec_error")))
    error = sigma_of_radius(radius, float(notice.get("containment_probability") or 0.9))
    position = _position(notice.get("ra"), notice.get("dec"))
    is_neutrino = (
        str(notice.get("messenger")).lower() == "neutrino" or notice.get("mission") == "IceCube"
    )
    event = Event(name, _time(notice["trigger_time"]), position, error, is_neutrino=is_neutrino)
    if notice.get("instrument") == "GBM":
        if not notice.get("systematic_included"):
            event = replace(
                event, error=with_gbm_systematic(radius, notice.get("duration_class") == "LONG")
            )
        event = _of_gbm(event, str(notice.get("id")))
    follower = _FOLLOWERS.search(str(notice.get("instrument")))
    link = notice.get("healpix_url")
    return Notice(
        event,
        str(link) if link else None,
        _decoded(notice.get("healpix_file")),
        follower[1] if follower else None,
    )


def _of_gbm(event: Event, words: str) -> Event:
    """The event with the GBM's name, which is among these `words` or else follows from its time."""
    assert event.time is not None
    stated = re.search(r"bn\d{9}", words, re.ASCII)
    name = stated[0] if stated else gbm_name(event.time)
    return replace(event, name=event.name or name, gbm=name)


def _one_line(name: str) -> str:
    return " ".join(name.split())[:100]


def _first(value: Any) -> Any:  # Any: whatever the JSON holds.
    return next(iter(value), None) if isinstance(value, list) else value


def _time(text: str | None) -> Met:
    if (time := parse_date(text or "")) is None:
        raise ValueError("it gives no time")
    return time


def _position(ra: str | float | None, dec: str | float | None) -> tuple[float, float] | None:
    """A first alert has no position yet, or 0, 0 in its place."""
    if ra is None or dec is None or (float(ra), float(dec)) == (0, 0):
        return None
    if not (abs(float(ra)) <= 360 and abs(float(dec)) <= 90):
        raise ValueError(f"its position is {ra}, {dec}")
    return float(ra) % 360, float(dec)


def _radius(given: str | float | None) -> float:
    if not 0 <= (radius := float(given or 0)) <= 180:
        raise ValueError(f"its error radius is {given}")
    return radius


def _decoded(text: str | None) -> bytes | None:
    return base64.b64decode(text) if text else None
