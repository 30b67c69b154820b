"""The selection that gtbkgburst and `UnbinnedDataset` make from their arguments."""

from dataclasses import replace

from gtbkg.api.arguments import Arguments
from gtbkg.api.common import NEEDS_FT2, derived_model
from gtbkg.burst.usual_times import with_usual_times
from gtbkg.checks import required
from gtbkg.selection.channels import EnergyBinning
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.geometry import MapGeometry
from gtbkg.selection.rois import RoiSelection
from gtbkg.selection.selection import Selection, select
from gtbkg.selection.times import TimeSelection

DEFAULT_RAD = 12


def unbinned_selection(given: Arguments) -> Selection:
    """Return the selection of one channel in a circle, with times that count from the trigger."""
    classes, event_cuts = given.settings(ClassSelection), given.settings(EventCuts)
    roi, times = given.settings(RoiSelection), given.settings(TimeSelection)
    roi = replace(roi, rad_is_default=roi.rad == DEFAULT_RAD)
    events = required("evfile", given.events(), "to name the FT1 event file")
    ft2, model = required("scfile", given.ft2(), NEEDS_FT2), given.model("calfile")
    for name in ("ra", "dec"):
        required(name, getattr(roi, name), "to place the burst")
    return select(
        algorithm="PHA2",
        classes=classes,
        event_cuts=event_cuts,
        roi=roi,
        times=with_usual_times(times, events.gti),
        binning=EnergyBinning(enumbins=1),
        geometry=MapGeometry(),
        events=events,
        ft2=ft2,
        template=None,
        model=model or derived_model,
    )
