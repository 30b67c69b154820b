"""Choosing trial observations, spread over time and the field of view."""

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array, expand
from gtbkg.checks import Checked, within
from gtbkg.errors import InputError
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.efficiency import warn_of_heavy_dead_time
from gtbkg.lat.frames import normalised, offset_by, separation
from gtbkg.lat.ft2 import Ft2, read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft

# A trial's centre is within this angle of the boresight at its middle moment.
_MAX_THETA = 70.0
# The share of a trial's duration that must be good time.
_LEAST_GOOD = 0.5
_ROUNDS = 40


@dataclass(frozen=True)
class TrialDesign(Checked):
    """`nobs` trials of this length and radius."""

    duration: float = within(0.1, 1e7, default=600.0, unit="s")
    rad: float = within(0.1, 180, default=30.0, unit="deg")
    nobs: int = within(1, 1_000_000, default=500)
    seed: int = within(0, 2**31 - 1, default=0)


@dataclass(frozen=True, eq=False)
class Trials:
    """The `independent` trials share no events with one another."""

    start: Array
    centre: Array
    independent: Array
    gti: Gti
    spacecraft: Spacecraft


def choose_trials(
    gti: Gti, ft2: Ft2, cuts: Cuts, design: TrialDesign, rng: np.random.Generator
) -> Trials:
    """Separate trials as far as the data allow, and overlapping ones to make up the number."""
    duration, radius, count = design.duration, design.rad, design.nobs
    slots = rng.permutation(_slots(gti, duration))[: 8 * count]
    wanted = gti & Gti.union(slots, slots + duration)
    spacecraft = read_spacecraft(ft2, wanted)
    gti = wanted & spacecraft.good_quality
    warn_of_heavy_dead_time(wanted & spacecraft.heavy_dead_time, is_left_out=True)
    good = gti.elapsed(slots + duration) - gti.elapsed(slots)
    slots = slots[(good >= _LEAST_GOOD * duration) & gti.contains(slots + duration / 2)]

    separate: list[tuple[float, Array]] = []
    spare: list[tuple[float, Array]] = []
    taken: dict[float, list[Array]] = {}
    for round_ in range(_ROUNDS + 4 * count // max(len(slots), 1) if len(slots) else 0):
        centres, in_view = _candidates(spacecraft, slots + duration / 2, cuts, radius, rng)
        for start, centre in zip(slots[in_view], centres[in_view], strict=True):
            others = taken.setdefault(start, [])
            is_apart = not others or separation(np.array(others), centre).min() >= 2 * radius
            (separate if is_apart else spare).append((start, centre))
            others += [centre] * bool(is_apart)
        if len(separate) >= count or (round_ >= _ROUNDS and len(separate) + len(spare) >= count):
            break
    chosen = (separate + spare)[:count]
    if not chosen:
        raise InputError(
            f"evfile and scfile hold no {duration:g} s of good-quality time with the ROI in the field "
            "of view. Shorten duration, or check that the FT2 covers the events."
        )
    start, centre = map(np.array, zip(*chosen, strict=True))
    order = np.argsort(start, kind="stable")
    return Trials(start[order], centre[order], order < len(separate), gti, spacecraft)


def _slots(gti: Gti, duration: float) -> Array:
    """Start times of back-to-back trials, begun afresh after each long gap."""
    bridge = (1 - _LEAST_GOOD) * duration / 2
    runs = gti.widened(bridge).widened(-bridge)
    run, position = expand(((runs.stop - runs.start) / duration + 1 - _LEAST_GOOD).astype(int))
    return runs.start[run] + duration * position


def _candidates(
    spacecraft: Spacecraft, middle: Array, cuts: Cuts, radius: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A centre for each moment, and whether it is in view with its circle inside the file's ROI."""
    pointing = spacecraft.at(middle)
    roi = cuts.roi
    uniform = rng.random(len(middle))
    azimuth = rng.uniform(0, 360, len(middle))
    if roi.radius - radius < _MAX_THETA and roi.radius < 180:
        centres = offset_by(roi.centre, (roi.radius - radius) * np.sqrt(uniform), azimuth)
    else:
        centres = normalised(offset_by(pointing.z_axis, _MAX_THETA * uniform, azimuth))
    theta, _, zenith, _ = pointing.angles(centres)
    in_view = (theta < min(_MAX_THETA, cuts.theta.high)) & cuts.zenith.contains(zenith)
    fits = separation(centres, roi.centre) + radius <= roi.radius + 1e-6
    return centres, in_view & (fits | (roi.radius >= 180))
