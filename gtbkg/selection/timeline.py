"""The time samples at which rates are evaluated, close enough to follow the spacecraft's motion."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.efficiency import clipped_live_fraction, efficiency
from gtbkg.lat.gti import Gti
from gtbkg.lat.pointing import Pointing
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array, chunks, expand, ratio
from gtbkg.utils.memo import remembered

# Nodes lie on a fixed grid of MET, refined where the spacecraft slews. They do not depend on the
# intervals asked for, so intervals add up exactly, and a thousand cost no more than one.
_BLOCK = 30.0
# The response varies far less with azimuth than with the other angles.
_ROLL_WEIGHT = 1 / 3
_VALUES_AT_ONCE, _ROWS_AT_ONCE = 1_000_000, 100_000


@dataclass(frozen=True, eq=False)
class Timeline:
    """Time samples (`nodes`) and the short pieces of good time that lie between them.

    A rate is evaluated at the nodes and is taken to be linear in between. The other fields have a
    value per piece. A piece lies within one FT2 row and one interval, between the node numbered
    `node` and the next. Its `middle` (MET) is a fraction `along` of the way from one to the other,
    and its `livetime` is in seconds.
    """

    nodes: Pointing
    middle: Array
    livetime: Array
    live_fraction: Array
    node: Array
    along: Array

    @classmethod
    def build(
        cls, spacecraft: Spacecraft, gti: Gti, step: float, intervals: Bins | None = None
    ) -> Timeline:
        """Return nodes at most `step` degrees of motion apart, over the part of `gti` that the FT2 covers."""
        good = gti & spacecraft.coverage
        times = _node_times(spacecraft, good, step)
        breaks = [intervals.low, intervals.high] if intervals else []
        rows = slice(*np.searchsorted(spacecraft.start, good.span if len(good) else (0, 0)))
        edges = np.unique(
            np.concatenate([times, spacecraft.start[rows], good.start, good.stop, *breaks])
        )
        middle = (edges[1:] + edges[:-1]) / 2
        length = np.diff(edges)
        inside = np.searchsorted(good.start, edges[:-1], "right") > np.searchsorted(
            good.stop, edges[1:]
        )
        middle, length = middle[inside], length[inside]

        node = np.searchsorted(times, edges[:-1][inside], "right") - 1
        along = (middle - times[node]) / (times[node + 1] - times[node])
        used = np.zeros(len(times), bool)
        used[node] = used[node + 1] = True
        live = spacecraft.live_fraction_at(middle)
        renumbered = (np.cumsum(used) - 1)[node]
        return cls(spacecraft.at(times[used]), middle, length * live, live, renumbered, along)

    def parts(self, size: int) -> Iterator[tuple[slice, Timeline]]:
        """Yield stretches of about `size` nodes: which nodes those are, and their own timeline."""
        for block in chunks(len(self.nodes), size):
            pieces = slice(*np.searchsorted(self.node, [block.start, block.stop]))
            nodes = slice(block.start, block.stop + 1)
            own = {f.name: getattr(self, f.name)[pieces] for f in fields(self) if f.name != "nodes"}
            if pieces.stop > pieces.start:
                own["node"] = own["node"] - block.start
                yield nodes, Timeline(self.nodes[nodes], **own)

    @property
    def _weighted_livetime(self) -> Array:
        return self.livetime * clipped_live_fraction(self.live_fraction)

    def at_pieces(self, node_values: Array) -> Array:
        """Return values of shape (nodes, ...) interpolated to the pieces' middles."""
        along = self.along.reshape(-1, *[1] * (node_values.ndim - 1))
        return node_values[self.node] * (1 - along) + node_values[self.node + 1] * along

    def node_weights(self) -> tuple[Array, Array]:
        """Return the livetime (s) that each node stands for, and its mean `clipped_live_fraction`."""

        def shared(values: Array) -> Array:
            nodes = np.append(self.node, self.node + 1)
            weights = np.append(values * (1 - self.along), values * self.along)
            return np.bincount(nodes, weights, len(self.nodes))

        livetime = shared(self.livetime)
        return livetime, ratio(shared(self._weighted_livetime), livetime)

    def effective_livetime(self, line: Array) -> Array:
        """Return the livetime (s) × efficiency that each node stands for, with shape (nodes, ...).

        `line` holds the efficiency's offsets and slopes, with shape (2, ...).
        """
        livetime, live_fraction = self.node_weights()
        return (efficiency(line, live_fraction).T * livetime).T

    def add_integral(self, total: Array, intervals: Bins, node_values: Array, line: Array) -> None:
        """Add the integral of a value × the efficiency over each interval's livetime to `total`.

        The shapes are (intervals, m, n) for `total` and (nodes, m, n) for `node_values`. `line` holds
        the efficiency's offsets and slopes, with shape (2, m, n or 1).
        """
        rows = np.flatnonzero(
            (intervals.high > self.middle[0]) & (intervals.low <= self.middle[-1])
        )
        ends = np.searchsorted(self.middle, [intervals.low[rows], intervals.high[rows]])
        # Pieces between the same two nodes, and in the same intervals, are taken together.
        first = np.union1d(np.flatnonzero(np.diff(self.node, prepend=-1)), ends)
        first = first[first < len(self.middle)]
        shares = np.array([1 - self.along, self.along])
        livetime = np.add.reduceat(shares * self.livetime, first, axis=1)
        live = ratio(np.add.reduceat(shares * self._weighted_livetime, first, axis=1), livetime)
        nodes, (start, stop) = self.node[first] + [[0], [1]], np.searchsorted(first, ends)
        for part in chunks(total.shape[1], _VALUES_AT_ONCE // (len(first) * total.shape[2])):
            seconds = efficiency(line[:, part], live)
            seconds *= livetime[..., None, None]
            values = node_values[nodes, part]
            values *= seconds
            running = np.zeros((len(first) + 1, *total[0, part].shape))
            np.add(values[0], values[1], out=running[1:])
            np.cumsum(running, axis=0, out=running)
            total[rows, part] += running[stop] - running[start]

    def summed(self, piece_values: Array, intervals: Bins) -> Array:
        """Return the sum of values (pieces, ...) over each of the intervals that it was built with."""
        first, last = (
            np.searchsorted(self.middle, ends) for ends in (intervals.low, intervals.high)
        )
        running = np.zeros((len(piece_values) + 1, *piece_values.shape[1:]))
        np.cumsum(piece_values, axis=0, out=running[1:])
        return running[last] - running[first]


def _node_times(spacecraft: Spacecraft, good: Gti, step: float) -> Array:
    if not len(good):
        return np.zeros(0)
    whole_blocks = Gti.union(good.start // _BLOCK * _BLOCK, -(-good.stop // _BLOCK) * _BLOCK)
    spans = whole_blocks & spacecraft.coverage
    first = spans.start // _BLOCK
    span, offset = expand((-(-spans.stop // _BLOCK) - first).astype(int))
    low = np.maximum((first[span] + offset) * _BLOCK, spans.start[span])
    high = np.minimum((first[span] + offset + 1) * _BLOCK, spans.stop[span])

    knots, travelled = remembered(spacecraft, "travelled", lambda: _travelled(spacecraft))
    motion = np.interp(high, knots, travelled) - np.interp(low, knots, travelled)

    parts = np.maximum(np.ceil(motion / step), 1).astype(int)
    block, part = expand(parts)
    return np.unique(np.append(low[block] + (high - low)[block] * part / parts[block], spans.stop))


def _travelled(spacecraft: Spacecraft) -> tuple[Array, Array]:
    """The METs of the rows' ends, and the degrees of motion up to each."""
    turned = np.zeros(len(spacecraft.start))
    for rows in chunks(len(turned), _ROWS_AT_ONCE):
        start = spacecraft.pointing[rows]
        end = spacecraft.at(spacecraft.stop[rows])
        turned[rows] = np.maximum.reduce(
            [
                separation(start.z_axis, end.z_axis),
                separation(start.zenith, end.zenith),
                separation(start.x_axis, end.x_axis) * _ROLL_WEIGHT,
            ]
        )
    knots = np.column_stack([spacecraft.start, spacecraft.stop]).ravel()
    return knots, np.column_stack([np.cumsum(turned) - turned, np.cumsum(turned)]).ravel()
