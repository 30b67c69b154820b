"""The selection that gtbkgburst, gtbkgsearch and `UnbinnedDataset` make from their arguments."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.api.arguments import open_events, open_ft2, open_model
from gtbkg.api.common import NEEDS_FT2, derived_model
from gtbkg.burst.burst_search import search_radius
from gtbkg.errors import ParameterError, note
from gtbkg.lat.cuts import USUAL_ZMAX, Cuts
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2
from gtbkg.lat.gti import Gti
from gtbkg.lat.trigger import Trigger
from gtbkg.model.components import Model
from gtbkg.model.source_names import NamedSource, find_source
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.named_source import source_roi, source_times
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.selection import Selection, select
from gtbkg.selection.times import TimeSelection
from gtbkg.selection.usual_times import TimeBinning, with_usual_times
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import separation, unit_vectors
from gtbkg.utils.checks import otherwise, required
from gtbkg.utils.dates import Met
from gtbkg.utils.ranges import Range

DEFAULT_RAD = 12
_DEFAULT_CUTS = EventCuts(emin=100, emax=1e5, zmax=USUAL_ZMAX)
# A trigger this close (degrees) to a named source is taken to be of that source.
_SAME_SOURCE = 1.0


@dataclass(frozen=True, eq=False)
class Download:
    """The files that a call names, and the cuts that it asks for. Without a `model`, the default serves."""

    classes: ClassSelection
    event_cuts: EventCuts
    events: Events
    ft2: Ft2
    model: Model | None

    @classmethod
    def of(
        cls,
        classes: ClassSelection,
        cuts: EventCuts,
        evfile: object,
        scfile: object,
        calfile: object,
    ) -> "Download":
        """Open the files that these arguments name."""
        events = required("evfile", open_events("evfile", evfile), "to name the FT1 event file")
        ft2 = required("scfile", open_ft2(scfile), NEEDS_FT2)
        return cls(
            classes,
            _defaults_within(cuts, events.cuts),
            events,
            ft2,
            open_model("calfile", calfile),
        )

    def selection(
        self, roi: RoiParameters, times: TimeSelection, binning: TimeBinning | None = None
    ) -> Selection:
        """Return the selection of one channel in this ROI, with times that count from the trigger."""
        times = with_usual_times(times, self.events.gti)
        return self._selected(roi, (binning or TimeBinning()).applied_to(times, self.events.gti))

    def monitoring_selection(
        self,
        source: NamedSource | None,
        roi: RoiParameters,
        times: TimeSelection,
        binning: TimeBinning,
    ) -> Selection:
        """Return the selection of one channel for a named source, or for a position with no trigger.

        By default it runs to the data's end.
        """
        if source and roi.locerr:
            raise ParameterError(
                f"locerr asks for a search, but source fixes the position at that of {source.subject}. "
                "Drop locerr, or give ra, dec and trigtime in place of source."
            )
        gti = self.events.gti
        times = source_times(times, gti)
        if binning.tbinalg != "AUTO" and times.dtime is None and times.tbinfile is None:
            times = replace(times, tstop=otherwise(times.tstop, Met(gti.span[1])))
        times = binning.applied_to(times, gti)
        if source:
            roi = source_roi(source, roi, times, self.events.cuts, gti, self.events.name)
        found = self._selected(roi, times)
        if times.trigtime is not None:
            return replace(found, source=source)
        start = found.observation.intervals.span.low
        return replace(found, source=source, trigtime=start, has_trigger=False)

    def _selected(self, roi: RoiParameters, times: TimeSelection) -> Selection:
        """Its band is the part of emin to emax that has data, and its good time has no bad time."""
        selection = select(
            classes=self.classes,
            event_cuts=self.event_cuts,
            roi=roi,
            times=times,
            events=self.events,
            ft2=self.ft2,
            model=self.model or derived_model,
        )
        observation = selection.observation
        bad = observation.gti & observation.spacecraft.bad_time
        return replace(
            selection,
            channels=selection.channels.clipped(observation.cuts.energy),
            observation=replace(observation, gti=observation.gti - bad, left_out=bad),
        )


def unbinned_selection(
    download: Download,
    roi: RoiParameters,
    times: TimeSelection,
    binning: TimeBinning,
    name: str | None,
) -> Selection:
    """Return the selection of one channel within rad of the source of this `name`, or of ra and dec.

    The trigger and the position default to those of a result in tbinfile, or else of the events' header.
    """
    roi = replace(roi, rad_is_default=roi.rad == DEFAULT_RAD)
    recorded = times.result_trigger | download.events.trigger
    if name:
        source = find_source(name, download.model)
        source.check_is_point()
        if _is_trigger_of(source, recorded):
            times = times.counted_from(recorded)
        selection = download.monitoring_selection(source, roi, times, binning)
    else:
        if roi.ra is None and roi.dec is None and recorded.position:
            roi = replace(roi, ra=recorded.position[0], dec=recorded.position[1])
        reason = "to place the burst, unless source names it"
        ra, dec = (required(name, getattr(roi, name), reason) for name in ("ra", "dec"))
        # A search may reach the file's ROI from a position whose own ROI misses it.
        circles = download.events.cuts.circles
        if roi.rad and not all(circle.overlaps(Circle(ra, dec, roi.rad)) for circle in circles):
            roi = replace(roi, rad=min(roi.rad + search_radius(roi.locerr), 180))
        times = times.counted_from(recorded)
        if times.trigtime is None:
            selection = download.monitoring_selection(None, roi, times, binning)
        else:
            selection = download.selection(roi, times, binning)
    note_bad_time(selection.observation.left_out)
    return selection


def note_bad_time(left_out: Gti) -> None:
    """Say how much bad time a fit or a search has left out, if any."""
    if len(left_out):
        note(
            f"{left_out.duration:.6g} s of bad time (DATA_QUAL or LAT_CONFIG) are left out: "
            f"{left_out.describe()}."
        )


def _defaults_within(asked: EventCuts, held: Cuts) -> EventCuts:
    """The cuts, with a default that reaches beyond the file's brought in, so that it gives no warning."""
    band = Range(otherwise(asked.emin, 0.0), otherwise(asked.emax, math.inf)) & held.energy
    if not band.is_empty and asked.emin == _DEFAULT_CUTS.emin:
        asked = replace(asked, emin=band.low)
    if not band.is_empty and asked.emax == _DEFAULT_CUTS.emax:
        asked = replace(asked, emax=band.high)
    if asked.zmax == _DEFAULT_CUTS.zmax:
        asked = replace(asked, zmax=min(USUAL_ZMAX, held.zenith.high))
    return asked


def _is_trigger_of(source: NamedSource, trigger: Trigger) -> bool:
    """Whether a recorded trigger is this source's own, and not that of a burst elsewhere in the field."""
    if trigger.time is None or trigger.position is None:
        return False
    place = (
        unit_vectors(*source.position) if source.position else sun_direction(np.array(trigger.time))
    )
    return bool(separation(place, unit_vectors(*trigger.position)) < _SAME_SOURCE)
