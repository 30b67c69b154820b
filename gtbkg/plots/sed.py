"""The panel of a burst's spectral energy distribution."""

import numpy as np
from matplotlib.axes import Axes

from gtbkg.burst.result import Analysis
from gtbkg.plots import colours
from gtbkg.plots.canvas import key_above
from gtbkg.sources.shapes import ERG_PER_MEV


def draw_sed(axes: Axes, analysis: Analysis) -> None:
    """Draw the SED's points and limits, and the fitted spectrum with its 68% band."""
    low, high = np.reshape([(point.e_min, point.e_max) for point in analysis.sed], (-1, 2)).T
    centre = np.sqrt(low * high)
    widths = np.array([centre - low, high - centre])
    points = [point.flux.times(point.to_e2dnde) for point in analysis.sed]
    e2dnde, _, *errors = np.reshape(points, (-1, 4)).T
    limit = np.array([point.flux_ul * point.to_e2dnde for point in analysis.sed])
    if analysis.sed:
        axes.errorbar(centre, e2dnde, errors, widths, fmt=".", color=colours.OBSERVED, lw=1)
        axes.errorbar(
            centre,
            limit,
            0.4 * limit,
            widths,
            uplims=True,
            fmt="none",
            color=colours.OBSERVED,
            lw=1,
            alpha=0.5,
        )
    shown = np.concatenate([e2dnde, limit])
    if spectrum := analysis.headline.fit.spectrum:
        energy = np.geomspace(*spectrum.shape.band, 100)
        value, error = (ERG_PER_MEV * energy**2 * part for part in spectrum.density(energy))
        spread = np.exp(np.minimum(error / np.maximum(value, 1e-300), 20))
        axes.plot(energy, value, color=colours.SOURCE_MODEL, label=spectrum.shape.description)
        axes.fill_between(
            energy, value / spread, value * spread, color=colours.SOURCE_MODEL, alpha=0.25, lw=0
        )
        shown = shown if analysis.sed else np.maximum(value, value.max() / 1000)
    if np.isfinite(shown).any():
        axes.set(yscale="log", ylim=(np.nanmin(shown) / 8, np.nanmax(shown) * 4))
    axes.set(
        xlim=analysis.dataset.band,
        xscale="log",
        xlabel="Energy (MeV)",
        ylabel="E² dN/dE (erg cm⁻² s⁻¹)",
    )
    key_above(axes)
