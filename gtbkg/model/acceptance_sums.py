"""The acceptance at every pair of a direction and a time sample, summed over one or the other.

These sums are the inner loop of every estimate. Small ones use numpy; large ones, the same formula
compiled in `acceptance_sums_compiled`.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from gtbkg.lat.angle_cuts import BORESIGHT, AngleCuts, moving_axes, passing_fraction
from gtbkg.lat.pointing import Pointing
from gtbkg.model.acceptance import (
    acceptance_from_cosines,
    dipole_strengths,
    limb_geometry,
    lowest_cos_theta,
)
from gtbkg.model.components import Model
from gtbkg.model.table import Table
from gtbkg.utils.arrays import Array, chunks

# Beyond this many pairs, the compiled loop repays even its compiling.
COMPILE_ABOVE = 16_000_000
# Small enough to stay in the processor's cache.
_PAIRS_AT_ONCE = 8000
_THRESHOLD = ContextVar("threshold", default=math.inf)


@contextmanager
def compiling_above(pairs: float) -> Iterator[None]:
    """Compile the sums of more than so many pairs, inside a job that needs numba anyway."""
    token = _THRESHOLD.set(pairs)
    try:
        yield
    finally:
        _THRESHOLD.reset(token)


def is_compiled(pairs: float) -> bool:
    """Return whether a sum over so many pairs goes to the compiled loop."""
    return pairs > min(COMPILE_ABOVE, _THRESHOLD.get())


def as_one_job(pairs: float) -> AbstractContextManager[None]:
    """Return a context in which sums that have so many pairs between them are all compiled, or none is."""
    return compiling_above(0 if is_compiled(pairs) else math.inf)


def sum_over_directions(
    model: Model, pointing: Pointing, directions: Array, angle_cuts: AngleCuts, weights: Array
) -> Array:
    """Return Σ acceptance × weight over the directions inside the cuts, at each time sample.

    `directions` are J2000 unit vectors, and `weights` have shape (directions, component, energy bin).
    The result has shape (time samples, component, energy bin).
    """
    return _summed(model, pointing, directions, angle_cuts, weights, per_time=True)


def sum_over_times(
    model: Model, pointing: Pointing, directions: Array, angle_cuts: AngleCuts, weights: Array
) -> Array:
    """Return Σ acceptance × weight over the time samples at which each direction is inside the cuts.

    `directions` are J2000 unit vectors, and `weights` have shape (time samples, component, energy bin).
    The result has shape (directions, component, energy bin).
    """
    return _summed(model, pointing, directions, angle_cuts, weights, per_time=False)


def _summed(
    model: Model,
    pointing: Pointing,
    directions: Array,
    angle_cuts: AngleCuts,
    weights: Array,
    per_time: bool,
) -> Array:
    model = replace(model, limb=_limb_inside_cut(model.limb, angle_cuts))
    axes = moving_axes(pointing)
    edges = angle_cuts.edges()
    directions = directions.astype(np.float32)
    dipoles = dipole_strengths(model, pointing)
    # Fluxes are so small that their products would underflow in single precision.
    scale = np.abs(weights).max(axis=0, initial=1e-300)
    weights = (weights / scale).astype(np.float32)
    floor = lowest_cos_theta(model)
    limb = limb_geometry(pointing, axes, model.limb_follows_orbit)
    arguments = model, axes, limb, directions, edges, floor, dipoles, weights, per_time
    if is_compiled(len(pointing) * len(directions)):
        from gtbkg.model.acceptance_sums_compiled import summed_compiled

        return summed_compiled(*arguments) * scale
    return _summed_in_blocks(*arguments) * scale


def _limb_inside_cut(limb: Table, angle_cuts: AngleCuts) -> Table:
    """The limb's table, read at a slightly smaller zenith angle in the cells that straddle the cut.

    It rises so steeply there that a partly passed cell would let in more than it keeps out. A shift of
    a quarter of the cell's width beyond the cut cancels that to first order.
    """
    zmax, cell_size = angle_cuts.zenith.high, angle_cuts.cell_size
    if zmax >= 180 or limb.axes[0].size == 1:
        return limb
    zenith = np.degrees(np.arccos(limb.axes[0].nodes))
    beyond_cut = np.clip(zenith + cell_size / 2 - zmax, 0, 2 * cell_size)
    below, above, along = limb.axes[0].bracket(np.cos(np.radians(zenith - beyond_cut / 4)))
    along = along[:, None, None].astype(np.float32)
    return limb.with_values(limb.values[below] * (1 - along) + limb.values[above] * along)


def _summed_in_blocks(
    model: Model,
    axes: Array,
    limb: Array,
    directions: Array,
    edges: Array,
    floor: float,
    dipoles: Array,
    weights: Array,
    per_time: bool,
) -> Array:
    total = np.zeros((axes.shape[1] if per_time else len(directions), *weights.shape[1:]))
    by_component = weights.transpose(1, 0, 2).copy()
    for block in chunks(len(total), min(_PAIRS_AT_ONCE // max(len(weights), 1), 64)):
        if per_time:
            cosines = axes[:, block] @ directions.T
        else:
            cosines = directions[block] @ axes.transpose(0, 2, 1)
        cosines = cosines.reshape(len(cosines), -1)
        passed = passing_fraction(edges, cosines) * (cosines[BORESIGHT] > floor)
        if not len(pairs := np.flatnonzero(passed)):
            continue
        kept, summed = np.divmod(pairs, len(weights))
        time_sample = kept + block.start if per_time else summed
        # One row per kept index, whose product with the acceptance sums the pairs that belong to it.
        adder = np.zeros((block.stop - block.start, len(kept)), np.float32)
        adder[kept, np.arange(len(kept))] = passed.take(pairs)
        components = acceptance_from_cosines(
            model, cosines.take(pairs, axis=1), time_sample, dipoles, limb
        )
        for component, values in enumerate(components):
            values *= by_component[component].take(summed, axis=0)
            total[block, component] = adder @ values
    return total
