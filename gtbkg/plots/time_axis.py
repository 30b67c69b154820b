"""The time axis that a burst's panels share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.scale import SymmetricalLogTransform

from gtbkg.burst.result import Analysis
from gtbkg.lat.gti import Gti
from gtbkg.plots import colours
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import DAY, mjd
from gtbkg.utils.ranges import Range

# Over more time than this (s) single orbits cannot be seen, so only gaps longer than two are shown.
_MANY_ORBITS, TWO_ORBITS = 2 * DAY, 11_500.0
# A burst gets at least this share of the axis.
_LEAST_SHARE = 0.15
_LINEAR_DECADES = 0.5


@dataclass(frozen=True)
class TimeAxis:
    """The METs `shown`, as seconds from a `trigger` or else as MJDs.

    The axis is logarithmic beyond `linear` seconds, unless that is None. `in_view` has no gaps that are
    too short to draw.
    """

    trigger: float | None
    shown: Range
    in_view: Gti
    linear: float | None = None

    @classmethod
    def of(cls, analysis: Analysis) -> TimeAxis:
        """Return the axis that shows an analysis best."""
        whole = analysis.whole.span
        in_view = analysis.visibility.in_view
        if analysis.selection.is_monitoring:
            if np.ptp(whole) > _MANY_ORBITS:
                joined = in_view.widened(TWO_ORBITS / 2)
                in_view = Gti.union(joined.start + TWO_ORBITS / 2, joined.stop - TWO_ORBITS / 2)
            return cls(None, whole, in_view)
        trigger = analysis.dataset.trigtime
        start, stop = np.array(whole) - trigger
        even = cls(trigger, whole, in_view)
        axis = even
        if stop > 100 and stop > 30 * max(start, (analysis.visibility.rises or trigger) - trigger):
            linear = min(stop / 160, max(analysis.headline.span.high - trigger, 0.1))
            axis = cls(trigger, whole, in_view, float(10 ** np.floor(np.log10(linear))))
        bright = [one.span for one in (analysis.headline, *analysis.blocks) if one.fit.is_detection]
        if not (analysis.is_detected and bright):
            return axis
        burst = in_view.seen_part(Range(np.min(bright), np.max(bright)))
        if axis.share_of(burst) >= _LEAST_SHARE:
            return axis
        if len(analysis.intervals) > 1:
            return max(axis, even, key=lambda one: one.share_of(burst))
        margin = 1.5 * (burst.high - burst.low)
        return cls(trigger, Range(burst.low - margin, burst.high + margin) & whole, in_view)

    @property
    def has_many_orbits(self) -> bool:
        return self.trigger is None and bool(np.ptp(self.shown) > _MANY_ORBITS)

    def at(self, times: Array) -> Array:
        """Return the abscissae of METs."""
        return np.array([*map(mjd, times)]) if self.trigger is None else times - self.trigger

    def share_of(self, span: Range) -> float:
        """Return the share of the axis's length that lies between two METs."""
        ends = self.at(np.array([*span, *self.shown]))
        if self.linear:
            scale = SymmetricalLogTransform(10, self.linear, _LINEAR_DECADES)
            ends = np.asarray(scale.transform_non_affine(ends))
        return float((ends[1] - ends[0]) / (ends[3] - ends[2]))

    def set_up(self, axes: Axes) -> None:
        """Give the axes this scale and its label, and shade the time with no exposure."""
        hidden = Gti.union(*self.shown) - self.in_view
        starts, stops = self.at(hidden.start), self.at(hidden.stop)
        axes.broken_barh(
            np.column_stack([starts, stops - starts]).tolist(),
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=colours.UNOBSERVED,
            lw=0,
            zorder=0,
        )
        if self.linear:
            axes.set_xscale("symlog", linthresh=self.linear, linscale=_LINEAR_DECADES)
        else:
            axes.ticklabel_format(axis="x", useOffset=False, style="plain")
            axes.locator_params(axis="x", nbins=4 if self.trigger is None else 5)
        label = "MJD" if self.trigger is None else "Seconds from the trigger"
        grey = " (grey: no exposure)" if hidden.duration > 1e-3 * np.ptp(self.shown) else ""
        axes.set(xlim=self.at(np.array(self.shown)), xlabel=label + grey)
