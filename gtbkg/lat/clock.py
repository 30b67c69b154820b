"""Checking that a file's times are mission elapsed time (MET), as the LAT's clock gave them."""

from astropy.io import fits

from gtbkg.files.inputs import InputFile

MJDREFI, MJDREFF = 51910, 7.428703703703703e-4
_TIME_COLUMNS = ("TIME", "START", "STOP", "TSTART")
_SECONDS = ("", "S", "SEC", "SECS", "SECOND", "SECONDS")
_AS_RECORDED = {
    "TIMEREF": ("", "LOCAL"),
    "TREFPOS": ("", "TOPOCENT", "TOPOCENTER"),
    "TIMESYS": ("", "TT", "MET"),
    "TIMEUNIT": _SECONDS,
}
_CORRECTED = {"barycentred": ("SOLAR", "BARY", "HELIO", "TDB", "TCB"), "geocentred": ("GEO",)}


def require_mission_time(file: InputFile, *headers: fits.Header) -> None:
    """Raise unless these headers describe times in MET, with no offset or barycentric correction.

    Any other times would be matched with the wrong attitude and orbit.
    """
    for header in headers:
        key = _other_clock(header)
        if key is None:
            continue
        mark = f"{key}={header[key]!r}"
        for kind, words in _CORRECTED.items():
            if _text(header, key).startswith(words):
                raise file.error(
                    f"has {kind} times ({mark}), which are not those of the spacecraft's clock. "
                    "Give the file as it was before gtbary."
                )
        raise file.error(
            f"has {mark}, so its times are not MET: seconds of TT since MJD {MJDREFI + MJDREFF:.8f}, "
            "with no offset. Give the file as it was before its times were changed."
        )


def _other_clock(header: fits.Header) -> str | None:
    """The first keyword that says that the times are not MET."""
    columns = range(1, min(header.get("TFIELDS", 0), 999) + 1)
    units = {f"TUNIT{n}": _SECONDS for n in columns if _text(header, f"TTYPE{n}") in _TIME_COLUMNS}
    for key, allowed in (_AS_RECORDED | units).items():
        if _text(header, key) not in allowed:
            return key
    zero = dict.fromkeys(("TIMEZERO", "TIMEZERI", "TIMEZERF", "TIMEOFFS"), (0.0,))
    # Early files give the same epoch in UTC, where it has no fraction.
    epoch = {"MJDREF": (MJDREFI + MJDREFF, MJDREFI), "MJDREFI": (MJDREFI,), "MJDREFF": (MJDREFF, 0)}
    for key, values in (zero | epoch).items():
        # The Fermitools write some of these as text, with Fortran's exponent.
        text = _text(header, key).replace("D", "E")
        if text and not any(abs(float(text) - value) < 1e-5 for value in values):
            return key
    return None


def _text(header: fits.Header, key: str) -> str:
    value = header.get(key)
    return "" if value is None else str(value).strip().upper()
