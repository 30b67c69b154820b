"""One FT1 reduced to what the likelihood needs: packed events, and livetime in the same cells."""

import numpy as np

from gtbkg.calibrate.joint.cells import packed_events
from gtbkg.calibrate.joint.livetime_counting import count_livetime
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.start.folding import LOWEST_COS_THETA
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.utils.arrays import Array
from gtbkg.utils.cores import on_all_cores


def reduce_events(sample: EventSample, spacecraft: Spacecraft, gti: Gti) -> dict[str, Array]:
    """Return the arrays of `count_livetime`, the packed `events`, and the `observed` counts.

    The events are sorted by energy bin. The counts have shape (10 ks observations, energy bin).
    """
    parts = on_all_cores(lambda part: part(sample, spacecraft, gti), (count_livetime, _events))
    return parts[0] | parts[1]


def _events(sample: EventSample, spacecraft: Spacecraft, gti: Gti) -> dict[str, Array]:
    by_bin: list[list[Array]] = [[] for _ in sample.edges[1:]]
    observed = np.zeros((len(sample.observations), len(by_bin)), int)
    for events, energy_bin in sample.events(gti):
        kept = sample.masks.keeps(events) & (events.theta < np.degrees(np.arccos(LOWEST_COS_THETA)))
        if not kept.all():
            events, energy_bin = events[kept], energy_bin[kept]
        counts = sample.count_observations(events.time, energy_bin)
        observed += counts
        ordered = packed_events(events, spacecraft)[
            np.argsort(energy_bin.astype(np.int16), kind="stable")
        ]
        for parts, part in zip(
            by_bin, np.split(ordered, np.cumsum(counts.sum(axis=0))[:-1]), strict=True
        ):
            parts.append(part)
    # Sorted, a bin's events run through the sky's cells in order, which the cache rewards.
    packed = np.concatenate(
        [np.sort(np.concatenate([np.zeros(0, np.uint64), *parts])) for parts in by_bin]
    )
    return {"events": packed, "observed": observed}
