"""The panel of a burst's spectral energy distribution."""

import numpy as np
from matplotlib.axes import Axes

from gtbkg.burst.result import Analysis
from gtbkg.io.burst_spectra import sed_columns
from gtbkg.sources.power_law import ERG_PER_MEV


def draw_sed(axes: Axes, analysis: Analysis) -> None:
    """Draw the SED's points and limits, and the fitted spectrum with its 68% band."""
    sed = {name: values for name, (values, _) in sed_columns(analysis.sed).items()}
    centre, limit = sed["E_REF"], sed["E2DNDE_UL"]
    widths = np.array([centre - sed["E_MIN"], sed["E_MAX"] - centre])
    errors = np.array([sed["E2DNDE_ERRN"], sed["E2DNDE_ERRP"]])
    axes.errorbar(centre, sed["E2DNDE"], errors, widths, fmt="k.", lw=1, label="SED")
    axes.errorbar(centre, limit, 0.4 * limit, widths, uplims=True, fmt="none", color="0.5", lw=1)
    shown = np.concatenate([sed["E2DNDE"], limit])
    if spectrum := analysis.headline.fits[0].spectrum:
        energy = np.geomspace(*spectrum.shape.band, 100)
        value, error = (ERG_PER_MEV * energy**2 * part for part in spectrum.density(energy))
        spread = np.exp(np.minimum(error / np.maximum(value, 1e-300), 20))
        axes.plot(energy, value, "C1", label=spectrum.shape.name)
        axes.fill_between(energy, value / spread, value * spread, color="C1", alpha=0.25, lw=0)
    if np.isfinite(shown).any():
        axes.set(yscale="log", ylim=(np.nanmin(shown) / 8, np.nanmax(shown) * 4))
    axes.set(xscale="log", xlabel="True energy (MeV)", ylabel="E² dN/dE (erg cm⁻² s⁻¹)")
    axes.legend(fontsize="small")
