"""Dates as people write them, to and from mission elapsed time (MET).

MET counts every second, leap seconds included, from 2001-01-01T00:00:00 UTC.
"""

import calendar
import datetime
import math
import re

MJD_OF_EPOCH = 51910
JD_MINUS_MJD = 2400000.5
DAY = 86400
_EPOCH = datetime.datetime(2001, 1, 1)
# The MET at which each leap second began, from the IERS's Bulletin C.
_LEAP_SECONDS = (157766400, 252460801, 362793602, 457401603, 504921604)
# The time scales without leap seconds, and how far (s) each was ahead of UTC at MET 0.
_UNIFORM_SCALES = {"tt": 64.184, "tai": 32.0}
_MONTHS = "january february march april may june july august september october november december"

_SCALE = r"(?: ?\(?(?P<scale>utc|ut|gmt|z|tt|tai)\)?)?"
_NUMBER = r"(?P<count>\d+(?:\.\d*)?(?:e\+?\d\d?)?)"
_COUNTS = (
    re.compile(rf"(?P<clock>m?jd|met) ?[=:]? ?{_NUMBER}{_SCALE}"),
    re.compile(rf"{_NUMBER} ?\(?(?P<clock>m?jd|met)\)?{_SCALE}"),
)
_YEAR, _MONTH, _DAY = r"(?P<year>\d{4})", r"(?P<month>[a-z]{3,9})\.?", r"(?P<day>\d\d?)"
_ORDINAL = r"(?:st|nd|rd|th)?"
# Day and month as numbers before the year are left out: Europe and America differ on their order.
_DATES = (
    rf"{_YEAR}(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_DAY}(?P<fraction>\.\d+)?",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?=t)",
    rf"{_YEAR}[-:](?P<day>\d{{3}})(?P<month>)",
    rf"{_YEAR}[-/ ]?{_MONTH}[-/ ]?{_DAY}(?:(?P<fraction>\.\d+)|{_ORDINAL})",
    rf"{_DAY}{_ORDINAL}(?: of |[-/ ]?){_MONTH}(?:, |[-/ ]?){_YEAR}",
    rf"{_MONTH}[-/ ]?{_DAY}{_ORDINAL}(?:, ?|[-/ ]){_YEAR}",
)
_TIME = (
    r"(?P<hour>\d\d?)(?::|h ?|(?<=t\d\d))(?P<minute>\d\d)"
    r"(?:(?::|m ?|(?<=t\d{4}))(?P<second>\d\d(?:\.\d*)?)s?|m)?(?: ?(?P<half>[ap])m)?"
)
# After a space, only an offset with minutes can be told from a table's next number.
_ZONE = rf"{_SCALE}(?P<offset> ?[+-]\d\d:?\d\d|[+-]\d\d?(?::\d\d)?)?(?: \(?utc\)?)?"
_FORMS = [
    *(rf"{date}(?:(?:,? at |, ?|[ t_:-]){_TIME}{_ZONE})" for date in _DATES),
    *(rf"{date}{_SCALE}" for date in _DATES),
    *(rf"(?:at )?{_TIME}{_ZONE},? on {date}" for date in _DATES),
    rf"{_MONTH} {_DAY} {_TIME}{_ZONE} {_YEAR}",
]
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_DATE_LIKE = re.compile(
    r"(m?jd|met) ?[=:]? ?\d{5}|[\d.]+ ?\(?(m?jd|met)\b|\d{1,4}([-/.:])\d+\3\d|\d{8}t|\d{4}-\d{3}t"
    rf"|(at )?\d\d?:\d\d|(\d+\w*[-/ ]?)?({'|'.join(m[:3] for m in _MONTHS.split())})[a-z]*[-/ .]*\d"
)


class Met(float):
    """A time that is known to be a MET, so that it never counts from trigtime."""


