"""What a number means as a time: seconds from the trigger, a MET, or a mistaken MJD or the like."""

import time

import numpy as np

from gtbkg.errors import ParameterError
from gtbkg.lat.bins import EARLIEST_MET, Bins, TimeBins
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import DAY, JD_MINUS_MJD, MJD_OF_EPOCH

_LAUNCH_MET = 2.349e8
_UNIX_ZERO = -978307200
_YEAR = 365 * DAY
# The MJDs from which spreadsheets count days: Excel's usual one, and that of old Mac workbooks.
_SPREADSHEET_MJDS = {"spreadsheet day": 15018, "Mac spreadsheet day": 16480}
# Counts of time that are mistaken for seconds: the MET of their zero, and their unit in seconds.
_DAY_COUNTS = {
    "MJD": (-MJD_OF_EPOCH * DAY, DAY),
    "JD": (-(MJD_OF_EPOCH + JD_MINUS_MJD) * DAY, DAY),
    **{name: ((zero - MJD_OF_EPOCH) * DAY, DAY) for name, zero in _SPREADSHEET_MJDS.items()},
}
_OTHER_CLOCKS = {
    "an MJD": _DAY_COUNTS["MJD"],
    "a Julian date": _DAY_COUNTS["JD"],
    "an MJD titled as days": (-MJD_OF_EPOCH * DAY, 1),
    **{f"a {name}": _DAY_COUNTS[name] for name in _SPREADSHEET_MJDS},
    "a Unix time": (_UNIX_ZERO, 1),
    "a GPS time": (-662342413, 1),
}
# Numbers that as MJDs all lie this near (s) the data are hardly seconds from the trigger.
_NEAR = 100 * DAY
# How to mark times as dates, and as seconds, in each form that they can be given in.
_AS_DATES = {
    "value": "write {0} before each such number",
    "text": "write {0} before each number, or '# unit: {0}' above them in place of any other unit",
    "FITS": "set the columns' TUNIT to {0}",
    "array": "give an astropy Time",
}
_AS_SECONDS = {
    "value": "write s after each such number",
    "text": "write '# unit: s' above them",
    "FITS": "add trigtime to them, since METs are taken too",
    "array": "give an astropy Quantity",
}


def mission_span() -> tuple[float, float]:
    """Return the METs of Fermi's launch and of today, to judge times by where there are no data."""
    return _LAUNCH_MET, time.time() + _UNIX_ZERO


def as_met(times: Array | float, trigtime: float | None) -> Array:
    """Return numbers of seconds as METs. They count from `trigtime`, unless they are METs already.

    The two are told apart by size: the earliest MET of the mission is over seven years.
    """
    return np.where(_are_met(times, trigtime), times, np.add(times, trigtime or 0.0))


def bins_in_met(name: str, bins: Bins, trigtime: float | None, extent: tuple[float, float]) -> Bins:
    """Return the bins of the parameter `name` in MET, once `check_times` has passed them."""
    marked = TimeBins.of(bins)
    if marked.is_met:
        return Bins(bins.low, bins.high)
    edges = np.unique([bins.low, bins.high])
    check_times(name, edges, trigtime, extent, marked.form, marked.has_unit)
    return Bins(as_met(bins.low, trigtime), as_met(bins.high, trigtime))


def require_met(
    name: str,
    times: Array,
    extent: tuple[float, float],
    form: str = "value",
    takes_trigtime: bool = True,
) -> None:
    """Raise if numbers that must be METs are on another clock, judged by the data's `extent` in MET.

    `form` is how they were given, for the advice: "value", "text", "FITS" or "array".
    """
    first, last = float(times.min()), float(times.max())
    setting = f"{name}={first:.12g}" if form == "value" else f"{name} starts at {first:.12g}"
    data = "these data" if takes_trigtime or name == "trigtime" else "the mission"
    problem = f"{setting}, which is not the MET of {data} ({extent[0]:.3f} to {extent[1]:.3f})."
    for clock, (zero, unit) in _OTHER_CLOCKS.items():
        start, stop = zero + first * unit, zero + last * unit
        fits = start > 0 and start < extent[1] + DAY and stop > extent[0] - DAY
        # 1e9 is a common way to say "to the end", though it is also a GPS time of 2011.
        if fits and first != 1e9 and not (first <= extent[1] and last >= extent[0]):
            mark = "MJD" if "MJD" in clock else "JD" if "Julian" in clock else None
            remedy = f"If so, {_AS_DATES[form].format(mark)}" if mark else "Give METs or UTC dates"
            raise ParameterError(f"{problem} It looks like {clock}. {remedy}.")
    if first < EARLIEST_MET < extent[0]:
        remedy = (
            "For times relative to a trigger, give trigtime" if takes_trigtime else "Give it in MET"
        )
        raise ParameterError(f"{problem} {remedy}. For an MJD, {_AS_DATES[form].format('MJD')}.")


def check_times(
    name: str,
    times: Array,
    trigtime: float | None,
    extent: tuple[float, float],
    form: str,
    has_unit: bool,
) -> None:
    """Raise if these numbers may not mean what `as_met` takes them for.

    The arguments are as for `require_met`. `has_unit` says that the numbers were marked as seconds.
    """
    if not trigtime:
        require_met(name, times, extent, form)
        return
    is_met = _are_met(times, trigtime)
    if is_met.any():
        mets = times[is_met]
        if (mets + trigtime <= extent[1]).any():
            raise ParameterError(
                f"{name}: {mets.min():.12g} may be a MET or count from trigtime, since the data go "
                f"on that long. Give dates, or in text write each MET as MET{mets.min():.12g}."
            )
        require_met(name, mets, extent, form)
    if not has_unit and not is_met.all():
        check_not_days(name, times[~is_met], extent, form)


def check_not_days(name: str, times: Array, extent: tuple[float, float], form: str) -> None:
    """Raise if plain seconds could as well be MJDs, JDs or a spreadsheet's days near `extent` (MET)."""
    launch, today = mission_span()
    for clock, (zero, unit) in _DAY_COUNTS.items():
        dates = zero + times * unit
        away = np.maximum(extent[0] - dates, dates - extent[1])
        could_be = times.size > 1 and away.max() < _NEAR
        is_in_mission = launch - _YEAR < dates.min() and dates.max() < today + _YEAR
        could_be |= is_in_mission and dates.min() < extent[1] and extent[0] < dates.max()
        if times.size == 1 or (times.size == 2 and clock not in _SPREADSHEET_MJDS):
            # People mix 0 for the trigger with an MJD, but one edge among many may match by chance.
            could_be |= away.min() < DAY
        if could_be:
            as_dates = _AS_DATES[form].format(clock)
            if clock in _SPREADSHEET_MJDS:
                as_dates = "write them as text, such as 2020-01-31T12:00:00"
            numbers = " to ".join(f"{end:.12g}" for end in np.unique([times.min(), times.max()]))
            raise ParameterError(
                f"{name}: {numbers} may be seconds or {clock}s, since the data are from "
                f"{clock} {(extent[0] - zero) / unit:.2f}. If {clock}s are meant, {as_dates}. If "
                f"seconds are, {_AS_SECONDS[form]}."
            )


def _are_met(times: Array | float, trigtime: float | None) -> Array:
    # Simulations may start at MET 0, where the two kinds of number are alike.
    is_flight = trigtime is not None and trigtime > EARLIEST_MET
    return np.greater(times, 0.9 * min(trigtime or 0, _LAUNCH_MET)) & is_flight
