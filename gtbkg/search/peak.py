"""A peak of a search's tabulated statistic. It says where to fit, and its own fit is never reported."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range


@dataclass(frozen=True, eq=False)
class Peak:
    """A peak in position and time.

    Attributes
    ----------
    position : array (3,)
        A J2000 unit vector.
    width : float
        The σ of the peak, in degrees.
    index, ts, counts : float
        The best of SEARCHED_INDICES, and the response table's fit with that.
    log_factor : float
        ln of the Bayes factor.
    windows : Bins
        The best window (MET) of each duration, best first.
    trials : float
        After a trigger, the background would reach this TS so many times as often in the whole search
        as in that one fit.
    log_rate, field_norm, ordinary : float
        In a blind search, the terms of `false_alarm_rate`.
    active : Range, optional
        The first and last MET of the events that it explains, within its window or not.
    """

    position: Array
    width: float
    index: float
    ts: float
    log_factor: float
    windows: Bins
    counts: float = 0.0
    trials: float = 1.0
    log_rate: float = 0.0
    field_norm: float = 1.0
    ordinary: float = 0.0
    active: Range | None = None

    @property
    def span(self) -> Range:
        """The best window, in MET."""
        return self.windows[:1].span

    def false_alarm_rate(self, fitted_ts: float = np.inf) -> float:
        """Return a blind search's false alarms a day that are as good as this peak.

        The background gives exp(`log_rate`) / B such peaks, where B is the Bayes factor. That is
        corrected in three ways.

        1. The rest of the field may be high in the window, by `field_norm`. Each of the peak's counts
           is then worth less by that factor.
        2. The search's exposure is rough beyond the edge of the ROI, where it overrates a peak. So the
           `fitted_ts` of the full likelihood counts, if it is lower.
        3. Known sources' usual variability adds `ordinary` flares a day that are as great.
        """
        log_factor = self.log_factor - self.counts * np.log(self.field_norm)
        log_factor -= np.clip(self.ts - fitted_ts, 0, 200) / 2
        return float(np.exp(min(self.log_rate - log_factor, 100.0))) + self.ordinary

    def is_at(self, position: Array, other: Peak | None) -> bool:
        """Return whether it may come from a source at a unit vector, which an `other` peak found."""
        width = np.hypot(self.width, other.width if other else 0.0)
        return bool(separation(self.position, position) < 3 * width)
