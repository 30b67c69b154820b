"""The LAT's data server: a query by its REST interface, or else by its form."""

from __future__ import annotations

import html
import json
import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from urllib.parse import unquote, urljoin

from gtbkg.errors import ArchiveError
from gtbkg.fetch.data_files import FIRST_DATA, DataFiles, available_part, count_events
from gtbkg.fetch.folder import Folder, checked_name
from gtbkg.fetch.web import FSSC, StatusError, Web, is_maintenance
from gtbkg.files.fits_output import printable
from gtbkg.selection.time_origin import mission_span
from gtbkg.sky.circle import Circle
from gtbkg.utils.dates import utc
from gtbkg.utils.progress import progress_counter
from gtbkg.utils.ranges import Range

_REST = f"{FSSC}/ssc/data/access/lat/query/api/v1/query"
_FORM = f"{FSSC}/cgi-bin/ssc/LAT/LATDataQuery.cgi"
_RESULTS = f"{FSSC}/cgi-bin/ssc/LAT/QueryResults.cgi?id="
# The REST interface's files are in the first folder, until it replaces the form.
_FOLDERS = f"{FSSC}/FTP/fermi/data/lat/test/queries/", f"{FSSC}/FTP/fermi/data/lat/queries/"
_ID = r"L[0-9A-Za-z]{6,40}"
_HOLDINGS = re.compile(r"currently holds.{0,300}?\(MET\)\s*(\d+)\S*\s+to\s+(\d+)", re.DOTALL)
# The pause (s) between looks at a query starts at the first of these, and grows to the second.
FIRST_POLL, _LONGEST_POLL = 2.0, 30.0
_SERVER = "The LAT's data server"
# The links that each file of a query may be at, by its name.
Links = dict[str, list[str]]


@dataclass(frozen=True)
class Query:
    """A circle, the METs `span` and the `band` (MeV), of the extended events or else of the photons."""

    circle: Circle
    span: Range
    band: Range
    is_extended: bool

    @property
    def fields(self) -> dict[str, str | float]:
        """The fields that both interfaces take."""
        return {
            "coordfield": f"{self.circle.ra:.5f},{self.circle.dec:.5f}",
            "coordsystem": "J2000",
            "shapefield": round(self.circle.radius, 3),
            "timefield": f"{math.floor(self.span.low)},{math.ceil(self.span.high)}",
            "timetype": "MET",
            "energyfield": f"{self.band.low:.10g},{self.band.high:.10g}",
            "photonOrExtendedOrNone": "Extended" if self.is_extended else "Photon",
            "spacecraft": "on",
        }


def fetch_query(folder: Folder, query: Query, needed: float, timeout: float) -> DataFiles:
    """Return the files of a query, which is made again only if they are not in the folder.

    It is clipped to the data that exist, which must reach past the MET `needed`. `timeout` is the longest
    wait for it, in seconds.
    """
    links: Links | None = folder.recalled(_key(query))
    if not links:
        query = replace(query, span=available_part(query.span, needed, _holdings(folder.web)))
        links = folder.recalled(_key(query))
    # The server keeps a query's files for only a while.
    with suppress(StatusError):
        if links:
            return _downloaded(folder, query, links)
    links = _by_rest(folder, query, timeout)
    if links is None:
        links = _by_form(folder, query, timeout)
    kinds = {_kind(name) for name in links}
    if not kinds & {"PH", "EV"}:
        raise _no_events(query)
    if "SC" not in kinds:
        raise ArchiveError(
            f"{_SERVER} gave no spacecraft file for the query. Run the same command again."
        )
    folder.remember(_key(query), links)
    return _downloaded(folder, query, links)


def _key(query: Query) -> str:
    return f"query {json.dumps(query.fields)}"


def _kind(name: str) -> str | None:
    match = re.search(r"_(PH|EV|SC)\d+\.fits(\.gz)?$", checked_name(name))
    return match[1] if match else None


def _no_events(query: Query) -> ArchiveError:
    circle = query.circle
    return ArchiveError(
        f"There are no events within {circle.radius:g}° of RA, Dec = {circle.ra:.3f}, {circle.dec:.3f} from "
        f"{utc(query.span.low)} to {utc(query.span.high)} UTC. The position may have been out of view, or "
        "the LAT in the SAA. Give a later tstop or a larger rad."
    )


def _downloaded(folder: Folder, query: Query, links: Links) -> DataFiles:
    def fetched(name: str) -> str:
        # A query's files never change.
        if folder.has(name):
            return folder.keep(name)
        for url in links[name][:-1]:
            with suppress(StatusError):
                return folder.fetch(url, name)
        return folder.fetch(links[name][-1], name)

    events = [fetched(name) for name in sorted(links) if _kind(name) in ("PH", "EV")]
    spacecraft = [fetched(name) for name in sorted(links) if _kind(name) == "SC"]
    if not any(map(count_events, events)):
        raise _no_events(query)
    return DataFiles(events, spacecraft, query.span)


