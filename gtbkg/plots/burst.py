"""gtbkgburst's page: photons, flux, index and angles against time; the map; and the spectrum."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gtbkg.burst.result import Analysis
from gtbkg.plots.burst_map import draw_burst_map
from gtbkg.plots.canvas import set_up
from gtbkg.plots.counts import CountsSpectrum
from gtbkg.plots.light_curve import draw_burst_photons, draw_index, draw_light_curve, draw_view
from gtbkg.plots.page import Page
from gtbkg.plots.sed import draw_sed
from gtbkg.plots.time_axis import TimeAxis
from gtbkg.utils.dates import utc


class BurstPage(Page):
    """The panels of a burst's analysis."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @cached_property
    def _counts(self) -> CountsSpectrum:
        return CountsSpectrum.of(self._analysis)

    @property
    def panels(self) -> dict[str, Callable[[Axes], None]]:
        analysis = self._analysis
        time = TimeAxis.of(analysis)
        return {
            "PHOTONS": partial(draw_burst_photons, analysis=analysis, time=time),
            "LIGHTCURVE": partial(draw_light_curve, analysis=analysis, time=time),
            "INDEX": partial(draw_index, analysis=analysis, time=time),
            "ANGLES": partial(draw_view, analysis=analysis, time=time),
            "MAP": partial(draw_burst_map, analysis=analysis),
            "COUNTS": lambda axes: self._counts.draw(axes),
            "RESIDUALS": lambda axes: self._counts.draw_residuals(axes),
            "SED": partial(draw_sed, analysis=analysis),
        }

    def draw_all(self, figure: Figure) -> None:
        analysis = self._analysis
        set_up(figure, 11.7, 10.5 if analysis.sed else 8.3, self._title())
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1.6, 1])[0]
        in_time = {"PHOTONS": 3, "LIGHTCURVE": 3, "INDEX": 1.6, "ANGLES": 1.4}
        if not analysis.is_detected:
            del in_time["INDEX"]
        others = {"MAP": 3.4, "COUNTS": 2.4, "RESIDUALS": 1} | (
            {"SED": 2.6} if analysis.sed else {}
        )
        axes = dict(
            zip(
                in_time,
                left.subplots(len(in_time), sharex=True, height_ratios=[*in_time.values()]),
                strict=True,
            )
        )
        axes |= zip(
            others, right.subplots(len(others), height_ratios=[*others.values()]), strict=True
        )
        axes["RESIDUALS"].sharex(axes["COUNTS"])
        for name, draw in self.panels.items():
            if name in axes:
                draw(axes[name])
        for name in "PHOTONS", "LIGHTCURVE", "INDEX", "COUNTS":
            if name in axes:
                axes[name].set_xlabel("")
                axes[name].tick_params(labelbottom=False)
        if "INDEX" in axes and (legend := axes["INDEX"].get_legend()):
            legend.remove()

    def _title(self) -> str:
        analysis = self._analysis
        selection = analysis.selection
        start = f"{utc(analysis.dataset.trigtime)} UTC"
        # Without a detection, a search's position is only that of the greatest excess.
        place = analysis.position if analysis.is_detected else analysis.given
        subject = f"{start} at ({place.ra:.2f}°, {place.dec:.2f}°)"
        if selection.source:
            subject = f"{selection.source.name} from {start}"
        result = f"TS = {analysis.best.fit.ts:.1f}"
        if not analysis.is_detected:
            result = f"no detection ({result})"
        elif analysis.windows:
            result += " at {:.4g} to {:.4g} s".format(
                *np.array(analysis.best.span) - analysis.dataset.trigtime
            )
        if found := analysis.variability:
            result += f", variability TS = {found.ts:.1f} for {found.dof} d.o.f."
        name = f"{selection.event_name}, " if selection.event_name else ""
        return f"{name}{subject}: {result}, {selection.model.event_class}"
