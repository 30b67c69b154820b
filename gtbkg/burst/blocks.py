"""Bayesian blocks (Scargle et al. 2013), on a clock that runs with the predicted counts."""

import numpy as np

from gtbkg.arrays import Array, distinct
from gtbkg.lat.bins import Bins

# The chance that a steady source is split, and the most cells, since the cost is their square.
_FALSE_ALARM, _MOST_CELLS = 0.01, 4000


def block_times(times: Array, steps: Bins, predicted: Array) -> Bins:
    """Blocks that span the consecutive `steps`, in each of which a steady source gives `predicted`."""
    edges, clock = np.append(steps.low, steps.high[-1]), np.append(0, np.cumsum(predicted))
    if len(times) < 2 or clock[-1] <= 0:
        return Bins.from_edges(edges[[0, -1]])
    from astropy.stats import bayesian_blocks

    # astropy's blocks end at the first and last event, so the span's ends stand in as two more.
    ticks = np.concatenate([[0], np.interp(times, edges, clock), clock[-1:]])
    ticks = ticks[np.append(np.arange(0, len(ticks) - 1, len(ticks) // _MOST_CELLS + 1), -1)]
    changes = bayesian_blocks(distinct(ticks), fitness="events", p0=_FALSE_ALARM)[1:-1]
    return Bins.from_edges(distinct(np.append(np.interp(changes, clock, edges), edges[[0, -1]])))
