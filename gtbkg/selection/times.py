"""Choosing the intervals and their good time."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.errors import ParameterError, warn
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bin_files import read_time_bins
from gtbkg.lat.bins import EARLIEST_MET, Bins, TimeBins
from gtbkg.lat.ft2 import Ft2, read_spacecraft, time_span
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.lat.trigger import Trigger
from gtbkg.selection import limits
from gtbkg.selection.time_origin import (
    as_met,
    bins_in_met,
    check_not_days,
    check_times,
    mission_span,
    require_met,
)
from gtbkg.utils.checks import Checked, bins_in, given, within
from gtbkg.utils.dates import Met
from gtbkg.utils.values import Seconds

# Asking for this little (s) more than a file holds is rounding.
_ROUNDING = 1.0


@dataclass(frozen=True)
class TimeSelection(Checked):
    """The time parameters. Each is a MET, or seconds from `trigtime` if there is one."""

    trigtime: float | None = within(0, 1e10, unit="MET")
    tstart: float | None = within(-1e10, 1e10, unit="MET")
    tstop: float | None = within(-1e10, 1e10, unit="MET")
    dtime: float | None = within(0, 1e10, unit="s")
    tbinfile: InputFile | Bins | None = bins_in("MET")

    def span(self, start: float, stop: float) -> tuple[float, float]:
        """Return tstart and tstop in MET, with `start` or `stop` for whichever is not given."""

        def met(time: float | None, default: float) -> float:
            if time is None:
                return default
            return float(time if isinstance(time, Met) else as_met(time, self.trigtime))

        return met(self.tstart, start), met(self.tstop, stop)

    def read_bins(self) -> Bins | None:
        """Return the bins of `tbinfile` as they are written, or None if there is none."""
        return (
            read_time_bins(self.tbinfile) if isinstance(self.tbinfile, InputFile) else self.tbinfile
        )

    @property
    def result_trigger(self) -> Trigger:
        """The trigger and the position of the result of gtbkgburst that `tbinfile` is, if it is one."""
        if isinstance(self.tbinfile, InputFile) and not self.tbinfile.is_fits:
            return Trigger()
        bins = self.read_bins()
        return bins.trigger if isinstance(bins, TimeBins) else Trigger()

    def counted_from(self, trigger: Trigger) -> "TimeSelection":
        """Return these times with the trigger's as trigtime, unless that was given."""
        if self.trigtime is not None or trigger.time is None:
            return self
        return replace(self, trigtime=Met(trigger.time))

    def check(self, extent: tuple[float, float]) -> None:
        """Raise if trigtime, tstart or tstop may be misread, for data over these METs."""
        if self.trigtime and not isinstance(self.trigtime, Met):
            require_met("trigtime", np.array(self.trigtime), extent, takes_trigtime=False)
        ends = self._numbers()
        for has_unit in (False, True) if self.trigtime else ():
            alike = {n: time for n, time in ends.items() if isinstance(time, Seconds) == has_unit}
            times = np.array(list(alike.values()))
            check_times(" and ".join(alike), times, self.trigtime, extent, "value", has_unit)
        for name, time in () if self.trigtime else ends.items():
            require_met(name, np.array(time), extent)

    def check_without_data(self) -> None:
        """Do as `check` for a simulated orbit, which may be at any MET, even one near 0."""
        if self.trigtime and self.trigtime > EARLIEST_MET:
            self.check((self.trigtime, self.trigtime))
            return
        times = {"trigtime": self.trigtime} if self.trigtime else self._numbers()
        if (
            all(type(time) is float for time in times.values())
            and min(times.values(), default=0) > 5e4
        ):
            numbers = np.array(list(times.values()))
            check_not_days(" and ".join(times), numbers, mission_span(), "value")

    def _numbers(self) -> dict[str, float]:
        """Whichever of tstart and tstop were given, but not as dates."""
        ends = {"tstart": self.tstart, "tstop": self.tstop}
        return {n: time for n, time in ends.items() if not (time is None or isinstance(time, Met))}


def choose_times(
    asked: TimeSelection, ft2: Ft2, gti: Gti | None, source: str, given_bins: Bins | None = None
) -> tuple[Bins, Gti, Spacecraft]:
    """The intervals in MET, the good time inside them, and FT2 rows that cover it.

    Without `gti`, good time is wherever the FT2 has rows. `given_bins` are those of a spectrum.
    """
    extent, source = (time_span(ft2), "scfile") if gti is None else (gti.span, source)
    asked.check(extent)
    bins = _asked_bins(asked, extent, given_bins)
    wanted = Gti.union(bins.low, bins.high) & Gti.union(*asked.span(-math.inf, math.inf))
    names = " and ".join(given(tstart=asked.tstart, tstop=asked.tstop, tbinfile=asked.tbinfile))
    held = Gti.union(*extent)
    if not len(wanted & held):
        raise ParameterError(
            f"{names or 'phafile'}: MET {bins.span.low:.3f} to {bins.span.high:.3f} leaves nothing of "
            f"{source}, which spans {held.describe()}. Check the times and the file.{_hint(asked)}"
        )

    if gti is None:
        spacecraft = read_spacecraft(ft2, wanted)
        good = spacecraft.presumed_good(wanted)
    else:
        if given_bins is None and (wanted - held).duration > _ROUNDING:
            warn(
                f"{names} ask for more than {source} holds ({held.describe()}); using the overlap."
            )
        good = wanted & gti
        spacecraft = read_spacecraft(ft2, good)
    spacecraft.require(good)
    return bins, good, spacecraft


def _asked_bins(asked: TimeSelection, extent: tuple[float, float], given_bins: Bins | None) -> Bins:
    ways = given(tbinfile=asked.tbinfile, dtime=asked.dtime, phafile=given_bins)
    if len(ways) > 1:
        raise ParameterError(f"{' and '.join(ways)} each define the time bins. Give only one.")
    if given_bins is not None:
        return given_bins
    if (file := asked.tbinfile) is not None:
        bins, name = (
            (file, "tbinfile") if isinstance(file, Bins) else (read_time_bins(file), str(file))
        )
        limits.check_size(len(bins), limits.INTERVALS, "intervals", name)
        return bins_in_met(name, bins, asked.trigtime, extent)

    start, stop = asked.span(*extent)
    if stop <= start:
        raise ParameterError(
            f"tstart and tstop: the interval from MET {start:.3f} to {stop:.3f} is empty; the data "
            f"run from {extent[0]:.3f} to {extent[1]:.3f}. Give a tstart before tstop, in that range."
            + _hint(asked)
        )
    if asked.dtime is None:
        return Bins.from_edges(np.array([start, stop]))
    if asked.dtime <= 0:
        raise ParameterError(f"dtime={asked.dtime:g} makes no bins. Give a width above 0.")
    # Rounding in MET must not add a sliver of a bin at the end.
    count = max((stop - start - 4 * np.spacing(stop)) / asked.dtime, 1)
    limits.check_size(count, limits.INTERVALS, "intervals", f"dtime={asked.dtime:g}")
    return Bins.from_edges(np.append(start + asked.dtime * np.arange(math.ceil(count)), stop))


def _hint(asked: TimeSelection) -> str:
    if not asked.trigtime:
        return ""
    # The GBM numbers its triggers yymmddfff.
    is_number = re.fullmatch(r"[0-3]?\d(0[1-9]|1[0-2])[0-3]\d{4}\.0", str(float(asked.trigtime)))
    return (
        " With trigtime given, times count from it unless they are METs or dates."
        + " Is it a trigger name, not a MET?" * bool(is_number)
    )
