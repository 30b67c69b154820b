"""Monte Carlo events for the sources whose flux is fitted, with less noise than their own give.

A faint source outside the field has only a few Monte Carlo events in it, and its tail looks like the
diffuse sky. If those few fell short of its true counts by half, the fit could raise it fiftyfold.
"""

from dataclasses import replace

import numpy as np

from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import SKY, Model
from gtbkg.model.emitters import NO_SOURCE
from gtbkg.model.event_rates import source_intensities
from gtbkg.model.expected_events import ExpectedEvents
from gtbkg.model.sampler import picked
from gtbkg.model.sky_intensity import diffuse_intensity
from gtbkg.utils.arrays import Array, chunks, ratio

# Each source ends up with at least so many events.
_FEWEST = 150


def with_sources_resampled(
    model: Model, spacecraft: Spacecraft, expected: ExpectedEvents, sources: Array
) -> ExpectedEvents:
    """Return the events with those of these `sources` drawn anew, from theirs and the diffuse sky's.

    Each of those events counts for every source, by that source's share of the intensity there
    (multiple importance sampling).
    """
    is_own = np.isin(expected.source, sources)
    rows = np.flatnonzero(is_own | ((expected.component == SKY) & (expected.source == NO_SOURCE)))
    if not len(rows) or not len(sources):
        return expected
    # In order of time, so that any stretch of it gets its due.
    pool = expected[rows[np.argsort(expected.points.time[rows], kind="stable")]]
    counts = source_intensities(model, spacecraft, pool.points, sources)
    for block in chunks(len(counts), 10_000):
        points = pool.points[block]
        diffuse = diffuse_intensity(model, points.directions)[
            np.arange(len(points)), points.energy_bin
        ]
        total = np.abs(diffuse) + counts[block].sum(axis=1)
        counts[block] *= ratio(np.abs(pool.weight[block]), total)[:, None]
    parts = [expected[~is_own]]
    for number, own in zip(sources, counts.T, strict=True):
        size = max(int(np.sum(expected.source == number)), _FEWEST)
        drawn = pool[picked(own, (np.arange(size) + 0.5) / size)[0]]
        parts.append(
            replace(drawn, weight=np.full(size, own.sum() / size), source=np.full(size, number))
        )
    return ExpectedEvents.joined(parts)