def _holdings(web: Web) -> Range:
    """The METs of the server's events, as its form states them; or else up to now."""
    with suppress(StatusError):
        if stated := _HOLDINGS.search(_plain(web.text(_FORM))):
            return Range(float(stated[1]), float(stated[2]) - 1)
    return Range(FIRST_DATA, mission_span()[1] - 60)


def _plain(page: str) -> str:
    return " ".join(html.unescape(re.sub(r"<[^<>]*>", " ", page)).split())


def _awaited(
    look: Callable[[], Links | None], name: str, timeout: float, shows_progress: bool
) -> Links:
    """What `look` gives once the query is complete."""
    deadline = time.monotonic() + timeout
    pause = FIRST_POLL
    with progress_counter(f"Waiting for query {name}", shows_progress, "look") as advance:
        while (links := look()) is None:
            if (left := deadline - time.monotonic()) <= 0:
                raise ArchiveError(
                    f"Query {name} timed out: the data server had not finished it after {timeout:g} s. Try "
                    "again later, or with a longer timeout."
                )
            time.sleep(min(pause, left))
            pause = min(1.5 * pause, _LONGEST_POLL)
            advance()
    return links


def _failed(name: str, state: str) -> ArchiveError:
    return ArchiveError(
        f"{_SERVER} reports that query {name} failed ({printable(state[:100])}). Try again later."
    )


def _by_rest(folder: Folder, query: Query, timeout: float) -> Links | None:
    """None if that interface does not answer as it should."""
    web = folder.web
    try:
        name = str(web.json(_REST, "POST", json=query.fields).get("query_id"))
    except StatusError as error:
        reason = re.search(r'"error"\s*:\s*"((?:[^"\\]|\\.)*)"', error.text)
        if reason and error.status in (400, 422):
            raise ArchiveError(
                f"{_SERVER} refused the query: {printable(reason[1][:300])}"
            ) from None
        return None
    except ArchiveError:
        return None
    if not re.fullmatch(_ID, name):
        return None

    def look() -> Links | None:
        state = str(web.json(f"{_REST}/{name}/status").get("state"))
        if re.search("(?i)error|fail|reject|invalid|abort|cancel", state):
            raise _failed(name, state)
        if not re.search(r"(?i)(?<!not )\b(complet|done|finished|ready)", state):
            return None
        files = web.json(f"{_REST}/{name}/results").get("files")
        if not (isinstance(files, list) and all(isinstance(one, dict) for one in files)):
            raise _failed(name, "its list of files cannot be read")
        links = {}
        for one in files:
            own = checked_name(str(one.get("name")))
            stated = [web.own_url(urljoin(_REST, str(one["url"])))] if one.get("url") else []
            links[own] = stated + [place + own for place in _FOLDERS]
        return links

    return _awaited(look, name, timeout, folder.shows_progress)


def _by_form(folder: Folder, query: Query, timeout: float) -> Links:
    web = folder.web
    page = _checked(web.text(_FORM, "POST", data=query.fields | {"destination": "query"}))
    if not (submitted := re.search(rf"QueryResults\.cgi\?id=({_ID})", page)):
        complaint = re.search(r"(?i)\berror\b[^.]{0,200}", _plain(page))
        reason = f" ({printable(complaint[0])})" if complaint else ""
        raise ArchiveError(
            f"{_SERVER} refused the query{reason}. Check the times, the energies and rad."
        )
    name = submitted[1]

    def look() -> Links | None:
        page = web.text(_RESULTS + name)
        state = re.search(
            r"state of your query is (\d+)\s*(\([^)]*\))?", _plain(_checked(page or " "))
        )
        if not state or (state[1] in ("0", "1") and not re.search("(?i)fail|error", state[0])):
            return None
        if state[1] != "2":
            raise _failed(name, state[0])
        found = re.findall(r"""(?:href=["']|wget\s+)([^"'\s<>]*\.fits(?:\.gz)?)["'\s<]""", page)
        urls = (web.own_url(urljoin(_RESULTS, html.unescape(link))) for link in found)
        return {checked_name(unquote(url.rpartition("/")[2])): [url] for url in urls}

    return _awaited(look, name, timeout, folder.shows_progress)


def _checked(page: str) -> str:
    if is_maintenance(page):
        raise ArchiveError(
            f"{_SERVER} is down for maintenance. Try again later, or give weeks for the weekly files."
        )
    if not page:
        raise ArchiveError(f"{_SERVER} is busy taking in new data. Try again in half an hour.")
    return page
