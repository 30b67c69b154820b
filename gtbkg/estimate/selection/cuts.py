"""Cuts given as parameters, on top of a file's."""

import math
from dataclasses import replace

from gtbkg.errors import ParameterError, warn
from gtbkg.lat.cuts import Circle, Cuts, Range, with_circle
from gtbkg.lat.frames import separation
from gtbkg.parameters import Parameters


def choose_cuts(p: Parameters, found: Cuts, source: str) -> Cuts:
    """Apply emin, emax, zmax, thetamax, ra, dec and rad."""
    energy = Range(p.get("emin", 0.0), p.get("emax", math.inf))
    if energy.is_empty:
        raise ParameterError(f"emin={energy.low:g} is not below emax={energy.high:g}. Swap them.")
    cuts = replace(
        found,
        energy=_overlap(p, ("emin", "emax"), found.energy, source),
        zenith=_overlap(p, ("zmin", "zmax"), found.zenith, source),
        theta=_overlap(p, ("thetamin", "thetamax"), found.theta, source),
    )
    if p.given("rad"):
        circle = Circle(*roi_centre(p, found, "with rad"), p.rad)
        return replace(cuts, circles=within(cuts.circles, circle, f"rad={p.rad:g}", source))
    if p.given("ra", "dec") and p.get("roialg", "CIRCLE") == "CIRCLE":
        radius = found.roi.radius if found.circles else p.required("rad", "with ra and dec")
        circle = Circle(*roi_centre(p, found, ""), radius)
        return replace(cuts, circles=within(cuts.circles, circle, "ra and dec", source))
    return cuts


def roi_centre(p: Parameters, found: Cuts, reason: str) -> tuple[float, float]:
    """ra and dec, or else the centre of the file's circle."""
    if p.given("ra", "dec"):
        return p.required("ra", "with dec") % 360, p.required("dec", "with ra")
    if not found.circles and p.get("rad") != 180:
        raise ParameterError(f"ra and dec are needed {reason}: the cuts hold no ROI. Give both.")
    return found.roi.ra, found.roi.dec


def within(
    circles: tuple[Circle, ...], new: Circle, setting: str, source: str
) -> tuple[Circle, ...]:
    """Add a circle to a file's, which it must overlap."""
    if new.radius <= 0:
        raise ParameterError(f"{setting} leaves no sky. Give a radius above 0.")
    for old in circles:
        if not old.overlaps(new):
            raise ParameterError(
                f"ra, dec and rad: the ROI {new} lies {separation(old.centre, new.centre):.1f}° "
                f"from that of {source}, {old}, and misses it. Check the position and the file."
            )
    if not all(old.covers(new) for old in circles):
        warn(f"{setting}: the ROI {new} reaches beyond that of {source}; using the overlap.")
    return with_circle(circles, new)


def _overlap(p: Parameters, names: tuple[str, str], held: Range, source: str) -> Range:
    if not p.given(*names):
        return held
    asked = Range(p.get(names[0], held.low), p.get(names[1], held.high))
    setting = " ".join(f"{name}={p.get(name):g}" for name in p.given(*names))
    if (asked & held).is_empty:
        raise ParameterError(f"{setting} leaves nothing of the range {held} of {source}. Widen it.")
    if not held.covers(asked):
        warn(f"{setting} asks for more than {source} holds ({held}); using {asked & held}.")
    return asked & held
