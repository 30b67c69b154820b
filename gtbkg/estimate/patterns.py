"""The part of each component that depends on both direction and moment, summed over one of them.

The three patterns are the isotropic component's shape, the effective area, and the limb's rate.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import reduce
from operator import imul

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.lat.frames import dot
from gtbkg.lat.pointing import Pointing
from gtbkg.model.components import Model
from gtbkg.model.coordinates import frame_coordinates, limb_lift
from gtbkg.model.table import Table, blend
from gtbkg.model.terms import DIPOLE_TERMS, DIRECTION_TERMS
from gtbkg.selection.window import BORESIGHT, SUN, ZENITH, Window, moving_axes

# Beyond this many pairs of direction and moment, the compiled loop repays even its compiling.
COMPILE_ABOVE = 16_000_000
# Small enough to stay in the processor's cache.
_PAIRS_AT_ONCE = 8000
_THRESHOLD = ContextVar("threshold", default=math.inf)


@contextmanager
def compiling_above(pairs: float) -> Iterator[None]:
    """A lower threshold, for the parts of a job that needs numba anyway."""
    token = _THRESHOLD.set(pairs)
    try:
        yield
    finally:
        _THRESHOLD.reset(token)


def is_compiled(pairs: float) -> bool:
    return pairs > min(COMPILE_ABOVE, _THRESHOLD.get())


def as_one_job(pairs: float) -> AbstractContextManager[None]:
    """Sums that have so many pairs between them are all compiled, or none is."""
    return compiling_above(0 if is_compiled(pairs) else math.inf)


def over_directions(
    model: Model, pointing: Pointing, directions: Array, window: Window, weights: Array
) -> Array:
    """Sum with weights of shape (directions, 3, energy), giving (moments, 3, energy)."""
    return _summed(model, pointing, directions, window, weights, per_moment=True)


def over_moments(
    model: Model,
    pointing: Pointing,
    directions: Array,
    window: Window,
    weights: Array,
) -> Array:
    """Sum with weights of shape (moments, 3, energy), giving (directions, 3, energy)."""
    return _summed(model, pointing, directions, window, weights, per_moment=False)


def at_pairs(model: Model, pointing: Pointing, directions: Array) -> Array:
    """The patterns at one direction per moment, with shape (moments, 3, energy)."""
    axes = moving_axes(pointing)
    cosines = dot(axes, directions.astype(np.float32))
    horizon = horizon_of(pointing, axes, model.limb_follows_orbit)
    patterns = _patterns(
        model, cosines, np.arange(len(pointing)), _dipoles(model, pointing), horizon
    )
    in_view = cosines[BORESIGHT] > _lowest_cos_theta(model)
    return np.stack(patterns, axis=1) * in_view[:, None, None]


def horizon_of(pointing: Pointing, axes: Array, follows_orbit: bool = True) -> Array:
    """Rows of the rocking angle's cosine and the limb's lift, which `frame_coordinates` takes."""
    return np.array(
        [dot(axes[BORESIGHT], axes[ZENITH]), limb_lift(pointing.radius) * follows_orbit]
    )


def pairs_in_view(cosines: Array, edges: Array, floor: float) -> tuple[Array, Array, Array]:
    """Of pairs with these cosines to the axes: which pass the cuts, how far, and their cosines."""
    cosines = cosines.reshape(len(cosines), -1)
    passed = (cosines[BORESIGHT] > floor).astype(np.float32)
    for axis, offset, slope in edges:
        passed *= np.clip(offset + slope * cosines[int(axis)], 0, 1)
    pairs = np.flatnonzero(passed)
    return pairs, passed.take(pairs), cosines.take(pairs, axis=1)


def _summed(
    model: Model,
    pointing: Pointing,
    directions: Array,
    window: Window,
    weights: Array,
    per_moment: bool,
) -> Array:
    model = replace(model, limb=_limb_inside_cut(model.limb, window))
    axes = moving_axes(pointing)
    edges = window.edges()
    directions = directions.astype(np.float32)
    dipoles = _dipoles(model, pointing)
    # Fluxes are so small that their products would underflow in single precision.
    scale = np.abs(weights).max(axis=0, initial=1e-300)
    weights = (weights / scale).astype(np.float32)
    floor = _lowest_cos_theta(model)
    horizon = horizon_of(pointing, axes, model.limb_follows_orbit)
    arguments = model, axes, horizon, directions, edges, floor, dipoles, weights, per_moment
    if is_compiled(len(pointing) * len(directions)):
        from gtbkg.estimate.patterns_compiled import summed_compiled

        return summed_compiled(*arguments) * scale
    return _summed_in_blocks(*arguments) * scale


def _limb_inside_cut(limb: Table, window: Window) -> Table:
    """The limb, taken a little higher up in the cells that straddle the zenith cut.

    It rises so steeply there that a soft cut would let in more than it keeps out. A shift of a
    quarter of the cell's failing width cancels that to first order.
    """
    if window.zenith.high >= 180 or limb.axes[0].size == 1:
        return limb
    zenith = np.degrees(np.arccos(limb.axes[0].nodes))
    failing = np.clip(zenith + window.softness / 2 - window.zenith.high, 0, 2 * window.softness)
    below, above, along = limb.axes[0].bracket(np.cos(np.radians(zenith - failing / 4)))
    along = along[:, None, None].astype(np.float32)
    return limb.with_values(limb.values[below] * (1 - along) + limb.values[above] * along)


def _lowest_cos_theta(model: Model) -> float:
    """Below this the model records nothing."""
    tables = model.isotropic.instrument, model.response.area
    return max(0.0, min(_first_used(t.values) * t.axes[0].step + t.axes[0].start for t in tables))


def _first_used(values: Array) -> int:
    return int(np.argmax(values.any(axis=(1, 2)))) - 1


def _summed_in_blocks(
    model: Model,
    axes: Array,
    horizon: Array,
    directions: Array,
    edges: Array,
    floor: float,
    dipoles: Array,
    weights: Array,
    per_moment: bool,
) -> Array:
    total = np.zeros((axes.shape[1] if per_moment else len(directions), *weights.shape[1:]))
    by_component = weights.transpose(1, 0, 2).copy()
    for block in chunks(len(total), min(_PAIRS_AT_ONCE // max(len(weights), 1), 64)):
        if per_moment:
            cosines = axes[:, block] @ directions.T
        else:
            cosines = directions[block] @ axes.transpose(0, 2, 1)
        pairs, passed, cosines = pairs_in_view(cosines, edges, floor)
        if not len(pairs):
            continue
        kept, summed = np.divmod(pairs, len(weights))
        moment = kept + block.start if per_moment else summed
        # One row per kept index, whose product with a pattern sums the pairs that belong to it.
        adder = np.zeros((block.stop - block.start, len(kept)), np.float32)
        adder[kept, np.arange(len(kept))] = passed
        for component, pattern in enumerate(_patterns(model, cosines, moment, dipoles, horizon)):
            pattern *= by_component[component].take(summed, axis=0)
            total[block, component] = adder @ pattern
    return total


def _dipoles(model: Model, pointing: Pointing) -> Array:
    """Each component's east-west strength, with shape (3, moments, energy)."""
    strengths = np.zeros((3, len(pointing), len(model.energy_bins)), np.float32)
    for term in DIPOLE_TERMS:
        strengths[term.component] = term.table(model).at(pointing.mcilwain_l)
    return strengths


def _patterns(
    model: Model, cosines: Array, moment: Array, dipoles: Array, horizon: Array
) -> list[Array]:
    """Each pattern, with shape (pairs, energy), from each pair's moment and its cosines to the axes."""
    x, y, z, east, north, up = cosines[:SUN]
    coordinates = frame_coordinates(x, y, z, east, north, up, *horizon.take(moment, axis=1))
    factors: list[list[Array]] = [[], [], []]
    # Tables on the same nodes share the work of finding them.
    corners: dict[object, list[tuple[Array, Array]]] = {}
    for term in DIRECTION_TERMS:
        table = term.table(model)
        if (key := (term.frame, table.axes)) not in corners:
            corners[key] = table.corners(*coordinates[term.frame])
        factors[term.component].append(blend(table.rows, corners[key]))
    for term in DIPOLE_TERMS:
        tilt = dipoles[term.component].take(moment, axis=0)
        tilt *= east[:, None]
        factors[term.component].append(np.add(tilt, 1, out=tilt))
    return [reduce(imul, parts) for parts in factors]
