"""Choosing the intervals and their good time."""

import math
import re
from dataclasses import dataclass

import numpy as np

from gtbkg.checks import Checked, bins_in, given, within
from gtbkg.errors import ParameterError, warn
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bins import EARLIEST_MET, Bins, read_time_bins
from gtbkg.lat.ft2 import Ft2, read_spacecraft, time_span
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.selection import limits
from gtbkg.values import Met

# Asking for this little (s) more than a file holds is rounding.
_ROUNDING = 1.0
# Other counts of time that are mistaken for MET: their zero in MET, and their unit in seconds.
_OTHER_CLOCKS = {
    "an MJD; for that, write MJD before the number": (-51910 * 86400, 86400),
    "a Julian date": (-2451910.5 * 86400, 86400),
    "a Unix time": (-978307200, 1),
    "a GPS time": (-662342413, 1),
}


@dataclass(frozen=True)
class TimeSelection(Checked):
    """Times count from `trigtime` if there is one, and otherwise are MET."""

    trigtime: float | None = within(0, 1e10, unit="MET")
    tstart: float | None = within(-1e10, 1e10, unit="MET")
    tstop: float | None = within(-1e10, 1e10, unit="MET")
    dtime: float | None = within(0, 1e10, unit="s")
    tbinfile: InputFile | Bins | None = bins_in("MET")

    def span(self, start: float, stop: float) -> tuple[float, float]:
        """tstart and tstop in MET, with these for whichever is not given."""

        def met(time: float | None, default: float) -> float:
            origin = 0.0 if isinstance(time, Met) else self.trigtime or 0.0
            return default if time is None else time + origin

        return met(self.tstart, start), met(self.tstop, stop)


def choose_times(
    asked: TimeSelection, ft2: Ft2, gti: Gti | None, source: str, given_bins: Bins | None = None
) -> tuple[Bins, Gti, Spacecraft]:
    """The intervals in MET, the good time inside them, and FT2 rows that cover it.

    Without `gti`, good time is wherever the FT2 has rows. `given_bins` are those of a spectrum.
    """
    extent, source = (time_span(ft2), "scfile") if gti is None else (gti.span, source)
    for name, time in (
        ("trigtime", asked.trigtime or None),
        ("tstart", asked.tstart),
        ("tstop", asked.tstop),
    ):
        if time is not None and (name == "trigtime" or not asked.trigtime):
            _check_is_met(f"{name}={time:.12g}", time, extent)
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
        if not asked.trigtime:
            _check_is_met(f"{name} starts at {bins.low.min():g}", bins.low.min(), extent)
        return Bins(bins.low + (asked.trigtime or 0), bins.high + (asked.trigtime or 0))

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


def _check_is_met(setting: str, time: float, extent: tuple[float, float]) -> None:
    problem = f"{setting}, which is not the MET of these data ({extent[0]:.3f} to {extent[1]:.3f})."
    for clock, (zero, unit) in _OTHER_CLOCKS.items():
        if (
            extent[0] - 86400 < zero + time * unit < extent[1] + 86400
            and not extent[0] <= time <= extent[1]
        ):
            raise ParameterError(f"{problem} It looks like {clock}. Give a MET or a UTC date.")
    if time < EARLIEST_MET < extent[0]:
        remedy = (
            "Give a MET, not an MJD."
            if "trigtime" in setting
            else "For times relative to a trigger, give trigtime."
        )
        raise ParameterError(f"{problem} {remedy}")


def _hint(asked: TimeSelection) -> str:
    if not asked.trigtime:
        return ""
    # The GBM numbers its triggers yymmddfff.
    is_number = re.fullmatch(r"[0-3]?\d(0[1-9]|1[0-2])[0-3]\d{4}\.0", str(float(asked.trigtime)))
    return (
        " With trigtime given, times count from it."
        + " Is it a trigger name, not a MET?" * bool(is_number)
    )
