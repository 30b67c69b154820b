"""The LAT's files of one fetch, and how much of the wanted time they can hold."""

from dataclasses import dataclass

from gtbkg.errors import ArchiveError, warn
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import EVENT_FILE
from gtbkg.utils.dates import utc
from gtbkg.utils.ranges import Range

# The MET of the LAT's first science data.
FIRST_DATA = 239557417.0
# Data reach the archives within the first of these times (s) as a rule, and the second at the latest.
_LATENCY = 6 * 3600.0, 24 * 3600.0


@dataclass(frozen=True)
class DataFiles:
    """The paths of the FT1s and the FT2s, and the METs `span` that were asked for and exist."""

    events: list[str]
    spacecraft: list[str]
    span: Range


def available_part(wanted: Range, needed: float, held: Range) -> Range:
    """Return the part of the METs `wanted` that the archive has `held`, and warn of any that is still due.

    An ArchiveError is raised unless that reaches past the MET `needed`.
    """
    if wanted.high <= held.low:
        raise ArchiveError(
            f"The LAT's data begin at {utc(held.low)} UTC, after the time that was asked for."
        )
    if held.high >= wanted.high:
        return wanted & held
    end = f"the archive's data end at {utc(held.high)[:19]} UTC"
    if held.high <= max(needed, wanted.low):
        raise ArchiveError(
            f"There are no data yet: {end}. {_due('They are', max(needed, wanted.low))}"
        )
    warn(f"Only part of the time is fetched: {end}. {_due('The rest is', wanted.high)}")
    return wanted & held


def _due(subject: str, time: float) -> str:
    usual, latest = (utc(time + delay)[:16] for delay in _LATENCY)
    return (
        f"{subject} due by about {usual} UTC, and by {latest} at the latest. Run this again then."
    )


def count_events(path: str) -> int:
    """Return the number of events in an FT1."""
    with open_fits(InputFile("evfile", path), EVENT_FILE) as hdus:
        return int(hdus["EVENTS"].header["NAXIS2"])
