"""The LLE background's rate along a file's pointing, as a function of its parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.events import EventTable
from gtbkg.lat.gti import Gti
from gtbkg.lat.lle_events import LleEvents
from gtbkg.lat.pointing import Pointing
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.lle.roi_grid import RoiGrid
from gtbkg.lle.terms import ENERGY_BINS, ORDERS, Terms, energy_polynomials
from gtbkg.selection.timeline import Timeline
from gtbkg.sky.frames import unit_vectors
from gtbkg.utils.arrays import Array, chunks

# The most that the spacecraft turns (degrees) between two nodes, at which rates are evaluated.
_STEP = 3.0


@dataclass(frozen=True, eq=False)
class RateModel:
    """The ROI at each node of time, as points, and the events that were seen in it.

    A point is a `cell` of the `grid` at a `node`, and `inside` is the part of it that passes the
    cuts on angles. `functions` (points, F) and `event_functions` (events, F) hold the functions of
    `terms.py`, and `names` the term of each. The parameters, called `values` everywhere, are the
    spectrum in each of the `bins` followed by the coefficients (ORDERS, F).
    """

    spacecraft: Spacecraft
    gti: Gti
    bins: Bins
    grid: RoiGrid
    nodes: Pointing
    node: Array
    cell: Array
    inside: Array
    names: Array
    functions: Array
    events: EventTable
    event_bins: Array
    event_functions: Array

    @classmethod
    def build(cls, data: LleEvents, spacecraft: Spacecraft) -> RateModel:
        """Return the model for all of a file's good time that the spacecraft's rows cover."""
        gti, cuts, cut = data.gti & spacecraft.coverage, data.cuts, data.lle_cut
        bins = ENERGY_BINS.clipped(cuts.energy)
        bins = bins[bins.width > 0]
        grid, nodes = RoiGrid.build(cut, bins), Timeline.build(spacecraft, gti, _STEP).nodes
        inside = np.ones((len(nodes), len(grid.directions)))
        for axes, (low, high) in ((nodes.zenith, cuts.zenith), (nodes.z_axis, cuts.theta)):
            inside *= grid.fraction_within(axes, high) - grid.fraction_within(axes, low)
        node, cell = np.nonzero(inside)

        terms = Terms(unit_vectors(cut.ra, cut.dec), gti.span)
        steps = [1 - grid.fraction_within(nodes.z_axis, at)[node, cell] for at in cut.theta_steps]
        at_points = terms.at(nodes[node], grid.directions[cell], steps)
        events = data.events[gti.contains(data.events.time)]
        steps = [1.0 * (events.theta > at) for at in cut.theta_steps]
        at_events = terms.at(spacecraft.at(events.time), events.directions, steps)
        functions, event_functions = (
            np.column_stack([f for term in found.values() for f in term])
            for found in (at_points, at_events)
        )
        return cls(
            spacecraft=spacecraft,
            gti=gti,
            bins=bins,
            grid=grid,
            nodes=nodes,
            node=node,
            cell=cell,
            inside=inside[node, cell],
            names=np.array([name for name, term in at_points.items() for _ in term]),
            functions=functions,
            events=events,
            event_bins=np.searchsorted(bins.high[:-1], events.energy, "right"),
            event_functions=event_functions,
        )

    @property
    def polynomials(self) -> Array:
        """P_k in each bin, with shape (bins, ORDERS)."""
        return energy_polynomials(self.bins.log_centre)

    def livetimes(self, intervals: Bins, gti: Gti | None = None) -> Array:
        """Return the livetime (s) that each node stands for in each interval, as (intervals, nodes).

        Rates at the nodes times this are counts. Only time inside `gti` counts, if it is given.
        """
        breaks = intervals
        if gti is not None:
            breaks = Bins(np.append(intervals.low, gti.start), np.append(intervals.high, gti.stop))
        timeline = Timeline.build(self.spacecraft, self.gti, _STEP, breaks)
        livetime = timeline.livetime * (True if gti is None else gti.contains(timeline.middle))
        result = np.empty((len(intervals), len(self.nodes)))
        for block in chunks(len(self.nodes), 4_000_000 // len(livetime)):
            shares = timeline.at_pieces(np.eye(len(self.nodes))[:, block])
            result[:, block] = timeline.summed(shares * livetime[:, None], intervals)
        return np.maximum(result, 0)

    def point_rates(self, values: Array, solid_angle: Array | None = None) -> Array:
        """Return counts per second of livetime at each point and bin, as (points, bins).

        `solid_angle` (cells, bins) stands in for the grid's own, to count a part of the ROI.
        """
        spectrum, coefficients = np.split(values, [len(self.bins)])
        logs = (self.functions @ coefficients.reshape(ORDERS, -1).T) @ self.polynomials.T
        logs += spectrum
        rates = np.exp(np.minimum(logs, 50, out=logs), out=logs)
        rates *= (self.grid.solid_angle if solid_angle is None else solid_angle)[self.cell]
        rates *= self.inside[:, None]
        return rates

    def node_rates(self, point_rates: Array) -> tuple[Array, Array]:
        """Return the rates summed over each node's points, and their derivatives by the values.

        The shapes are (nodes, bins) and (nodes, bins, values).
        """
        count = len(self.bins)
        rates = np.zeros((len(self.nodes), count))
        moments = np.zeros((*rates.shape, len(self.names)))
        ends = np.searchsorted(self.node, np.arange(len(self.nodes) + 1))
        for node, points in enumerate(map(slice, ends, ends[1:])):
            rates[node] = point_rates[points].sum(axis=0)
            moments[node] = point_rates[points].T @ self.functions[points]
        by_coefficient = self.polynomials[:, :, None] * moments[:, :, None]
        parts = rates[:, :, None] * np.eye(count), by_coefficient.reshape(*rates.shape, -1)
        return rates, np.concatenate(parts, axis=-1)
