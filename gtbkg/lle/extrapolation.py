"""Where an LLE prediction rests on conditions that its off-source time never met."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lle.fit import RateFit
from gtbkg.lle.rate_model import RateModel
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.ranges import Range

# The off-source range of a condition leaves out so many events at each end.
_STRAYS = 10


@dataclass(frozen=True, eq=False)
class Condition:
    """One quantity that the rate depends on. `met` is its range off-source, and `rates` (nodes) are
    the counts per second that are predicted well outside that range.
    """

    name: str
    met: Range
    rates: Array


def unmet_conditions(
    model: RateModel, fit: RateFit, point_rates: Array
) -> tuple[list[Condition], Array]:
    """Return the conditions, and the share of each node's rate that is outside any of their ranges.

    `point_rates` are counts per second at the model's points, in the energies that are asked for.
    """
    nodes, directions = model.nodes[model.node], model.grid.directions[model.cell]
    livetimes = model.livetimes(Bins.from_edges(np.array(model.gti.span)), fit.gti)[0]
    off_source = model.point_rates(fit.values).sum(axis=1) * livetimes[model.node]
    # Each with the step beyond its range over which the fit's own error can be trusted.
    quantities = {
        "the angle from the boresight": (separation(directions, nodes.z_axis), 3.0),
        "the zenith angle": (separation(directions, nodes.zenith), 5.0),
        "the rocking angle": (nodes.rocking, 10.0),
        "McIlwain L": (nodes.mcilwain_l, 0.05),
    }

    def by_node(rates: Array) -> Array:
        return np.bincount(model.node, rates, len(model.nodes))

    conditions, is_unmet = [], np.zeros(len(point_rates), bool)
    for name, (values, step) in quantities.items():
        order = np.argsort(values)
        running = np.cumsum(off_source[order])
        met = Range(*np.interp([_STRAYS, running[-1] - _STRAYS], running, values[order]))
        is_outside = (values < met.low - step) | (values > met.high + step)
        conditions.append(Condition(name, met, by_node(point_rates * is_outside)))
        is_unmet |= is_outside
    return conditions, ratio(by_node(point_rates * is_unmet), by_node(point_rates))
