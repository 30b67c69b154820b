"""The rate integrated over the good time on a map's lattice, and interpolated where it is smooth."""

import numpy as np

from gtbkg.background.estimate.merged_times import MERGE_ABOVE, merged_time_samples
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.model.acceptance_sums import as_one_job, sum_over_times
from gtbkg.model.components import ISO, LIMB, SKY, Model
from gtbkg.selection.timeline import Timeline
from gtbkg.utils.arrays import Array

# A node is interpolated by the cubic through its neighbours, if a straight line agrees to this fraction.
_STRAIGHT = 0.004
_NEIGHBOURS = np.array([-3, -1, 1, 3])


def lattice_counts(
    model: Model, timeline: Timeline, nodes: Array, places: Array, angle_cuts: AngleCuts
) -> Array:
    """Return `counts_by_direction` at a `Lattice`'s nodes, with shape (nodes, component, energy bin).

    Many orbits leave most of a map smooth. So every other row and column of `places` is integrated, and
    the nodes between are too only where interpolation is in doubt.
    """
    pointing, weights = merged_time_samples(model, timeline, angle_cuts)
    if len(timeline.nodes) <= MERGE_ABOVE:
        return sum_over_times(model, pointing, nodes, angle_cuts, weights)
    counts = np.full((len(nodes) + 1, *weights.shape[1:]), np.nan)

    def evaluate(rows: Array) -> None:
        with as_one_job(len(pointing) * len(nodes) / 2):
            counts[rows] = sum_over_times(model, pointing, nodes[rows], angle_cuts, weights)

    odd_row, odd_column = places % 2 == 1
    places = places + _NEIGHBOURS[-1]
    numbers = np.full(places.max(axis=1) + _NEIGHBOURS[-1] + 1, -1)
    numbers[tuple(places)] = np.arange(len(nodes))
    evaluate(np.flatnonzero(~odd_row & ~odd_column))
    for is_next, step in ((odd_column & ~odd_row, [[0], [1]]), (odd_row, [[1], [0]])):
        rows = np.flatnonzero(is_next)
        a, b, c, d = (
            counts[numbers[tuple(places[:, rows] + n * np.array(step))]] for n in _NEIGHBOURS
        )
        line, bend = (b + c) / 2, (b + c - a - d) / 16
        counts[rows] = np.maximum(line + bend, 0)
        # A kink may leave the cubic straight, but then its two halves bend opposite ways.
        misfit = np.maximum(np.abs(bend), np.abs(d - a + 3 * (b - c)) / 16)
        is_smooth = misfit[:, SKY] < _STRAIGHT * line[:, SKY]
        is_smooth &= misfit[:, ISO] + misfit[:, LIMB] < _STRAIGHT * (line[:, ISO] + line[:, LIMB])
        evaluate(rows[~is_smooth.all(axis=1)])
    return counts[:-1]
