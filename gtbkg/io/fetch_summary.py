"""What gtbkgfetch prints."""

import os

from gtbkg.fetch.data_files import DataFiles, count_events
from gtbkg.fetch.folder import Folder
from gtbkg.fetch.gbm import LleFiles
from gtbkg.fetch.plan import Plan, uses_map
from gtbkg.files.fits_output import printable
from gtbkg.io.circular import place_text
from gtbkg.io.summary import trigger_line
from gtbkg.io.times import period_text


def fetch_summary(plan: Plan, files: DataFiles, lle: LleFiles | None, folder: Folder) -> list[str]:
    """Return the terminal's lines on the event and the files."""
    event = plan.event
    lines = [f"Event:        {printable(event.name)}"] if event.name else []
    if event.time is not None:
        lines.append(trigger_line(event.time))
    if event.source:
        lines.append(f"Source:       {event.source}")
    if event.position:
        error = f", with a 1 sigma error of {event.error:.2g} deg" if event.error else ""
        lines.append(f"Position:     {place_text(*event.position)}{error}")
    if event.skymap:
        unused = "" if uses_map(event) else "; not used, since that position is far better"
        lines.append(f"Sky map:      {event.skymap}{unused}")
    kind = "extended" if plan.is_extended else "photon"
    what = f"{len(files.events)} all-sky weekly {kind} file{'s' * (len(files.events) > 1)}"
    if field := plan.field:
        count = sum(map(count_events, files.events))
        what = (
            f"{count:,} {kind} events within {field.radius:.3g} deg of {field.ra:.3f}, {field.dec:.3f}, "
            f"{period_text(files.span, event.time)}"
        )
    lines.append(f"LAT data:     {what}")
    if event.gbm:
        lacking = "none; they are made for some bursts, in about a day"
        lines.append(f"LLE data:     {os.path.basename(lle.events) if lle else lacking}")
    kept = f", and {len(folder.kept)} were there already" if folder.kept else ""
    return [*lines, f"Files:        {len(folder.fetched)} fetched into {folder.path}{kept}", ""]


def command_lines(analysis: list[str], calibration: list[str], was_run: bool) -> list[str]:
    """Return the lines that end the run: the commands that analyse the files, and that fit a model."""
    lines = ["", "To analyse them again:"] if was_run else ["To analyse them:"]
    lines += analysis
    if calibration:
        lines += [
            "",
            "To fit a model to most of these weeks, and test it on the others:",
            *calibration,
        ]
    return lines
