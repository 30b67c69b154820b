"""The times of a burst's analysis: those that serve when the user gives none, and logarithmic bins."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.errors import ParameterError, held_warnings, note
from gtbkg.lat.bins import TIMES, TimeBins
from gtbkg.lat.gti import Gti
from gtbkg.selection.time_origin import bins_in_met
from gtbkg.selection.times import TimeSelection
from gtbkg.utils.checks import Checked, given, one_of, otherwise, required, within
from gtbkg.utils.dates import Met
from gtbkg.utils.ranges import Range

# Without tstop, the analysis ends this long (s) after the trigger,
_LONGEST = 10_000.0
# unless its bins are longer than this (s), which is a light curve of a longer time.
_LONGEST_BURST_BIN = 1000.0
# From the trigger itself, the first bin is this long (s), or this fraction of the whole if that is less.
_FIRST_BIN, _FIRST_FRACTION = 1.0, 0.01


@dataclass(frozen=True)
class TimeBinning(Checked):
    """How the intervals are made. AUTO leaves that to `dtime` and `tbinfile`."""

    tbinalg: str = one_of("AUTO", "LOG", "ADAPTIVE")
    ntbins: int = within(1, 10_000, default=20)

    def applied_to(self, times: TimeSelection, gti: Gti) -> TimeSelection:
        """Return the times with the bins that are wanted. They must have a stop.

        The bins are logarithmic from a trigger. Without one, ADAPTIVE starts from equal bins within the
        data's good time `gti`.
        """
        own = given(dtime=times.dtime, tbinfile=times.tbinfile)
        if self.tbinalg == "LOG" and own:
            raise ParameterError(
                f"tbinalg=LOG and {own[0]} each define the time bins. Give only one."
            )
        if self.tbinalg == "AUTO" or own:
            return times
        if self.tbinalg == "ADAPTIVE" and times.trigtime is None:
            times.check(gti.span)
            span = Range(*times.span(*gti.span)) & gti.span
            if span.is_empty:
                return times
            edges = np.linspace(*span, self.ntbins + 1)
            return replace(times, tbinfile=TimeBins(edges[:-1], edges[1:], is_met=True))
        reason = "for logarithmic bins to count from; for even ones give dtime"
        start, stop = np.array(times.span(0, 0)) - required("trigtime", times.trigtime, reason)
        if stop <= max(start, 0):
            raise ParameterError(
                f"tbinalg={self.tbinalg} needs time after the trigger, and tstart and tstop give "
                f"{start:g} to {stop:g} s. Give a later tstop, or use dtime."
            )
        if start > 0:
            edges = np.geomspace(start, stop, self.ntbins + 1)
        else:
            # The time before the trigger has no logarithm, and is one bin.
            linear = np.unique([start, 0])[: self.ntbins]
            first = min(_FIRST_BIN, _FIRST_FRACTION * stop)
            edges = np.append(
                linear, np.geomspace(stop, first, self.ntbins + 1 - len(linear))[::-1]
            )
        return replace(times, tbinfile=TimeBins(edges[:-1], edges[1:], has_unit=True))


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


def longest_span(times: TimeSelection, is_named: bool) -> Range:
    """Return the METs that the times of a trigger can reach, however far its data go.

    Those of a source that `is_named` run on to the end of the data.
    """
    trigger = required("trigtime", times.trigtime, "to count the burst's times from")
    if (bins := times.read_bins()) is not None:
        return bins_in_met("tbinfile", bins, trigger, (trigger, trigger)).span
    with held_warnings():
        usual = with_usual_times(times, Gti.union(trigger, TIMES.high))
    start, stop = usual.span(trigger, TIMES.high)
    return Range(start, TIMES.high if is_named and times.tstop is None else stop)
