"""Choosing the intervals and their good time."""

import math

import numpy as np

from gtbkg.errors import ParameterError, warn
from gtbkg.estimate.selection import limits
from gtbkg.files.inputs import InputFile, input_file
from gtbkg.lat.bins import EARLIEST_MET, Bins, read_time_bins
from gtbkg.lat.ft2 import read_spacecraft, time_span
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.parameters import Parameters

# Asking for this little (s) more than a file holds is rounding.
_ROUNDING = 1.0


def choose_times(
    p: Parameters,
    scfiles: list[InputFile],
    gti: Gti | None,
    source: str,
    given_bins: Bins | None = None,
) -> tuple[Bins, Gti, Spacecraft]:
    """The intervals in MET, the good time inside them, and FT2 rows that cover it.

    Without `gti`, good time is wherever the FT2 has rows. `given_bins` are those of a spectrum.
    """
    if gti is None:
        extent = Gti.union(*np.transpose([time_span(file) for file in scfiles])).span
        source = "scfile"
    else:
        extent = gti.span
    bins = _asked_bins(p, extent, given_bins)
    limits_ = _met(p, "tstart", extent, -math.inf), _met(p, "tstop", extent, math.inf)
    wanted = Gti.union(bins.low, bins.high) & Gti.union(*limits_)
    _check_overlap(p, bins, wanted, extent, source, is_own=given_bins is not None or gti is None)

    if gti is None:
        spacecraft = read_spacecraft(scfiles, wanted)
        good = spacecraft.presumed_good(wanted)
    else:
        good = wanted & gti
        spacecraft = read_spacecraft(scfiles, good)
    spacecraft.require(good)
    return bins, good, spacecraft


def _asked_bins(p: Parameters, extent: tuple[float, float], given_bins: Bins | None) -> Bins:
    ways = p.given("tbinfile", "dtime") + ["phafile"] * (given_bins is not None)
    if len(ways) > 1:
        raise ParameterError(f"{' and '.join(ways)} each define the time bins. Give only one.")
    if given_bins is not None:
        return given_bins
    if p.given("tbinfile"):
        file = input_file("tbinfile", p.tbinfile, fits_only=False)
        bins = read_time_bins(file)
        origin = p.get("trigtime", 0.0)
        limits.check_size(len(bins), limits.INTERVALS, "intervals", str(file))
        _check_is_met(p, f"{file} starts at {bins.low.min():g}", bins.low.min(), extent)
        return Bins(bins.low + origin, bins.high + origin)

    start = _met(p, "tstart", extent, extent[0])
    stop = _met(p, "tstop", extent, extent[1])
    if stop <= start:
        raise ParameterError(
            f"tstart and tstop: the interval from MET {start:.3f} to {stop:.3f} is empty; the data "
            f"run from {extent[0]:.3f} to {extent[1]:.3f}. Give a tstart before tstop, in that range."
            + _trigtime_hint(p)
        )
    if not p.given("dtime"):
        return Bins.from_edges(np.array([start, stop]))
    if p.dtime <= 0:
        raise ParameterError(f"dtime={p.dtime:g} makes no bins. Give a width above 0.")
    # Rounding in MET must not add a sliver of a bin at the end.
    count = max((stop - start - 4 * np.spacing(stop)) / p.dtime, 1)
    limits.check_size(count, limits.INTERVALS, "intervals", f"dtime={p.dtime:g}")
    return Bins.from_edges(np.append(start + p.dtime * np.arange(math.ceil(count)), stop))


def _met(p: Parameters, name: str, extent: tuple[float, float], default: float) -> float:
    if not p.given(name):
        return default
    _check_is_met(p, f"{name}={p.get(name):g}", p.get(name), extent)
    return float(p.get(name) + p.get("trigtime", 0.0))


def _check_is_met(p: Parameters, setting: str, time: float, extent: tuple[float, float]) -> None:
    if not p.given("trigtime") and time < EARLIEST_MET < extent[0]:
        raise ParameterError(
            f"{setting}, which is not the MET of these data ({extent[0]:.3f} to {extent[1]:.3f}). "
            "For times relative to a trigger, give trigtime."
        )


def _trigtime_hint(p: Parameters) -> str:
    return " With trigtime given, times count from it." if p.given("trigtime") else ""


def _check_overlap(
    p: Parameters, bins: Bins, wanted: Gti, extent: tuple[float, float], source: str, is_own: bool
) -> None:
    names = " and ".join(p.given("tstart", "tstop", "tbinfile")) or "phafile"
    held = Gti.union(*extent)
    if not len(wanted & held):
        raise ParameterError(
            f"{names}: MET {bins.span.low:.3f} to {bins.span.high:.3f} leaves nothing of {source}, "
            f"which spans {held.describe()}. Check the times and the file." + _trigtime_hint(p)
        )
    if not is_own and (wanted - held).duration > _ROUNDING:
        warn(f"{names} ask for more than {source} holds ({held.describe()}); using the overlap.")
