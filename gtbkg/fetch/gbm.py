"""The GBM's triggers at HEASARC: by their number, by a burst's name with a letter, and their LLE files."""

import re
from dataclasses import replace
from typing import NamedTuple

from gtbkg.errors import ArchiveError, ParameterError, warn
from gtbkg.fetch.event import GBM_LEAST_ERROR, Event, with_gbm_systematic
from gtbkg.fetch.folder import Folder
from gtbkg.fetch.heasarc import Listing, table_rows_where, trigger_folder
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.lat.trigger import Trigger
from gtbkg.utils.checks import rejection
from gtbkg.utils.dates import Met, met_of_mjd, mjd, parse_date, utc


class LleFiles(NamedTuple):
    """The paths of a trigger's LLE events, their 1 s FT2, and the official response if there is one."""

    events: str
    spacecraft: str
    response: str | None


def gbm_event(folder: Folder, trigger: str) -> Event | None:
    """Return the event of a trigger such as bn130427324, or None if HEASARC has no files of it."""
    listing = Listing(folder, trigger_folder("gbm", trigger))
    entry = listing.fetch_newest(f"glg_tcat_all_{trigger}") or listing.fetch_newest(
        f"glg_trigdat_all_{trigger}"
    )
    skymap = listing.fetch_newest(f"glg_healpix_all_{trigger}")
    if not skymap:
        early = Listing(folder, trigger_folder("gbm", trigger, "quicklook"))
        name = f"glg_healpix_all_{trigger}.fit"
        skymap = early.fetch(name) if name in early.files else None
    if not (path := entry or skymap):
        return None
    with open_fits(InputFile("trigger", path)) as hdus:
        header = hdus[0].header
        recorded = Trigger.from_headers(header)
        error = header.get("ERR_RAD")
        kind = f"{header.get('CLASS', '')} {recorded.name}".upper()
        locator = str(header.get("LOC_SRC") or "GBM").upper()
    if recorded.time is None:
        raise ArchiveError(
            f"'{path}' has no TRIGTIME. Give trigtime, ra and dec, with trigger=none."
        )
    event = Event(trigger, Met(recorded.time), skymap=skymap, gbm=trigger)
    if re.search(r"\bSFL", kind):
        return replace(event, source="sun", skymap=None)
    error = float(error) if isinstance(error, int | float) and 0 <= error <= 180 else 0.0
    # The catalogue may have another instrument's position.
    if "GBM" in locator and not 0 < error < GBM_LEAST_ERROR:
        error = with_gbm_systematic(error)
    return replace(event, position=recorded.position, error=error)


def lettered_event(folder: Folder, day: str, letter: str) -> Event:
    """Return the event of a burst such as GRB 130427A, whose `day` is 130427."""
    name = f"GRB {day}{letter}"
    try:
        start = mjd(parse_date(f"20{day[:2]}-{day[2:4]}-{day[4:]}") or 0)
    except ValueError:
        raise rejection("trigger", name, "a name that begins with a date, as yymmdd") from None
    compact = name.replace(" ", "")
    rows = table_rows_where(folder.web, "fermilgrb", f"gcn_name = '{compact}'") if letter else []
    for row in rows:
        if str(row.get("gcn_name")).replace(" ", "").upper() == compact:
            return replace(_catalogued_event(folder, row), name=name)

    condition = f"trigger_time >= {start:.0f} AND trigger_time < {start + 1:.0f}"
    rows = table_rows_where(folder.web, "fermigtrig", condition)
    bursts = {
        str(row["trigger_name"]): row
        for row in rows
        if re.fullmatch(rf"bn{day}\d{{3}}", str(row.get("trigger_name")))
        and row.get("trigger_type", "GRB") == "GRB"
    }
    if len(bursts) > 1:
        listed = "; ".join(_described(trigger, row) for trigger, row in sorted(bursts.items()))
        raise ParameterError(
            f"trigger='{name}' may be any of that day's {len(bursts)} GBM bursts, since the tables do not "
            f"give their letters: {listed}. Give one of those names."
        )
    if not (event := gbm_event(folder, next(iter(bursts))) if bursts else None):
        raise ArchiveError(
            f"trigger='{name}': HEASARC has no GBM burst of that day, or not yet. Give its notice's file, "
            "or trigger=none with trigtime, ra and dec."
        )
    if letter:
        # It may be a burst that only another mission saw, so the results keep the GBM's name.
        warn(
            f"The tables do not say which trigger {name} is. That day's only GBM burst is taken, "
            f"{_described(*bursts.popitem())}. Check that it is the one you mean."
        )
    return event


def _catalogued_event(folder: Folder, row: dict) -> Event:
    """The event of a row of the LAT's burst catalogue, which has a few that the GBM missed."""
    number = re.search(r"\d{9}", f"{row.get('gbm_cat_name')} {row.get('name')}")
    if event := gbm_event(folder, f"bn{number[0]}") if number else None:
        return event
    try:
        position = float(row["ra"]), float(row["dec"])
        return Event("", Met(row["trigger_met"]), position, float(row.get("error_radius", 0)))
    except (KeyError, ValueError, TypeError):
        raise ArchiveError(
            "HEASARC's fermilgrb gives it no time or position. Give trigtime, ra and dec."
        ) from None


def _described(trigger: str, row: dict) -> str:
    try:
        time = utc(met_of_mjd(float(row["trigger_time"])))[11:19]
        return (
            f"{trigger} at {time} UT and RA, Dec = {float(row['ra']):.1f}, {float(row['dec']):.1f}"
        )
    except (KeyError, ValueError, TypeError):
        return trigger


def fetch_lle(folder: Folder, trigger: str) -> LleFiles | None:
    """Return a trigger's LLE files, or None if it has none. They are an extra, so a failure only warns."""
    try:
        listing = Listing(folder, trigger_folder("lat", trigger))
        events = listing.fetch_newest(f"gll_lle_{trigger}")
        spacecraft = events and listing.fetch_newest(f"gll_pt_{trigger}")
        if not (events and spacecraft):
            return None
        return LleFiles(events, spacecraft, listing.fetch_newest(f"gll_cspec_{trigger}", "rsp"))
    except ArchiveError as error:
        warn(f"The LLE files were not fetched. {error}")
        return None
