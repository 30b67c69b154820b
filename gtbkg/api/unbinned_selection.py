"""The selection that gtbkgburst, gtbkgsearch and `UnbinnedDataset` make from their arguments."""

from dataclasses import dataclass, replace

from gtbkg.api.arguments import Arguments
from gtbkg.api.common import NEEDS_FT2, derived_model
from gtbkg.burst.burst_search import search_radius
from gtbkg.burst.time_bins import TimeBinning
from gtbkg.burst.usual_times import with_usual_times
from gtbkg.checks import required
from gtbkg.lat.cuts import Circle
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2
from gtbkg.model.components import Model
from gtbkg.selection.channels import EnergyBinning
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.geometry import MapGeometry
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.selection import Selection, select
from gtbkg.selection.times import TimeSelection

DEFAULT_RAD = 12


@dataclass(frozen=True, eq=False)
class Download:
    """The files that a call names, and the cuts that it asks for. Without a `model`, the default serves."""

    classes: ClassSelection
    event_cuts: EventCuts
    events: Events
    ft2: Ft2
    model: Model | None

    @classmethod
    def of(cls, given: Arguments) -> "Download":
        """Check the cuts, and open the files."""
        return cls(
            given.settings(ClassSelection),
            given.settings(EventCuts),
            required("evfile", given.events(), "to name the FT1 event file"),
            required("scfile", given.ft2(), NEEDS_FT2),
            given.model("calfile"),
        )

    def selection(
        self, roi: RoiParameters, times: TimeSelection, binning: TimeBinning | None = None
    ) -> Selection:
        """Return the selection of one channel in this ROI, with times that count from the trigger."""
        return select(
            algorithm="PHA2",
            classes=self.classes,
            event_cuts=self.event_cuts,
            roi=roi,
            times=(binning or TimeBinning()).applied_to(with_usual_times(times, self.events.gti)),
            binning=EnergyBinning(enumbins=1),
            geometry=MapGeometry(),
            events=self.events,
            ft2=self.ft2,
            model=self.model or derived_model,
        )


def unbinned_selection(given: Arguments) -> Selection:
    """Return the selection of one channel in the circle of ra, dec and rad."""
    roi, times = given.settings(RoiParameters), given.settings(TimeSelection)
    download, roi = Download.of(given), replace(roi, rad_is_default=roi.rad == DEFAULT_RAD)
    ra, dec = (required(name, getattr(roi, name), "to place the burst") for name in ("ra", "dec"))
    # A search may reach the file's ROI from a position whose own ROI misses it.
    circles = download.events.cuts.circles
    if roi.rad and not all(circle.overlaps(Circle(ra, dec, roi.rad)) for circle in circles):
        roi = replace(roi, rad=min(roi.rad + search_radius(roi.locerr), 180))
    return download.selection(roi, times, given.settings(TimeBinning))
