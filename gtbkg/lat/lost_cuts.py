"""Cuts that an FT1's events have passed, but that its header does not record.

A cut shows as an edge: the events are dense right up to it, and there are none beyond, where the
header and the field of view leave room for them. Sources and the LAT's acceptance fade out instead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from gtbkg.files.columns import Columns
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.event_class import ALL_TYPES, EventClass
from gtbkg.lat.gti import Gti
from gtbkg.sky.circle import Circle, with_circle
from gtbkg.sky.frames import lon_lat, normalised, offset_by, separation, unit_vectors
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# An edge is sought in this many outermost events.
_OUTERMOST = np.array([64, 80, 100, 140, 200])
# The log of the odds by which they must favour an even density over an exponential tail.
_LOG_ODDS = 20.0
# Their mean lies this far or more towards the edge: 1/2 if they are even, 1/3 if they taper.
_EVEN = 0.45
# A cut may pass the outermost event by room for this many more, or by rounding (degrees or ln E).
_MISSING, _ROUNDING = 15.0, 0.002
# It is taken to be the roundest number within this share of that room.
_LIKELY = 1 / 3
# Beyond these angles the events run out by themselves: the field of view ends, the Earth begins,
# and towards 0 the solid angle vanishes. None of it can confine them to a circle below _NARROW.
_LAST_THETA, _LAST_ZENITH, _FIRST_ANGLE, _NARROW = 72.0, 110.0, 10.0, 45.0
# The whole sky gives several times this rate (Hz) above 100 MeV, in any class.
_LEAST_RATE = 0.1
_PARAMETERS = {"energy": "e", "zenith": "z", "theta": "theta"}
# At most 90% of the events of a looser class are in one of these, and each type holds 15% or more.
# With this many events, chance gives all or none less than once in a million files.
_FOR_CLASS, _FOR_TYPE = 140, 100
_PASS_8_STEPS, _PASS_7_STEPS = (1024, 512, 128), (8, 4)
_PARTITIONS = (3, 60, 960)
# Flight events set no other bits of EVENT_CLASS, and one bit of EVENT_TYPE in each partition. Events
# that break those rules were given their bits by hand, which then show no cut.
_PASS_8_BITS, _PASS_7_BITS = 0x1018FFF, 0x7FFFFFFF


@dataclass(frozen=True)
class LostCut:
    """A cut that the events show and the header lacks. `remedy` is the parameters that restore it.

    `is_exceeded_by` says whether a selection reaches beyond the cut, where there can be no events.
    `added_to` returns cuts with this one added.
    """

    subject: str
    remedy: str
    is_exceeded_by: Callable[[Cuts], bool]
    added_to: Callable[[Cuts], Cuts]


def find_lost_cuts(table: Columns, rows: Array, own: Cuts, gti: Gti) -> list[LostCut]:
    """Return the cuts that these rows of an EVENTS table show beyond `own`, those of its header.

    `rows` are the numbers of distinct events.
    """
    if len(rows) < _OUTERMOST[0]:
        return []
    names = "TIME", "ENERGY", "THETA", "ZENITH_ANGLE", "RA", "DEC"
    time, energy, theta, zenith, ra, dec = values = [table.read(name, rows) for name in names]
    if not (np.isfinite(values).all() and energy.min() > 0):
        return []
    # A lower limit on the background, if the header is right that the file holds the whole sky.
    is_all_sky = (
        not own.circles
        and min(own.theta.high - own.theta.low, own.zenith.high - own.zenith.low) >= 60
    )
    above = (np.maximum([energy.min(), energy.max()], 100) / 100) ** -1.5
    seconds = np.ptp(gti.elapsed(np.array([time.min(), time.max()])))
    all_sky = is_all_sky * _LEAST_RATE * seconds * (above[0] - above[1])
    lost = list(_lost_edges(own, energy, theta, zenith, unit_vectors(ra, dec), all_sky))
    # A simulation deals out classes and types by rule.
    if not is_simulated(table):
        lost += [
            *_lost_class(table, rows, own.event_class),
            *_lost_type(table, rows, own.event_class),
        ]
    return lost


def is_simulated(table: Columns) -> bool:
    """Return whether an EVENTS table's ORIGIN marks it as simulated, as gtbkgsim's does."""
    return "SIMULATED" in str(table.header.get("ORIGIN")).upper()


def _lost_edges(
    own: Cuts, energy: Array, theta: Array, zenith: Array, directions: Array, all_sky: float
) -> Iterator[LostCut]:
    # How far each event could move on the sky and still pass the header's cuts, or still be seen.
    allowed = [circle.radius - _distance(directions, circle.centre) for circle in own.circles]
    for (low, high), angle in (own.theta, theta), (own.zenith, zenith):
        allowed += [high - angle, angle - (low or -180)]
    free = np.min([*allowed, _LAST_THETA - theta, _LAST_ZENITH - zenith], axis=0)

    centre = _enclosing_centre(directions)
    if centre is not None:
        distance = _distance(directions, centre)
        ra, dec = map(float, lon_lat(centre))
        seen = Circle(ra, dec, distance.max())
        room = np.min(allowed, axis=0) if seen.radius < _NARROW else free
        slack = _edge(distance, room, directions, is_radius=True)
        outermost = np.argpartition(-distance, _OUTERMOST[0] - 1)[: _OUTERMOST[0]]
        # A bright source can hide the edge of an ROI, but not the lack of the rest of the sky.
        if not slack and seen.radius < _NARROW and all_sky > _OUTERMOST[0]:
            slack = max(_MISSING * np.ptp(distance[outermost]) / len(outermost), _ROUNDING)
        if slack:
            rim = directions[outermost]
            roi = Circle(ra, dec, _roundest(seen.radius, seen.radius + _LIKELY * slack))
            yield LostCut(
                "position (an ROI)",
                f"ra={ra:.3f} dec={dec:.3f} rad={roi.radius:g}",
                partial(_leaves_circle, seen, rim, slack),
                partial(_with_roi, roi),
            )
        # An edge in one coordinate makes edges in the others.
        free = np.minimum(free, seen.radius - distance)

    for name, values in ("theta", theta), ("zenith", zenith), ("energy", energy):
        for sign, end in (-1, "min"), (1, "max"):
            outward = _outward(name, sign, values)
            if name == "energy":
                slack = _edge(outward, _limit(name, sign, own) - outward)
            else:
                room = free if sign > 0 else np.minimum(free, values - _FIRST_ANGLE)
                slack = _edge(outward, room, directions)
            if slack:
                last = values[outward.argmax()]
                step = sign * _LIKELY * slack
                limit = _roundest(last, last * np.exp(step) if name == "energy" else last + step)
                yield LostCut(
                    f"{name} ({'lower' if sign < 0 else 'upper'} end)",
                    f"{_PARAMETERS[name]}{end}={limit:g}",
                    partial(_passes, name, sign, outward.max() + slack),
                    partial(
                        _with_range, name, Range(limit, np.inf) if sign < 0 else Range(0, limit)
                    ),
                )
                if name != "energy":
                    free = np.minimum(free, outward.max() - outward)


def _roundest(last: float, furthest: float) -> float:
    """The number with the fewest digits between the outermost event's value and `furthest`."""
    outwards = np.ceil if furthest > last else np.floor
    rounded = (outwards(last * 10.0**n) / 10.0**n for n in range(-5, 5))
    return float(next((x for x in rounded if abs(x - last) <= abs(furthest - last)), last))


