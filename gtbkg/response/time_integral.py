"""The exposure to a source whose flux changes with time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# A burst changes on the scale of its own age, so these seconds from the trigger are sampled too.
_DELAYS = np.geomspace(1e-4, 1e7, 11 * 50 + 1)
# A light curve that explains the events has its features among them, so this many of their times are.
_MOST_EVENTS = 1000
# A piece is cut into so many if it changes the integral by this fraction, as at a sharp edge.
_PARTS, _TOLERANCE, _MOST_CUTS = 16, 1e-4, 3
# The nodes of the two-point Gauss rule, as fractions of a piece.
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


@dataclass(frozen=True, eq=False)
class TimeIntegral:
    """The time in view, in pieces that begin `start` seconds after the trigger and last `length` s.

    A piece lies within the `step` of that number, in which the source has the `area` (step, true
    energy), in cm² per elapsed second.
    """

    start: Array
    length: Array
    step: Array
    area: Array

    @classmethod
    def of(cls, history: ExposureHistory, trigtime: float, event_times: Array) -> TimeIntegral:
        """Return the pieces for a source's exposure. `trigtime` and `event_times` are METs."""
        ends = history.times - trigtime
        area = np.diff(history.cumulative, axis=0) / np.diff(ends)[:, None]
        events = event_times[:: 1 + len(event_times) // _MOST_EVENTS] - trigtime
        more = np.clip(np.concatenate([-_DELAYS, [0], _DELAYS, events]), ends[0], ends[-1])
        edges = np.unique(np.append(ends, more))
        step, is_seen = np.searchsorted(ends, edges[:-1], "right") - 1, area.any(axis=1)
        kept, renumbered = is_seen[step], np.cumsum(is_seen) - 1
        return cls(edges[:-1][kept], np.diff(edges)[kept], renumbered[step[kept]], area[is_seen])

    def rule(self, span: Range, spectral_weights: Array) -> tuple[Array, Array]:
        """Return seconds after the trigger within `span`, and the exposure (cm² s) that each stands for.

        A smooth light curve's values there, times that exposure, add up to its counts.
        `spectral_weights` are the flux in each bin of true energy, per unit flux.
        """
        start, stop = np.clip([self.start, self.start + self.length], *span)
        exposure = (stop - start) * (self.area @ spectral_weights)[self.step] / 2
        delays = start[:, None] + (stop - start)[:, None] * _GAUSS
        return delays[exposure > 0].ravel(), exposure[exposure > 0].repeat(2)

    def exposure(self, light_curve: Callable[[Array], Array]) -> Array:
        """Return ∫ area × light_curve dt in cm² s, for each true energy.

        `light_curve` takes an array of seconds after the trigger.
        """
        start, length, step = self.start, self.length, self.step
        seconds, total = np.zeros(len(self.area)), None
        for cuts_left in range(_MOST_CUTS, -1, -1):
            early, late = light_curve((start + length * _GAUSS[:, None]).ravel()).reshape(2, -1)
            integrals = length * (early + late) / 2
            total = np.abs(integrals).sum() if total is None else total
            is_rough = _roughness(early, late) * length > _TOLERANCE * total
            if not (cuts_left and is_rough.any()):
                return (seconds + np.bincount(step, integrals, len(seconds))) @ self.area
            seconds += np.bincount(step, integrals * ~is_rough, len(seconds))
            length, step = (length[is_rough] / _PARTS).repeat(_PARTS), step[is_rough].repeat(_PARTS)
            start = start[is_rough].repeat(_PARTS) + length * (np.arange(len(step)) % _PARTS)
        raise AssertionError


def _roughness(early: Array, late: Array) -> Array:
    """How far the light curve departs from a straight line, over each piece and its neighbours."""
    change = np.abs(late - early)
    between = np.abs(early[1:] - late[:-1])
    jump = np.maximum(between - 4 * (change[1:] + change[:-1]), 0)
    steep = np.maximum(change - 0.05 * np.abs(late + early), 0)
    return steep + np.append(jump, 0)[: len(steep)] + np.append(0, jump)[: len(steep)]
