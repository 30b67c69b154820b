"""The selection that gtbkgburst, gtbkgsearch and `UnbinnedDataset` make from their arguments."""

from dataclasses import dataclass, replace

from gtbkg.api.arguments import Arguments
from gtbkg.api.common import NEEDS_FT2, derived_model
from gtbkg.burst.burst_search import search_radius
from gtbkg.burst.time_bins import TimeBinning
from gtbkg.burst.usual_times import with_usual_times
from gtbkg.checks import otherwise, required
from gtbkg.dates import Met
from gtbkg.lat.cuts import Circle
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2
from gtbkg.model.components import Model
from gtbkg.model.source_names import find_source
from gtbkg.selection.channels import EnergyBinning
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.geometry import MapGeometry
from gtbkg.selection.named_source import source_roi, source_times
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
        times = with_usual_times(times, self.events.gti)
        return self._selected(roi, (binning or TimeBinning()).applied_to(times))

    def source_selection(
        self, name: str, roi: RoiParameters, times: TimeSelection, binning: TimeBinning
    ) -> Selection:
        """Return the selection of one channel round the source of this name, by default to the data's end."""
        source, gti = find_source(name, self.model), self.events.gti
        times = source_times(times, gti)
        if binning.tbinalg == "LOG" or (
            binning.tbinalg == "ADAPTIVE" and times.dtime is times.tbinfile is None
        ):
            reason = "for logarithmic bins to count from; for even ones give dtime"
            required("trigtime", times.trigtime, reason)
            times = replace(times, tstop=otherwise(times.tstop, Met(gti.span[1])))
        times = binning.applied_to(times)
        found = self._selected(source_roi(source, roi, times, self.events), times)
        if times.trigtime is not None:
            return replace(found, source=source)
        start = found.observation.intervals.span.low
        return replace(found, source=source, trigtime=start, has_trigger=False)

    def _selected(self, roi: RoiParameters, times: TimeSelection) -> Selection:
        return select(
            algorithm="PHA2",
            classes=self.classes,
            event_cuts=self.event_cuts,
            roi=roi,
            times=times,
            binning=EnergyBinning(enumbins=1),
            geometry=MapGeometry(),
            events=self.events,
            ft2=self.ft2,
            model=self.model or derived_model,
        )


def unbinned_selection(given: Arguments) -> Selection:
    """Return the selection of one channel within rad of the named source, or of ra and dec."""
    roi, times = given.settings(RoiParameters), given.settings(TimeSelection)
    download, roi = Download.of(given), replace(roi, rad_is_default=roi.rad == DEFAULT_RAD)
    if source := given.text("source"):
        return download.source_selection(source, roi, times, given.settings(TimeBinning))
    reason = "to place the burst, unless source names it"
    ra, dec = (required(name, getattr(roi, name), reason) for name in ("ra", "dec"))
    # A search may reach the file's ROI from a position whose own ROI misses it.
    circles = download.events.cuts.circles
    if roi.rad and not all(circle.overlaps(Circle(ra, dec, roi.rad)) for circle in circles):
        roi = replace(roi, rad=min(roi.rad + search_radius(roi.locerr), 180))
    return download.selection(roi, times, given.settings(TimeBinning))
