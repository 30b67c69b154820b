"""The LVK's superevents at GraceDB."""

import re
from contextlib import suppress
from urllib.parse import quote, unquote

from gtbkg.errors import ArchiveError, InputError
from gtbkg.fetch.event import Event
from gtbkg.fetch.folder import Folder
from gtbkg.fetch.notices import parse_notice, refuse_unreal
from gtbkg.fetch.web import GRACEDB, StatusError, Web
from gtbkg.utils.dates import Met

_GPS_MINUS_MET = 662342413
# Without an alert to name the current map, the later kinds of analysis come first.
_PIPELINES = "bilby", "lalinference", "cwb", "olib", "bayestar"
_MAP = re.compile(r"(?P<name>[A-Za-z][\w.+-]*\.fits(?:\.gz)?)(?:,(?P<version>\d{1,4}))?", re.ASCII)


def superevent(folder: Folder, name: str) -> Event:
    """Return a public superevent such as S190425z, with its newest map."""
    origin = f"trigger='{name}'"
    refuse_unreal(origin, name, False, False)
    url = f"{GRACEDB}/api/superevents/{quote(name, safe='')}/"
    try:
        details = folder.web.json(url)
        files = [*map(str, folder.web.json(f"{url}files/"))]
    except StatusError as error:
        if error.status >= 500 or error.status == 429:
            raise
        raise ArchiveError(
            f"{origin}: GraceDB has no public superevent of that name. Check it."
        ) from None
    is_retracted = "ADVNO" in str(details.get("labels")) or any(
        "retraction" in one.lower() for one in files
    )
    refuse_unreal(origin, name, is_retracted, details.get("category", "Production") != "Production")
    if not isinstance(gps := details.get("t_0"), int | float):
        raise ArchiveError(f"{origin}: GraceDB gives no time for it. Give its sky map's file.")
    if not (newest := _alerts_map(folder.web, url, files) or _latest_map(files)):
        raise ArchiveError(
            f"{origin}: GraceDB has no sky map for it yet. Try again in a few minutes."
        )
    skymap = folder.fetch(f"{url}files/{newest}", f"{name}_{newest.partition(',')[0]}")
    return Event(name, Met(gps - _GPS_MINUS_MET), skymap=skymap)


def _alerts_map(web: Web, url: str, files: list[str]) -> str | None:
    """The map that the latest alert links to."""
    alerts = filter(
        None, (re.fullmatch(r"\w+-(\d{1,4})-[A-Za-z]+\.xml", one, re.ASCII) for one in files)
    )
    if latest := max(alerts, key=lambda match: int(match[1]), default=None):
        with suppress(InputError, StatusError):
            link = parse_notice(web.text(f"{url}files/{latest[0]}"), latest[0]).map_url or ""
            name = unquote(link.rpartition("/")[2])
            if name in files and _MAP.fullmatch(name):
                return name
    return None


def _latest_map(files: list[str]) -> str | None:
    def rank(match: re.Match[str]) -> tuple:
        name = match["name"].lower()
        pipeline = next(
            (n for n, one in enumerate(_PIPELINES) if name.startswith(one)), len(_PIPELINES)
        )
        return -pipeline, "multiorder" in name, name, int(match["version"] or -1)

    best = max(filter(None, map(_MAP.fullmatch, files)), key=rank, default=None)
    return best[0] if best else None
