"""Times as the terminal and the circulars give them."""

import numpy as np

from gtbkg.utils.dates import DAY, HOUR, MOST_HOURS, MOST_SECONDS, duration_text, mjd, utc
from gtbkg.utils.ranges import Range


def time_span(start: float, stop: float, trigger: float) -> str:
    """Return text such as "from T0+0 s to T0+25.6 s", for METs."""
    return f"from T0{round(start - trigger, 3):+.7g} s to T0{round(stop - trigger, 3):+.7g} s"


def date_text(met: float, digits: int = 0) -> str:
    """Return text such as "2013-04-27 07:47:06", with so many decimals of the second."""
    return utc(met + 0.5 * 10.0**-digits * (digits < 3))[: 19 + bool(digits) + digits].replace(
        "T", " "
    )


def moment_text(time: float, trigger: float | None, digits: int = 2) -> str:
    """Return a MET as "T0+25.61 s", or as its date and time if that is hours from any trigger."""
    if trigger is not None and abs(time - trigger) <= MOST_SECONDS:
        return f"T0{time - trigger:+.{digits}f} s"
    return f"{date_text(time)} UT"


def period_text(span: Range, trigger: float | None) -> str:
    """Return the time between two METs for a circular: seconds from any trigger, and hours in UT."""
    length = span.high - span.low
    first, last = (date_text(time, 3 if length < 60 else 0) for time in span)
    dates = f"{first} to {last[11:] if first[:10] == last[:10] else last} UT"
    if trigger is None:
        days = f", {duration_text(length)}" if length >= MOST_HOURS else ""
        return f"from {dates} (MJD {mjd(span.low):.3f} to {mjd(span.high):.3f}{days})"
    offsets = np.array(span) - trigger
    reach = np.abs(offsets).max()
    if reach <= MOST_SECONDS:
        return time_span(*span, trigger) + (f" ({dates})" if reach >= HOUR else "")
    unit, name = (HOUR, "hours") if reach < MOST_HOURS else (DAY, "days")
    low, high = (f"T0{offset / unit:+.3g} {name}" if offset else "T0" for offset in offsets)
    return f"from {dates} ({low if low == high else f'{low} to {high}'})"