def parse_date(text: str) -> Met | None:
    """Return the MET of a calendar date, or of a number marked MJD, JD or MET; None for other text.

    A date is UTC unless it ends in TT, TAI or an offset from UTC. One that is well formed but never
    occurred, such as 31 April, raises ValueError.
    """
    words = _WEEKDAY.sub("", " ".join(text.lower().split()))
    for form in _COUNTS:
        if match := form.fullmatch(words):
            count = float(match["count"])
            if match["clock"] == "met":
                return Met(count)
            return met_of_mjd(count - JD_MINUS_MJD * (match["clock"] == "jd"), match["scale"])
    for pattern in _FORMS if re.search(r"\d{4}", words) else ():
        if match := re.fullmatch(pattern, words):
            return _calendar_met(match.groupdict())
    return None


def looks_like_date(text: str) -> bool:
    """Return whether text starts as a date does, even if `parse_date` cannot read it."""
    return bool(_DATE_LIKE.match(_WEEKDAY.sub("", text.strip()[:60].lower())))


def met_of_mjd(mjd: float, scale: str | None = None) -> Met:
    """Return the MET of a modified Julian date in UTC, or in the scale "tt" or "tai".

    As in astropy, the fraction of a day with a leap second is a fraction of 86,401 s.
    """
    if not 0 < mjd < 1e5:
        raise ValueError("that MJD is not in this era")
    day = math.floor(mjd)
    start, stop = (_met((n - MJD_OF_EPOCH) * DAY, scale) for n in (day, day + 1))
    return Met(start + (mjd - day) * (stop - start))


def utc(met: float) -> str:
    """Return a MET as an ISO date in UTC, to the millisecond. A leap second reads 23:59:60."""
    date = (_EPOCH + datetime.timedelta(seconds=_elapsed(met))).isoformat(timespec="milliseconds")
    is_leap = any(0 <= met - leap < 1 for leap in _LEAP_SECONDS)
    return f"{date[:17]}60{date[19:]}" if is_leap else date


def mjd(met: float) -> float:
    """Return a MET as a modified Julian date in UTC, with days of 86,400 s."""
    return MJD_OF_EPOCH + _elapsed(met) / DAY


def _elapsed(met: float) -> float:
    return met - sum(met >= leap for leap in _LEAP_SECONDS)


def _met(elapsed: float, scale: str | None) -> float:
    """From the seconds since 2001 that the calendar shows, which leave out leap seconds."""
    if scale in _UNIFORM_SCALES:
        return elapsed - _UNIFORM_SCALES[scale]
    return elapsed + sum(elapsed >= leap - n for n, leap in enumerate(_LEAP_SECONDS))


def _calendar_met(parts: dict[str, str]) -> Met:
    year, day, scale = int(parts["year"]), int(parts["day"]), parts.get("scale")
    if parts["month"]:
        date = datetime.datetime(year, _month(parts["month"]), day)
    elif 1 <= day <= 365 + calendar.isleap(year):
        date = datetime.datetime(year, 1, 1) + datetime.timedelta(day - 1)
    else:
        raise ValueError(f"{year} has no day {day}")
    if not parts.get("hour"):
        return met_of_mjd(
            MJD_OF_EPOCH + (date - _EPOCH).days + float(parts.get("fraction") or 0), scale
        )

    hour, second = int(parts["hour"]), float(parts["second"] or 0)
    if parts.get("fraction") or (parts["half"] and not 1 <= hour <= 12):
        raise ValueError("the time of day is given twice")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    minute = date.replace(hour=hour, minute=int(parts["minute"]))
    start = (minute - _EPOCH).total_seconds() - _offset(parts["offset"])
    if second >= round(_met(start + 60, scale) - _met(start, scale)):
        raise ValueError("that minute had no such second")
    return Met(_met(start, scale) + second)


def _month(word: str) -> int:
    if word.isdecimal():
        return int(word)
    for number, name in enumerate(_MONTHS.split(), start=1):
        if name.startswith(word):
            return number
    raise ValueError(f"'{word}' is not a month")


def _offset(text: str | None) -> int:
    """Seconds ahead of UTC, from +02:00, +0200 or +2."""
    digits = re.sub(r"\D", "", text or "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits or 0), 0)
    if hours > 14 or minutes > 59:
        raise ValueError("no time zone has that offset")
    return (hours * 3600 + minutes * 60) * (-1 if "-" in (text or "") else 1)
