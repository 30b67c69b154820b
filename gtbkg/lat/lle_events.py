"""LAT Low Energy (LLE) event files, gll_lle_*.fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.errors import warn
from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import LLE_FILE
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.event_scan import repeated_rows, repeats_warning
from gtbkg.lat.events import COLUMNS, EventTable, read_selection
from gtbkg.lat.gti import Gti
from gtbkg.lat.lle_cut import LleCut, read_lle_cut
from gtbkg.lat.trigger import Trigger
from gtbkg.utils.ranges import Range

# The energies (MeV) that are read. Below them the threshold moves too fast with the angle to be fitted.
LLE_ENERGIES = Range(10.0, 1e5)
# Pass 7 files cut on another estimate of the energy than ENERGY, which puts 0.5% outside the ROI.
_MOST_OUTSIDE = 0.03


@dataclass(frozen=True, eq=False)
class LleEvents:
    """An LLE file's events within `gti` and `cuts`, in order of time.

    `cuts` are the limits on energy and angles, from LLECUT and any later gtselect.
    """

    file: InputFile
    events: EventTable
    gti: Gti
    cuts: Cuts
    lle_cut: LleCut
    pass_version: str
    trigtime: float | None


def read_lle_events(file: InputFile) -> LleEvents:
    """Return the events and cuts of an LLE file, having checked that the two agree."""
    with open_fits(file, LLE_FILE) as hdus:
        table = Columns(file, hdus, "EVENTS")
        text, pass_version, own_name = (
            table.header.get(key) or hdus[0].header.get(key)
            for key in ("LLECUT", "PASS_VER", "FILENAME")
        )
        if str(own_name).startswith("gll_selected"):
            raise file.error(
                "holds only the events of the burst itself, and none to fit a background to. Give the "
                "same burst's gll_lle_*.fit."
            )
        if not text:
            raise file.error("has no LLECUT keyword, so its ROI is unknown. Download it again.")
        if (unit := table.unit("ENERGY").strip()).lower() not in ("mev", ""):
            raise file.error(f"gives ENERGY in '{unit}'. Give it in MeV, as an LLE file does.")
        later, gti = read_selection(file, hdus, "EVENTS")
        events = EventTable(*(table.read(column) for column in COLUMNS.values()))
        trigtime = Trigger.from_headers(table.header, hdus[0].header).time
        if len(repeats := repeated_rows(table)):
            warn(repeats_warning(file, len(repeats)))
            events = events[np.delete(np.arange(len(events)), repeats)]
    if not all(np.isfinite(getattr(events, name)).all() for name in COLUMNS):
        raise file.error("has events with NaN values. Download it again.")
    if later.circles:
        raise file.error(
            f"has a cut that gtbkg cannot follow in an LLE file: {later.roi}, on top of the ROI in "
            "LLECUT. Give the file as it was before gtselect."
        )
    cut = read_lle_cut(file, str(text))
    cuts = Cuts(
        energy=cut.ranges.energy & later.energy & LLE_ENERGIES,
        zenith=cut.ranges.zenith & later.zenith,
        theta=cut.ranges.theta & later.theta,
    )
    gti &= Gti.union(*cut.ranges.time)
    is_in_range = (events.energy >= cuts.energy.low) & (events.energy < cuts.energy.high)
    events = events[is_in_range & gti.contains(events.time)]
    if not len(events):
        raise file.error(
            f"has no events of {LLE_ENERGIES} MeV in its good time. Download it again."
        )
    _check_cuts_hold(file, events, cut, cuts)
    events = events[np.argsort(events.time, kind="stable")]
    return LleEvents(file, events, gti, cuts, cut, str(pass_version or "NONE"), trigtime)


def _check_cuts_hold(file: InputFile, events: EventTable, cut: LleCut, cuts: Cuts) -> None:
    outside = {
        "ROI": cut.distance(events.ra, events.dec) > 1.001 * cut.radius(events.energy),
        "cut on the zenith angle": ~cuts.zenith.contains(events.zenith),
        "cut on the angle from the boresight": ~cuts.theta.contains(events.theta),
    }
    for name, is_outside in outside.items():
        if is_outside.mean() > _MOST_OUTSIDE:
            raise file.error(
                f"has {is_outside.mean():.0%} of its events outside the {name} that its header "
                "records, so its selection is unknown. Download it again."
            )
