"""Choosing trial observations, spread over time and the field of view."""

from dataclasses import dataclass

import numpy as np

from gtbkg.errors import InputError
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.efficiency import warn_of_heavy_dead_time
from gtbkg.lat.ft2 import Ft2, read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.sky.frames import normalised, offset_by, separation
from gtbkg.utils.arrays import Array, expand
from gtbkg.utils.checks import Checked, within

# A trial's centre is within this angle of the boresight (degrees) at its middle time.
_MAX_THETA = 70.0
# The fraction of a trial's duration that must be good time.
_MIN_GOOD_FRACTION = 0.5
_ROUNDS = 40


@dataclass(frozen=True)
class TrialDesign(Checked):
    """gtbkgval's parameters: `nobs` trials of `duration` seconds, in circles of `rad` degrees."""

    duration: float = within(0.1, 1e7, default=600.0, unit="s")
    rad: float = within(0.1, 180, default=30.0, unit="deg")
    nobs: int = within(1, 1_000_000, default=500)
    seed: int = within(0, 2**31 - 1, default=0)


@dataclass(frozen=True, eq=False)
class Trials:
    """Trial observations, in order of their `start` (MET).

    `centre` holds J2000 unit vectors with shape (trials, 3). The trials marked `independent` share
    no events with one another. `gti` is the good time that they may use.
    """

    start: Array
    centre: Array
    independent: Array
    gti: Gti
    spacecraft: Spacecraft


def choose_trials(
    gti: Gti, ft2: Ft2, cuts: Cuts, design: TrialDesign, rng: np.random.Generator
) -> Trials:
    """Return trials at random times and places, with their centres in view and in the FT1's ROI.

    They share no events as far as the data allow, and overlapping ones make up the number.
    """
    duration, radius, count = design.duration, design.rad, design.nobs
    starts = rng.permutation(_start_times(gti, duration))[: 8 * count]
    wanted = gti & Gti.union(starts, starts + duration)
    spacecraft = read_spacecraft(ft2, wanted)
    gti = wanted & spacecraft.good_quality
    warn_of_heavy_dead_time(wanted & spacecraft.heavy_dead_time, is_left_out=True)
    good = gti.elapsed(starts + duration) - gti.elapsed(starts)
    starts = starts[(good >= _MIN_GOOD_FRACTION * duration) & gti.contains(starts + duration / 2)]

    separate: list[tuple[float, Array]] = []
    overlapping: list[tuple[float, Array]] = []
    taken: dict[float, list[Array]] = {}
    for round_ in range(_ROUNDS + 4 * count // max(len(starts), 1) if len(starts) else 0):
        centres, in_view = _draw_centres(spacecraft, starts + duration / 2, cuts, radius, rng)
        for start, centre in zip(starts[in_view], centres[in_view], strict=True):
            others = taken.setdefault(start, [])
            is_apart = not others or separation(np.array(others), centre).min() >= 2 * radius
            (separate if is_apart else overlapping).append((start, centre))
            others += [centre] * bool(is_apart)
        if len(separate) >= count or (
            round_ >= _ROUNDS and len(separate) + len(overlapping) >= count
        ):
            break
    chosen = (separate + overlapping)[:count]
    if not chosen:
        raise InputError(
            f"evfile and scfile hold no {duration:g} s of good-quality time with the ROI in the field "
            "of view. Shorten duration, or check that the FT2 covers the events."
        )
    start, centre = map(np.array, zip(*chosen, strict=True))
    order = np.argsort(start, kind="stable")
    return Trials(start[order], centre[order], order < len(separate), gti, spacecraft)


def _start_times(gti: Gti, duration: float) -> Array:
    """Start times of back-to-back trials, begun afresh after each long gap."""
    bridge = (1 - _MIN_GOOD_FRACTION) * duration / 2
    runs = gti.widened(bridge).widened(-bridge)
    run, position = expand(
        ((runs.stop - runs.start) / duration + 1 - _MIN_GOOD_FRACTION).astype(int)
    )
    return runs.start[run] + duration * position


def _draw_centres(
    spacecraft: Spacecraft, middle: Array, cuts: Cuts, radius: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A random centre for each time, and whether it is in view with its circle in the file's ROI."""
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
