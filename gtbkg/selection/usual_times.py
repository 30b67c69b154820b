"""The times that are analysed when the user gives none."""

from dataclasses import replace

from gtbkg.errors import note
from gtbkg.lat.gti import Gti
from gtbkg.selection.times import TimeSelection
from gtbkg.utils.checks import otherwise, required
from gtbkg.utils.dates import Met

# Without tstop, the analysis ends this long (s) after the trigger,
_LONGEST = 10_000.0
# unless its bins are longer than this (s), which is a light curve of a longer time.
_LONGEST_BURST_BIN = 1000.0


def with_usual_times(times: TimeSelection, gti: Gti) -> TimeSelection:
    """Return the times with a start and a stop, unless `tbinfile` gives them.

    They run from the trigger to the end of the data `gti`, but a burst's for at most 10,000 s.
    """
    trigger = required("trigtime", times.trigtime, "to count the burst's times from")
    if times.tbinfile is not None:
        return times
    times = replace(times, tstart=otherwise(times.tstart, 0.0))
    if times.tstop is not None:
        return times
    start = times.span(0, 0)[0] - trigger
    end = gti.span[1] - trigger
    stop = _LONGEST if start < _LONGEST else start + _LONGEST
    # Where nothing is left, the usual complaint about times that miss the data is the right one.
    if end > start and (end <= stop or otherwise(times.dtime, 0.0) > _LONGEST_BURST_BIN):
        stop = end
    elif end > start:
        note(
            f"The analysis stops at {stop:,.0f} s after the trigger, though the data go on to "
            f"{end:,.0f} s. For more, give tstop."
        )
    return replace(times, tstop=Met(trigger + stop))
