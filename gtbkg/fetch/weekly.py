"""The all-sky weekly files."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from gtbkg.errors import ArchiveError, warn
from gtbkg.fetch.data_files import FIRST_DATA, DataFiles, available_part
from gtbkg.fetch.folder import Folder
from gtbkg.fetch.heasarc import FERMI_DATA, Listing
from gtbkg.files.inputs import InputFile
from gtbkg.lat.ft2_table import read_span
from gtbkg.selection.time_origin import mission_span
from gtbkg.utils.checks import rejection
from gtbkg.utils.progress import progress
from gtbkg.utils.ranges import Range

_WEEK_ZERO, _WEEK = 233712000, 604800
# A weekly file may begin or end this far (s) from the week's boundary.
_RAGGED = 7200
_FIRST_WEEK = 9
# A week's file may still be rewritten this long (s) after its end.
_SETTLING = 2 * 86400


def week_of(met: float) -> int:
    """Return the number of the mission's week that holds a MET."""
    return int((met - _WEEK_ZERO) // _WEEK)


def week_numbers(given: object) -> tuple[int, ...]:
    """Return the weeks of text such as "256:260" or "9;12:14", of a number, or of a list of those."""
    text = ";".join(map(str, given)) if isinstance(given, list | tuple | range) else str(given)
    weeks: set[int] = set()
    for part in re.split(r"[;,\s]+", re.sub(r"\s*[:–-]\s*", ":", text.strip(" ;,"))):
        ends = re.fullmatch(r"[wW]?(\d{1,4})(?::[wW]?(\d{1,4}))?", part, re.ASCII)
        if not ends or not _FIRST_WEEK <= int(ends[1]) <= int(ends[2] or ends[1]):
            raise rejection(
                "weeks", given, f"the mission's weeks from {_FIRST_WEEK} on, as in 256:260"
            )
        weeks.update(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return tuple(sorted(weeks))


def fetch_weeks(folder: Folder, weeks: Sequence[int], is_extended: bool) -> DataFiles:
    """Return the files of those of these weeks that the archive has, with a warning of the others."""
    files, missing = _fetched(folder, weeks, is_extended)
    listed = ", ".join(map(str, missing[:10])) + f" and {len(missing) - 10} more" * (
        len(missing) > 10
    )
    if missing and missing[0] >= week_of(mission_span()[1] - _SETTLING):
        problem = f"There are no data yet for weeks {listed}. A week's file appears a day after it begins."
    else:
        problem = f"The archive has no files for weeks {listed}."
    if not files.events:
        raise ArchiveError(f"weeks: {problem}")
    if missing:
        warn(problem)
    return files


def fetch_weeks_of(folder: Folder, span: Range, needed: float, is_extended: bool) -> DataFiles:
    """Return the weekly files that hold the METs `span`, whose data must reach past the MET `needed`."""
    now = mission_span()[1]
    span = available_part(span, needed, Range(FIRST_DATA, math.inf))
    weeks = range(
        max(week_of(span.low - _RAGGED), _FIRST_WEEK), week_of(min(span.high, now) + _RAGGED) + 1
    )
    files, missing = _fetched(folder, weeks, is_extended)
    if lacking := [
        week for week in missing if week_of(span.low) <= week < week_of(files.span.high)
    ]:
        warn(f"The archive has no files for week {lacking[0]}, so that time is missing.")
    return replace(files, span=available_part(span, needed, Range(FIRST_DATA, files.span.high)))


def _fetched(
    folder: Folder, weeks: Sequence[int], is_extended: bool
) -> tuple[DataFiles, list[int]]:
    """The files, and the weeks that have none. The span ends with the archive's newest week."""
    kinds = "extended" if is_extended else "photon", "spacecraft"
    listings = [Listing(folder, f"{FERMI_DATA}/lat/weekly/{kind}/") for kind in kinds]
    for listing in listings:
        if not listing.files:
            raise ArchiveError(f"{listing.url} lists no files. Try again later.")
    # The names change when the data are reprocessed.
    names = [_newest_names(listing, kind) for listing, kind in zip(listings, kinds, strict=True)]
    held = names[0].keys() & names[1].keys()
    unsettled = week_of(mission_span()[1] - _SETTLING)
    found = [week for week in weeks if week in held]
    events, spacecraft = [], []
    for week in progress(found, "Weeks", folder.shows_progress, "week"):
        events.append(listings[0].fetch(names[0][week], week >= unsettled))
        spacecraft.append(listings[1].fetch(names[1][week], week >= unsettled))
    newest = max(held, default=_FIRST_WEEK - 1)
    end = float(_WEEK_ZERO + (newest + 1) * _WEEK)
    if newest in found:
        end = read_span([InputFile("scfile", spacecraft[-1])])[1]
    start = _WEEK_ZERO + min(found, default=0) * _WEEK
    return DataFiles(events, spacecraft, Range(start, end)), [
        week for week in weeks if week not in held
    ]


def _newest_names(listing: Listing, kind: str) -> dict[int, str]:
    pattern = re.compile(
        rf"lat_{kind}_weekly_w(\d{{3,4}})_p(\d{{1,4}})_v(\d{{1,4}})\.fits", re.ASCII
    )
    matches = filter(None, map(pattern.fullmatch, listing.files))
    return {
        int(one[1]): one[0] for one in sorted(matches, key=lambda one: [*map(int, one.groups())])
    }
