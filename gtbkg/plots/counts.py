"""A burst's counts against energy, with the fitted model, and their residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from scipy.special import xlogy

from gtbkg.burst.result import Analysis
from gtbkg.lat.bins import Bins
from gtbkg.plots import colours
from gtbkg.plots.canvas import key_above
from gtbkg.utils.arrays import Array

_CHANNELS = 12


@dataclass(frozen=True, eq=False)
class CountsSpectrum:
    """The counts `seen` between the `edges` (MeV) in the quoted interval.

    `curves` has the predicted counts and the colour of each label. The last is the whole model.
    """

    edges: Array
    seen: Array
    curves: dict[str, tuple[Array, str]]

    @classmethod
    def of(cls, analysis: Analysis) -> CountsSpectrum:
        quoted = analysis.headline
        dataset = analysis.dataset.during(*quoted.span)
        edges = np.geomspace(*dataset.band, _CHANNELS + 1)
        channels = Bins.from_edges(edges)
        background = dataset.background_by_channel(channels)
        curves = {"background": (background, colours.BACKGROUND)}
        energy = analysis.dataset.photons.points.energy[quoted.rows]
        field = quoted.field
        if field.neighbours:
            # The events stand for the neighbours' counts, each by its chance to be theirs.
            change = np.histogram(
                energy, edges, weights=(field.rate_under_target - 1) / field.total
            )[0]
            background = np.maximum(background + change, 0)
            curves["with neighbours"] = background, colours.OTHER_SOURCES
        if spectrum := quoted.fit.spectrum:
            exposure = dataset.exposure_by_channel(analysis.fitter.response.position, channels)
            source = quoted.fit.flux.value * spectrum.weights @ exposure
            curves["source"] = source, colours.SOURCE_MODEL
            curves["total"] = source + background, colours.TOTAL_MODEL
        return cls(edges, channels.count(energy), curves)

    @property
    def centres(self) -> Array:
        return Bins.from_edges(self.edges).log_centre

    def draw(self, axes: Axes) -> None:
        """Draw the counts and the curves."""
        for label, (counts, colour) in self.curves.items():
            axes.stairs(counts, self.edges, baseline=None, color=colour, label=label)
        seen = np.where(self.seen > 0, self.seen, np.nan)
        axes.errorbar(
            self.centres, seen, np.sqrt(seen), fmt=".", color=colours.OBSERVED, label="seen"
        )
        top = 2 * max(self.seen.max(), *(counts.max() for counts, _ in self.curves.values()), 1)
        axes.set(
            ylim=(min(0.03, top / 1e3), top), xlabel="Energy (MeV)", ylabel="Counts per channel"
        )
        axes.set(xscale="log", yscale="log")
        key_above(axes, 4 if len(self.curves) < 4 else 3)

    def draw_residuals(self, axes: Axes) -> None:
        """Draw each channel's Poisson deviance from the whole model, in signed sigmas."""
        model = np.maximum(list(self.curves.values())[-1][0], 1e-9)
        deviance = 2 * (xlogy(self.seen, self.seen / model) - self.seen + model)
        sigmas = np.sign(self.seen - model) * np.sqrt(np.maximum(deviance, 0))
        widths = np.abs([self.edges[:-1], self.edges[1:]] - self.centres)
        axes.axhline(0, color=colours.GUIDE, lw=0.8)
        axes.errorbar(self.centres, sigmas, 1, widths, fmt=".", color=colours.OBSERVED, lw=0.8)
        reach = max(np.abs(sigmas).max() + 1.3, 3)
        axes.set(xscale="log", ylim=(-reach, reach), xlabel="Energy (MeV)", ylabel="Residual (σ)")
