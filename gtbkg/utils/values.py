"""Reading one parameter's value, as typed or as a Python object, in degrees, MeV, seconds or MET.

astropy's parsers are imported only for what is not a plain number.
"""

import datetime
import math
import os
import re
from collections.abc import Sequence
from typing import Any

from gtbkg.errors import ParameterError
from gtbkg.utils.checks import rejection, required
from gtbkg.utils.dates import Met, looks_like_date, parse_date

Path = str | os.PathLike[str]
Paths = Path | Sequence[Path]
UNDEFINED = ("", "INDEF", "NONE", "UNDEF", "UNDEFINED")
REAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", re.ASCII | re.I)
_INTEGER = re.compile(r"([+-]?)(?:0X([0-9A-F]{1,16})|0([0-7]{0,22})|([1-9]\d{0,19}))", re.ASCII)
_BOOLEANS = {word: word[0] in "YT" for word in ("YES", "Y", "TRUE", "T", "NO", "N", "FALSE", "F")}
_VARIABLE = re.compile(r"\$(?:ENV)?\{(\w+)\}")
_TYPESET = str.maketrans(dict.fromkeys("−–‐‑", "-") | dict.fromkeys("\xa0\u2009\u202f", " "))
# Units that are also written in other ways: as dates, or as sexagesimal hours.
_BASE_UNITS = {"MET": "s", "RA": "deg", "longitude": "deg"}
# Text that could be read in more than one way, and what to give instead.
_AMBIGUOUS = {
    r"\d,\d": "a number with a point as the decimal mark, and no thousands marks",
    r"^[+-]?[\d.]+d[+-]?\d+$": "a number with e before its exponent",
    r"^(bn|grb|sfl?r?) ?\d{6}": "a MET or a UTC date; this is a trigger name, which gtbkgfetch looks up",
}


class Seconds(float):
    """A time that was given with a unit, as in 59375s, and so is not an MJD."""


def number(name: str, value: object, unit: str = "") -> float:
    """Return a parameter's value in `unit`, from a number, a Quantity, a Time or text such as 5deg.

    `unit` is one of astropy's, or one of these:
    "MET": seconds, or a date, which gives a `Met`.
    "RA": degrees, or sexagesimal hours such as 12:56:11.3.
    "longitude": an RA or a Galactic longitude, so hours must be marked, as in 12h56m.
    """
    value = _single(name, value)
    if isinstance(value, str):
        value = value.translate(_TYPESET).strip()
    if isinstance(value, Met | Seconds):
        return value
    base = _BASE_UNITS.get(unit, unit)
    wanted = f"a number{f' of {base}, or one with its unit' if base else ''}"
    wanted += ", or a UTC date" * (unit == "MET")
    try:
        if _is_astropy(value) or not REAL.fullmatch(str(value)):
            found = _converted(name, value, unit)
            found = Seconds(found) if unit == "MET" and not isinstance(found, Met) else found
        else:
            found = float(value)
    except (ValueError, TypeError, ArithmeticError, Warning):
        raise rejection(name, value, wanted + _cause(value, unit)) from None
    if not math.isfinite(found):
        raise rejection(name, value, wanted)
    return found


def numbers(name: str, values: Any, unit: str) -> Any:  # Any: whatever holds numbers.
    """Return an array in `unit`, of the shape of a list, an array, a Quantity or a Time."""
    import numpy as np

    if isinstance(values, list | tuple):
        return np.array([numbers(name, value, unit) for value in values])
    if not np.shape(values):
        return number(name, values, unit)
    if is_date(values):
        return _met(values)
    if _is_astropy(values):
        return values.to(_BASE_UNITS.get(unit, unit)).value
    return np.asarray(values, float)


def is_date(value: object) -> bool:
    """Return whether a value, or an array that is not a list, is one of dates and not of seconds."""
    if isinstance(value, str):
        return looks_like_date(value)
    return (
        isinstance(value, Met | datetime.date)
        or type(value).__name__ == "Time"
        or "datetime64" in str(getattr(value, "dtype", ""))
    )


def whole(name: str, value: object) -> int:
    """Return an integer parameter, read as the Fermitools read it: 010 is 8, and 0x10 is 16."""
    match = _INTEGER.fullmatch(str(_single(name, value)).translate(_TYPESET).strip().upper())
    if not match:
        raise rejection(name, value, "a whole number")
    base = 16 if match[2] else 10 if match[4] else 8
    return int(match[1] + (match[2] or match[3] or match[4] or "0"), base)


def flag(name: str, value: object) -> bool:
    """Return a boolean parameter, from a bool or from yes, no, true, false or their initials."""
    word = str(_single(name, value)).strip().upper()
    if word not in _BOOLEANS:
        raise rejection(name, value, "yes or no")
    return _BOOLEANS[word]


def leaves_unset(name: str, typed: str) -> bool:
    """Return whether this is a blank, INDEF or the like. source=none is a choice: that of no source."""
    word = typed.strip().upper()
    return word in UNDEFINED and (name, word) != ("source", "NONE")


