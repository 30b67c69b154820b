"""Dates as people write them, to and from mission elapsed time (MET).

MET counts every second, leap seconds included, from 2001-01-01T00:00:00 UTC. dateutil reads the
calendar dates, and ERFA knows the leap seconds. ERFA's ufuncs are called directly, since its wrappers
warn of every year that is later than its release.
"""

import datetime
import re

from erfa import ufunc

MJD_OF_EPOCH = 51910
JD_MINUS_MJD = 2400000.5
HOUR = 3600
DAY = 86400
# People count in seconds up to the first of these times (s), and in hours up to the second.
MOST_SECONDS, MOST_HOURS = 20_000, 2 * DAY
# The time scales without leap seconds, and how far (s) each was ahead of UTC at MET 0.
AHEAD_OF_MET = {"TT": 64.184, "TAI": 32.0}
_JD_OF_EPOCH = JD_MINUS_MJD + MJD_OF_EPOCH
_NAMES_OF_UTC = ("UTC", "UT", "GMT", "Z")

_SCALE = r"(?: ?(?P<scale>UTC|UT|GMT|Z|TT|TAI))?"
_NUMBER = r"(?P<count>\d+(?:\.\d*)?(?:E\+?\d\d?)?)"
_COUNTS = (
    re.compile(rf"(?P<clock>M?JD|MET) ?[=:]? ?{_NUMBER}{_SCALE}"),
    re.compile(rf"{_NUMBER} ?(?P<clock>M?JD|MET){_SCALE}"),
)
_DAY_OF_YEAR = re.compile(r"^(\d{4})[-:](\d{3})(?:[T: ]|$)")
_TIME_OF_DAY = re.compile(
    r"(?:\d\d?[:H] ?\d\d(?:[:M] ?\d\d(?:\.\d*)?)?|(?<=\dT)\d{4}(?:\d\d(?:\.\d*)?)?)"
    r"(?:[ A-Z]*[+-]\d\d?(?::?\d\d)?)?"
)
_MONTH = re.compile("(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]*")
_DATE_LIKE = re.compile(
    r"(M?JD|MET) ?[=:]? ?\d{5}|[\d.]+ ?\(?(M?JD|MET)\b|\d{1,4}([-/.:])\d+\3\d|\d{8}T|\d{4}-\d{3}T"
    rf"|(AT )?\d\d?:\d\d|([A-Z]+,? )??(\d+\w*[-/ ]?)?{_MONTH.pattern}[-/ .]*\d"
)


class Met(float):
    """A time that is known to be a MET, so that it never counts from trigtime."""


def parse_date(text: str) -> Met | None:
    """Return the MET of a calendar date, or of a number marked MJD, JD or MET; None for other text.

    A date is UTC unless it ends in TT, TAI or an offset from UTC. One that never occurred, such as
    31 April, or that is in a named time zone, raises ValueError.
    """
    words = " ".join(re.sub(r"[()_]", " ", text.upper()).split())
    for form in _COUNTS:
        if match := form.fullmatch(words):
            count = float(match["count"])
            if match["clock"] == "MET":
                return Met(count)
            if match["clock"] == "JD":
                count -= JD_MINUS_MJD
            return met_of_mjd(count, match["scale"] or "UTC")
    words = _DAY_OF_YEAR.sub(_calendar_day, words)
    return _calendar_met(words) if _is_one_whole_date(words) else None


def looks_like_date(text: str) -> bool:
    """Return whether text starts as a date does, even if `parse_date` cannot read it."""
    return bool(_DATE_LIKE.match(text.strip()[:60].upper()))


