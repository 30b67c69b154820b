"""Data subspace (DSS) keywords: how the Fermitools record cuts in a header."""

import math
import re
from dataclasses import replace

from astropy.io import fits

from gtbkg.files.inputs import InputFile
from gtbkg.lat.cuts import ANY_ANGLE, UNBOUNDED, Cuts
from gtbkg.lat.event_class import ALL_TYPES, EventClass, common_types
from gtbkg.sky.circle import Circle, with_circle
from gtbkg.utils.ranges import Range

_BIT_MASK = re.compile(r"BIT_MASK\((EVENT_CLASS|EVENT_TYPE),(\d{1,10})(?:,(\w+))?\)", re.ASCII)
_CIRCLE = re.compile(r"CIRCLE\(([^,]+),([^,]+),([^,]+)\)")
_RANGES = {"ENERGY": "energy", "ZENITH_ANGLE": "zenith", "THETA": "theta", "TIME": "time"}
_FULL_RANGES = {
    **dict.fromkeys(["PHI", "EARTH_AZIMUTH_ANGLE", "RA", "L"], (0, 360)),
    **dict.fromkeys(["DEC", "B"], (-90, 90)),
    "PULSE_PHASE": (0, 1),
}


def read_cuts(file: InputFile, header: fits.Header) -> Cuts:
    """Return the cuts in a header's DSS keywords. One that the model cannot follow is an error."""
    pass_version = str(header.get("PASS_VER") or "NONE").strip().upper()
    cuts = Cuts(EventClass(None if pass_version == "NONE" else pass_version))
    # Some tools leave NDSKEYS too low, so the numbered keywords have the last word.
    numbers = {int(key[5:]) for key in header if re.fullmatch(r"DSTYP\d+", key)}
    for number in sorted(numbers | set(range(1, min(int(header.get("NDSKEYS") or 0), 999) + 1))):
        kind, value = (
            str(header.get(f"{key}{number}") or "").upper().replace(" ", "")
            for key in ("DSTYP", "DSVAL")
        )
        try:
            cuts = _with_cut(cuts, kind, value)
        except ValueError as error:
            raise file.error(
                f"has a cut that gtbkg cannot model: DSTYP{number}='{kind}', "
                f"DSVAL{number}='{value}' ({error}). Select the events again without it."
            ) from None
    return cuts


def _with_cut(cuts: Cuts, kind: str, value: str) -> Cuts:
    if kind == "TIME" and value == "TABLE" or kind == "IRF_VERSION":
        return cuts
    if kind in _RANGES:
        name = _RANGES[kind]
        return replace(cuts, **{name: getattr(cuts, name) & _range(value)})
    if kind == "POS(RA,DEC)":
        return replace(cuts, circles=with_circle(cuts.circles, _circle(value)))
    if kind in _FULL_RANGES:
        low, high = _range(value)
        if low <= _FULL_RANGES[kind][0] and high >= _FULL_RANGES[kind][1]:
            return cuts
    return replace(cuts, event_class=_with_class_cut(cuts.event_class, kind, value))


def _with_class_cut(old: EventClass, kind: str, value: str) -> EventClass:
    match = _BIT_MASK.fullmatch(kind)
    if match and _range(value) == (1, 1):
        named = None if match[3] == "NONE" else match[3]
        old = replace(old, pass_version=old.pass_version or named or "P7V6")
        if match[1] == "EVENT_TYPE":
            return _with_types(old, int(match[2]))
        return _with_class(old, EventClass(named or "P7V6").mask_of(int(match[2])))
    if kind == "CONVERSION_TYPE":
        low, high = _range(value)
        return _with_types(old, (low <= 0 <= high) + 2 * (low <= 1 <= high))
    if kind in ("EVENT_CLASS", "CTBCLASSLEVEL") and old.pass_version in (None, "P6"):
        low, high = _range(value)
        if high >= 3 and low <= 4:
            return _with_class(replace(old, pass_version="P6"), 1 << int(max(low, 1)))
    raise ValueError("the model does not depend on it")


def _with_class(old: EventClass, mask: int) -> EventClass:
    both = old.stricter(mask) if mask else None
    if both is None:
        raise ValueError("with the other class cut it leaves no standard class")
    return replace(old, mask=both)


def _with_types(old: EventClass, mask: int) -> EventClass:
    both = common_types(old.types, mask)
    if both is None:
        raise ValueError("it leaves no event types of a single partition")
    return replace(old, types=both)


def _range(value: str) -> Range:
    low, colon, high = value.partition(":")
    bounds = Range(float(low or -math.inf), float(high or math.inf))
    if not colon or not bounds.low <= bounds.high:
        raise ValueError("not a range low:high")
    return bounds


def _circle(value: str) -> Circle:
    match = _CIRCLE.fullmatch(value)
    if not match:
        raise ValueError("only circles are understood")
    ra, dec, radius = map(float, match.groups())
    if not (math.isfinite(ra) and abs(dec) <= 90 and radius > 0):
        raise ValueError("not a circle on the sky")
    return Circle(ra % 360, dec, min(radius, 180.0))


def dss_cards(cuts: Cuts) -> dict[str, object]:
    """Return the DSS keywords that record these cuts, as gtselect writes them."""
    entries = [*_class_entries(cuts.event_class), ("TIME", "s", "TABLE")]
    entries += [("POS(RA,DEC)", "deg", str(circle)) for circle in cuts.circles]
    for kind, unit, bounds, everything in (
        ("ENERGY", "MeV", cuts.energy, UNBOUNDED),
        ("ZENITH_ANGLE", "deg", cuts.zenith, ANY_ANGLE),
        ("THETA", "deg", cuts.theta, ANY_ANGLE),
    ):
        if bounds != everything:
            text = ":".join(f"{end:.10g}" if math.isfinite(end) else "" for end in bounds)
            entries.append((kind, unit, text))
    cards: dict[str, object] = {"NDSKEYS": len(entries)}
    for number, (kind, unit, value) in enumerate(entries, start=1):
        cards |= {f"DSTYP{number}": kind, f"DSUNI{number}": unit, f"DSVAL{number}": value}
        if value == "TABLE":
            cards[f"DSREF{number}"] = ":GTI"
    return cards


def _class_entries(chosen: EventClass) -> list[tuple[str, str, str]]:
    entries = []
    if chosen.pass_version == "P6":
        entries.append(("EVENT_CLASS", f"{chosen.evclass}:"))
    elif chosen.mask is not None:
        entries.append((f"BIT_MASK(EVENT_CLASS,{chosen.evclass},{chosen.pass_version})", "1:1"))
    if chosen.is_pass_8:
        entries.append((f"BIT_MASK(EVENT_TYPE,{chosen.types},{chosen.pass_version})", "1:1"))
    elif chosen.types != ALL_TYPES:
        entries.append(("CONVERSION_TYPE", f"{chosen.types - 1}:{chosen.types - 1}"))
    return [(kind, "DIMENSIONLESS", value) for kind, value in entries]
