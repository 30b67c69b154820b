"""One run of gtbkgburst, with its arguments checked."""

from dataclasses import dataclass, replace

from gtbkg.api.unbinned_selection import Download, unbinned_selection
from gtbkg.burst.analysis import analyze
from gtbkg.burst.request import Request
from gtbkg.burst.result import Analysis
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.selection import Selection
from gtbkg.selection.times import TimeSelection
from gtbkg.utils.checks import given, required


@dataclass(frozen=True)
class BurstJob:
    """All of gtbkgburst's settings but its files. `source` is a name as it was typed, if any."""

    classes: ClassSelection
    cuts: EventCuts
    times: TimeSelection
    request: Request
    source: str | None = None
    name: str | None = None

    def selection(self, evfile: object, scfile: object, calfile: object) -> Selection:
        """Return the selection of these files' events."""
        modelling = self.request.modelling
        download = Download.of(self.classes, self.cuts, evfile, scfile, calfile)
        selection = unbinned_selection(
            download, self.request.roi, self.times, modelling.binning, self.source
        )
        trigger = selection.trigtime if selection.has_trigger else None
        if modelling.extras.decay != "NONE":
            required("trigtime", trigger, "for the decay to count from")
        # Bins that cannot be used are refused before the work.
        modelling.extras.sed_bins(selection.channels.span)
        return replace(selection, event_name=self.name or download.events.trigger.name_at(trigger))

    def analysis(self, selection: Selection) -> Analysis:
        """Return the analysis of its `selection`."""
        times = self.times
        has_own_times = given(tstop=times.tstop, dtime=times.dtime, tbinfile=times.tbinfile)
        tries_windows = not (has_own_times or selection.is_monitoring)
        return analyze(selection, replace(self.request, tries_windows=tries_windows))