def met_of_mjd(mjd: float, scale: str = "UTC") -> Met:
    """Return the MET of a modified Julian date in UTC, TT or TAI.

    As in astropy, the fraction of a day with a leap second is a fraction of 86,401 s.
    """
    if not 0 < mjd < 1e5:
        raise ValueError("that MJD is not in this era")
    return _met(JD_MINUS_MJD + mjd // 1, mjd % 1, scale)


def utc(met: float) -> str:
    """Return a MET as an ISO date in UTC, to the millisecond. A leap second reads 23:59:60."""
    year, month, day, time, _ = ufunc.d2dtf("UTC", 3, *_utc_julian_date(met))
    return "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:03}".format(year, month, day, *time.item())


def mjd(met: float) -> float:
    """Return a MET as a modified Julian date in UTC. It is the inverse of `met_of_mjd`."""
    day, fraction = _utc_julian_date(met)
    return float(day - JD_MINUS_MJD + fraction)


def duration_text(seconds: float) -> str:
    """Return text such as "25.6 s", "9.5 hours" or "30 days"."""
    if seconds <= MOST_SECONDS:
        return f"{seconds:.5g} s"
    if seconds < MOST_HOURS:
        return f"{seconds / HOUR:.3g} hours"
    return f"{seconds / DAY:.4g} days"


def _utc_julian_date(met: float) -> tuple[float, float]:
    days, seconds = divmod(met + AHEAD_OF_MET["TAI"], DAY)
    day, fraction, _ = ufunc.taiutc(_JD_OF_EPOCH + days, seconds / DAY)
    return day, fraction


def _met(day: float, fraction: float, scale: str) -> Met:
    """The MET of a Julian date in two parts."""
    if scale not in AHEAD_OF_MET:
        day, fraction, _ = ufunc.utctai(day, fraction)
        scale = "TAI"
    return Met((day - _JD_OF_EPOCH) * DAY + (fraction * DAY - AHEAD_OF_MET[scale]))


def _calendar_day(match: re.Match[str]) -> str:
    """Turn the mission's 2013:117 into 2013-04-27."""
    date = datetime.datetime.strptime(match[1] + match[2], "%Y%j")
    if date.year != int(match[1]):
        raise ValueError(f"{match[1]} has no day {match[2]}")
    return f"{date:%Y-%m-%d} "


def _is_one_whole_date(words: str) -> bool:
    """Whether the text has a year, a month and a day in a sure order, and no number to spare.

    dateutil would guess the order of 04/05/2013, take a missing part from today, and take a spare
    number for the hour.
    """
    date = _TIME_OF_DAY.sub(" ", words, count=1)
    digits = [len(number) for number in re.findall(r"\d+", date)]
    if _MONTH.search(date):
        return sorted(digits) in ([1, 4], [2, 4])
    is_year_first = len(digits) == 3 and digits[0] == 4 and max(digits[1:]) <= 2
    return is_year_first or (digits == [8] and date != words)


def _calendar_met(words: str) -> Met:
    from dateutil import parser

    scale = "UTC"

    def seconds_ahead(zone: str | None, offset: int | None) -> int:
        nonlocal scale
        if zone in AHEAD_OF_MET:
            scale = str(zone)
        elif zone not in (None, *_NAMES_OF_UTC) or abs(offset or 0) > 14 * 3600:
            raise ValueError("give a time zone as its offset, such as +02:00")
        return offset or 0

    # dateutil gives UTC+2 the opposite sign, as POSIX does, and knows no leap second.
    words = re.sub(r"(UTC?|GMT)(?= ?[+-]\d)", "", words)
    words = re.sub(rf"(?<=\d)({_MONTH.pattern})(?=\d)", r" \1 ", words)
    words, leap_seconds = re.subn(r"(?<=\d:\d\d:)60", "59", words)
    date = parser.parse(words, tzinfos=seconds_ahead).astimezone(datetime.UTC)  # type: ignore[arg-type]
    second = date.second + date.microsecond / 1e6 + leap_seconds
    day, fraction, status = ufunc.dtf2d(scale, *date.timetuple()[:5], second)
    if status >= 2:
        raise ValueError("that minute had no such second")
    return _met(day, fraction, scale)
