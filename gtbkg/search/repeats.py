"""Whether a peak's source bursts several times, which one long window would list as one transient."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from gtbkg.estimators.blocks import BlockLikelihood, change_points
from gtbkg.response.response_table import plane_of
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.peak import Peak
from gtbkg.search.windows import Windows
from gtbkg.sky.frames import separation
from gtbkg.utils.ranges import Range

# A burst has this TS, so a fainter peak cannot be two.
_BURST_TS = 25.0
# The bursts are first found from the events within so many widths of their PSF.
_CORE = 3.0
_CLOCK_STEPS = 2000
# An afterglow's window is about as long as its delay. Windows further apart than so many times the
# longer one's length are two bursts.
_MOST_DELAY = 30.0


def are_separate_bursts(first: Range, second: Range) -> bool:
    """Return whether two windows (MET) are too far apart for one to be the other's afterglow."""
    longest = max(first.high - first.low, second.high - second.low, 10.0)
    return first.gap_to(second) > _MOST_DELAY * longest


def separate_bursts(field: SearchEvents, peak: Peak, windows: Windows) -> list[Range]:
    """Return the METs of each burst at a peak's position, or nothing unless there are several."""
    if windows.is_single or peak.ts < 2 * _BURST_TS:
        return []
    plane = plane_of(peak.index)
    source = field.during(windows.start, windows.stop).response(peak.position)
    events, ratios = source.events, source.signal_to_background[:, plane.start].astype(float)
    core = events.time[separation(events.directions, peak.position) < _CORE * events.widths]
    times = np.union1d(np.linspace(windows.start, windows.stop, _CLOCK_STEPS), core)
    exposure = np.maximum.accumulate(events.exposure.until(peak.position[None], times, plane)[0, 0])
    likelihood = BlockLikelihood(events.time, ratios, times, exposure)
    bursts: list[Range] = []
    for block in pairwise(likelihood.refined(change_points(core, times, exposure), len(core))):
        flux, gain = likelihood.fit(*block)
        own = events.time[Range(*block).holds(events.time) & (flux * ratios > 1)]
        if 2 * gain < _BURST_TS or not len(own):
            continue
        burst = Range(float(own[0]), float(own[-1]) + 1e-3)
        while bursts and not are_separate_bursts(bursts[-1], burst):
            burst = Range(bursts.pop().low, burst.high)
        bursts.append(burst)
    return bursts if len(bursts) > 1 else []