def _with_roi(roi: Circle, cuts: Cuts) -> Cuts:
    return replace(cuts, circles=with_circle(cuts.circles, roi))


def _with_range(name: str, kept: Range, cuts: Cuts) -> Cuts:
    return replace(cuts, **{name: getattr(cuts, name) & kept})


def _with_class(
    cuts: Cuts, **changed: Any
) -> Cuts:  # Any: `replace` cannot see that these are ints.
    return replace(cuts, event_class=replace(cuts.event_class, **changed))


def _edge(
    outward: Array, free: Array, directions: Array | None = None, is_radius: bool = False
) -> float:
    """How far past the greatest value a cut may lie, or 0 if the values have no edge there."""
    # In other coordinates than a radius, both halves of any peak would pass for a plateau.
    counts = _OUTERMOST[len(outward) / (1 if is_radius else 2) > _OUTERMOST]
    if not len(counts):
        return 0.0
    top = np.argpartition(-outward, counts[-1])[: counts[-1] + 1]
    top = top[np.argsort(-outward[top])]
    depth = outward[top[0]] - outward[top]
    # A background is even in the area within a radius.
    even = -np.cos(np.radians(outward[top])) if is_radius else outward[top]
    for count in counts[even[counts] < even[0]]:
        mean = (even[:count].mean() - even[count]) / (even[0] - even[count])
        if mean < _EVEN or count * (1 + np.log(mean)) < _LOG_ODDS:
            continue
        width = depth[count]
        slack = max(_MISSING * width / count, _ROUNDING)
        room = np.sort(free[top[:count]] - depth[:count])[3 * count // 4]
        # The edge must not be the flank of one source.
        extent = outward[top[0]] / 2 if is_radius else width
        is_diffuse = directions is None or _spread(directions[top[:count]]) > extent
        if room > max(slack, width / 4) and is_diffuse:
            return float(slack)
    return 0.0


def _distance(directions: Array, centre: Array) -> Array:
    return np.degrees(np.arccos(np.clip(directions @ centre, -1, 1)))


def _spread(directions: Array) -> float:
    """The median distance between two of these directions."""
    return np.sort(separation(directions[1:], directions[:-1]))[len(directions) // 2]


def _enclosing_centre(directions: Array) -> Array | None:
    """The centre of the smallest circle round these, unless they span a hemisphere."""
    centre, rim = directions[0], [0]
    for _ in range(30):
        cosines = directions @ centre
        farthest = int(cosines.argmin())
        if cosines[farthest] > cosines[rim].min() - 1e-12:
            return centre
        # The next circle passes through the farthest point, and one or two of those on the last.
        options = [[*kept, farthest] for n in (1, 2) for kept in combinations(rim, n)]
        centres = np.array(
            [np.linalg.lstsq(directions[o], np.ones(len(o)), None)[0] for o in options]
        )
        reach = (normalised(centres + 1e-30) @ directions[[*rim, farthest]].T).min(axis=1)
        if reach.max() <= 0:
            break
        centre, rim = normalised(centres[reach.argmax()]), options[reach.argmax()]
    return None


def _outward(name: str, sign: int, values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return sign * (np.log(np.maximum(values, 0)) if name == "energy" else values)


def _limit(name: str, sign: int, cuts: Cuts) -> Array:
    return _outward(name, sign, getattr(cuts, name)[sign > 0])


def _passes(name: str, sign: int, edge: float, cuts: Cuts) -> bool:
    return bool(_limit(name, sign, cuts) > edge)


def _leaves_circle(seen: Circle, rim: Array, slack: float, cuts: Cuts) -> bool:
    """Whether no circle lies within the one `seen`, nor runs along the outermost events."""
    for circle in (circle for circle in cuts.circles if circle.radius < 90):
        outline = offset_by(circle.centre, np.array(circle.radius), np.arange(0, 360, 10.0))
        overshoot = np.maximum(_distance(outline, seen.centre) - seen.radius, 0).mean()
        # Where part of an ROI has few events, the circle that is seen is not quite its own.
        gaps = np.sort(circle.radius - _distance(rim, circle.centre))
        if overshoot < slack or (gaps[0] > -_ROUNDING and gaps[5] < 2 * slack):
            return False
    return True


def read_bits(table: Columns, name: str, rows: Array | slice) -> Array:
    """Return these rows of EVENT_CLASS or EVENT_TYPE as integers, from an integer or a 32X column."""
    if table.stored(name).ndim == 1:
        return table.read(name, rows, np.int64)
    return table.read(name, rows, np.uint8).view(">u4")[:, 0].astype(np.int64)


def _lost_class(table: Columns, rows: Array, own: EventClass) -> Iterator[LostCut]:
    if len(rows) < _FOR_CLASS or "EVENT_CLASS" not in table or own.pass_version in (None, "P6"):
        return
    shared = np.bitwise_and.reduce(read_bits(table, "EVENT_CLASS", rows))
    if shared & ~(_PASS_8_BITS if own.is_pass_8 else _PASS_7_BITS):
        return
    for mask in _PASS_8_STEPS if own.is_pass_8 else _PASS_7_STEPS:
        if shared & mask:
            seen = replace(own, mask=mask)
            yield LostCut(
                "event class",
                f"evclass={seen.evclass}",
                partial(_is_looser, mask),
                partial(_with_class, mask=mask),
            )
            return


def _is_looser(seen: int, cuts: Cuts) -> bool:
    return cuts.event_class.mask != seen and cuts.event_class.stricter(seen) == seen


def _lost_type(table: Columns, rows: Array, own: EventClass) -> Iterator[LostCut]:
    present = 0
    if "EVENT_TYPE" in table and own.is_pass_8:
        present = int(np.bitwise_or.reduce(read_bits(table, "EVENT_TYPE", rows)))
        if not all(present & partition for partition in _PARTITIONS):
            return
    elif "CONVERSION_TYPE" in table:
        present = int(np.bitwise_or.reduce(1 + (table.read("CONVERSION_TYPE", rows) == 1)))
    # A cut in one partition thins the others, so the one with the least left has the cut.
    held = _PARTITIONS if own.types == ALL_TYPES else (own.types,)
    left = [((present & h).bit_count() / h.bit_count(), present & h) for h in held if present & h]
    fraction, seen = min(left, default=(1, 0))
    if fraction < 1 and len(rows) >= _FOR_TYPE:
        yield LostCut(
            "event type",
            f"evtype={seen}",
            partial(_has_other_types, seen),
            partial(_with_class, types=seen),
        )


def _has_other_types(seen: int, cuts: Cuts) -> bool:
    return bool(cuts.event_class.types & ~seen)
