"""gtbkgval's figure: ρ against the observing conditions, and the scan for the systematic error."""

import numpy as np
from matplotlib.figure import Figure

from gtbkg.plots.canvas import set_up
from gtbkg.validate.profiles import bias_profiles
from gtbkg.validate.validation import Validation

_LABELS = {
    "THETA": "θ (deg)",
    "EARTH_AZIMUTH_ANGLE": "Earth azimuth ψ (deg)",
    "ZENITH_ANGLE": "Zenith angle ζ (deg)",
    "L_MCILWAIN": "McIlwain L",
    "ROCK_ANGLE": "Rocking angle (deg)",
    "ENERGY": "Energy (MeV)",
}


def draw_validation(figure: Figure, result: Validation) -> None:
    """Draw the bias against each condition and on the sky, the significances, and the KS scan."""
    columns = result.columns
    by_condition = bias_profiles(result)
    found = f"bias {result.overall_bias:+.1%}, systematic error {result.systematic:.1%}"
    title = f"{result.model.event_class}: {len(columns['RHO'])} trials, {found}"
    set_up(figure, 14, 10, title)
    *panels, sky, sigmas, scan = figure.subplots(3, 3).ravel()
    rho_limit = max(float(np.quantile(np.abs(columns["RHO"]), 0.98)), 0.05)
    for axis, (name, label) in zip(panels, _LABELS.items(), strict=True):
        profile = by_condition[name]
        if name in columns:
            axis.plot(columns[name], columns["RHO"], ".", color="0.7", ms=3)
            axis.autoscale_view()
            axis.set_autoscalex_on(False)
        middle = (
            profile.bins.log_centre
            if name == "ENERGY"
            else (profile.bins.low + profile.bins.high) / 2
        )
        axis.errorbar(
            middle,
            profile.rho,
            profile.error,
            [middle - profile.bins.low, profile.bins.high - middle],
            fmt="o",
            color="C3",
            ms=4,
        )
        axis.axhline(0, color="k", lw=0.8)
        axis.set(xlabel=label, ylabel="ρ = (est - act) / est", ylim=(-rho_limit, rho_limit))
    panels[-1].set_xscale("log")

    lon = (columns["GLON"] + 180) % 360 - 180
    figure.colorbar(
        sky.scatter(
            lon, columns["GLAT"], 12, columns["RHO"], cmap="RdBu", vmin=-rho_limit, vmax=rho_limit
        ),
        ax=sky,
        label="ρ",
    )
    sky.set(xlabel="l (deg)", ylabel="b (deg)", facecolor="0.85")
    sky.invert_xaxis()

    edges = np.linspace(-5, 5, 32)
    for name, label in (
        ("SIGNIFICANCE_STAT", "Poisson"),
        ("SIGNIFICANCE", "with the model's error"),
    ):
        sigmas.hist(
            np.clip(columns[name], -4.99, 4.99), edges, histtype="step", density=True, label=label
        )
    x = np.linspace(-5, 5, 200)
    sigmas.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), "k", lw=0.8, label="standard normal")
    sigmas.set_xlabel("Significance (σ)")
    sigmas.legend(fontsize="small")

    scan.plot(*result.scan)
    scan.axvspan(*result.width.interval_68, color="C3", alpha=0.2, label="likelihood width, 68%")
    scan.set(xlabel="Trial systematic error", ylabel="KS distance from flat p-values")
    scan.legend(fontsize="small")
