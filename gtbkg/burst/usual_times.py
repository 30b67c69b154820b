"""The times that are analysed when the user gives none."""

from dataclasses import replace

from gtbkg.checks import otherwise, required
from gtbkg.lat.gti import Gti
from gtbkg.selection.times import TimeSelection

# Without tstop, the analysis ends this long (s) after the trigger.
_LONGEST = 10_000.0


def with_usual_times(times: TimeSelection, gti: Gti) -> TimeSelection:
    """From the trigger to the end of the data, unless that is far off or `tbinfile` says otherwise."""
    trigger = required("trigtime", times.trigtime, "to count the burst's times from")
    if times.tbinfile is not None:
        return times
    times = replace(times, tstart=otherwise(times.tstart, 0.0))
    start, end = times.span(0, 0)[0] - trigger, gti.span[1] - trigger
    longest = _LONGEST if start < _LONGEST else start + _LONGEST
    # Where nothing is left, the usual complaint about times that miss the data is the right one.
    usual = min(end, longest) if end > start else longest
    return replace(times, tstop=otherwise(times.tstop, usual))