def text(name: str, value: object) -> str | None:
    """Return a word or a path with ${VAR} expanded, or None for none, INDEF or a blank.

    A list gives its items on a line each. The name of an existing file is left as it is.
    """
    if isinstance(value, list | tuple):
        return "\n".join(filter(None, (text(name, part) for part in value))) or None
    if not isinstance(value, str | bytes | os.PathLike | None):
        raise rejection(name, value, f"text or a path, not a {type(value).__name__}")

    def variable(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise ParameterError(f"{name} uses {match[0]}, which is not set. Export it first.")
        return os.environ[match[1]]

    words = os.fsdecode(value or "").strip()
    if words.upper() in UNDEFINED:
        return None
    return words if os.path.exists(words) else _VARIABLE.sub(variable, words)


def required_text(name: str, value: object) -> str:
    """Return a file parameter as `text` does, but raise if it is undefined."""
    return required(name, text(name, value), "to name a file")


def _is_astropy(value: object) -> bool:
    """Whether it is a Quantity, a Time or a TimeDelta, without importing them."""
    return getattr(value, "unit", None) is not None or hasattr(value, "jd1")


def _single(name: str, value: Any) -> Any:  # Any: this is where its type is found out.
    if isinstance(value, list | tuple) and len(value) == 1:
        return _single(name, value[0])
    if isinstance(value, list | tuple) or getattr(value, "size", 1) != 1:
        raise rejection(name, value, "a single value, not several")
    if _is_astropy(value):
        return value.reshape(()) if hasattr(value, "reshape") else value
    # The shortest text of a single-precision number is not the same number.
    return value.item() if getattr(getattr(value, "dtype", None), "kind", "M") != "M" else value


def _converted(name: str, value: Any, unit: str) -> float:  # Any: as for `_single`.
    from astropy import units

    base = _BASE_UNITS.get(unit, unit)
    if not isinstance(value, str):
        if hasattr(value, "to"):
            return float(value.to(base).value)
        if unit == "MET" and is_date(value):
            return Met(_met(value))
        raise TypeError
    if unit == "MET" and (date := _date(name, value)) is not None:
        return date
    for pattern, wanted in _AMBIGUOUS.items():
        if re.search(pattern, value, re.I):
            raise rejection(name, value, wanted)
    # Case is free in these, and nobody means milli-electronvolts.
    value = re.sub(r"(?i)([kmgt]?)ev$", lambda m: m[1].upper().replace("K", "k") + "eV", value)
    value = re.sub(
        r"(?i)(deg|degree|arcmin|arcsec|min|minute|hour|day)s?$", lambda m: m[1].lower(), value
    )
    if base == "deg":
        return _degrees(value, unit)
    return float(units.Quantity(re.sub(r"(?i)sec(ond)?s?$", "s", value)).to_value(base))


def _date(name: str, words: str) -> Met | None:
    example = "as in 2013-04-27T07:47:06.42 or MJD56409.32"
    try:
        date = parse_date(words)
    except ValueError as error:
        raise rejection(name, words, f"a UTC date that occurred ({error})") from None
    if date is None and looks_like_date(words):
        raise rejection(name, words, f"a UTC date with its year first, {example}")
    return date


def _degrees(words: str, unit: str) -> float:
    from astropy.coordinates import Angle

    has_no_unit = re.fullmatch(r"[-+\d:. ]+[NS]?", words)
    # Alone, m and s are minutes and seconds of time to astropy, and of arc to people.
    if re.fullmatch(r"[-+\d. ]+[ms]", words) or (has_no_unit and unit == "longitude"):
        raise ValueError
    # astropy only warns of 24 hours, 60 minutes and 60 seconds.
    parts = [float(part) for part in re.findall(r"\d+\.?\d*", words)]
    is_hours = "h" in words or (has_no_unit and unit == "RA")
    if 60 in parts[1:] or (is_hours and parts[:1] == [24]):
        raise ValueError
    angle = Angle(words, ("hourangle" if unit == "RA" else "deg") if has_no_unit else None)
    if angle.unit == "hourangle" and unit == "deg":
        raise ValueError
    return float(angle.deg)


def _met(date: Any) -> Any:  # Any: whatever astropy's Time takes, to a number or an array.
    import erfa
    from astropy.time import Time

    time = Time(date.isoformat() if type(date) is datetime.date else date)
    if time.scale == "utc":
        # ERFA's leap seconds will do. astropy's own conversion may go online for newer ones.
        time = Time(*erfa.utctai(time.jd1, time.jd2), format="jd", scale="tai")
    return (time.tt - Time("2001-01-01T00:01:04.184", scale="tt")).sec


def _cause(value: object, unit: str) -> str:
    if _BASE_UNITS.get(unit, unit) != "deg" or not isinstance(value, str):
        return "; minutes are min" * bool(re.fullmatch(r"[\d. ]+m", str(value)))
    if unit != "deg" and re.search(r"\d[: ]\d", value):
        return "; write sexagesimal hours as 12h56m11s, and degrees as 194d02m49s"
    return ", such as 5deg or 30arcmin"
