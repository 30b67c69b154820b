"""gtbkgcalib's report: the paper's figures, for this calibration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure

from gtbkg.calibrate.paper.instrument import ROCKING, occultation
from gtbkg.calibrate.result import Calibration
from gtbkg.calibrate.sky_planes import diffuse_on_cells
from gtbkg.lat.cuts import USUAL_ZMAX
from gtbkg.model.components import Model
from gtbkg.model.coordinates import MCILWAIN_L, earth_plane, tan_phi
from gtbkg.plots.canvas import set_up
from gtbkg.utils.arrays import Array, ratio

_ENERGIES = (100, 300, 1000, 10_000)


def draw_calibration(figure: Figure, result: Calibration) -> None:
    """Draw the model's tables at a few energies, with the data where the fit kept them.

    The panels use the names of Vasileiou (2013): P_lat, P_earth, ε_occ and R(L).
    """
    model = result.model
    set_up(figure, 15, 15, f"{model.event_class}, method {model.method}: {result.events:,} events")
    layout: list = [
        ["theta", "profile", "instrument"],
        ["occultation", "rate", "limb"],
        ["earth 0", "earth 1", "drift"],
        ["sky", "sky", "spectrum"],
    ]
    axes = figure.subplot_mosaic(layout)
    centres = model.energy_bins.log_centre
    shown = sorted({int(np.argmin(np.abs(np.log(centres / energy)))) for energy in _ENERGIES})
    labels = {
        k: f"{model.energy_bins.low[k]:.0f}-{model.energy_bins.high[k]:.0f} MeV" for k in shown
    }

    for label, curve in result.theta.items():
        axes["theta"].plot(*curve, "." if label == "observed" else "-", label=label)
    axes["theta"].set(
        title="θ distribution" if result.theta else "θ distribution: no events",
        xlabel="θ (deg)",
        ylabel="Events per degree",
    )
    _draw_curves(axes, model, result, labels)
    _draw_instrument_pattern(axes["instrument"], model, shown[0], labels[shown[0]])
    for axis, k in zip(
        (axes["earth 0"], axes["earth 1"]), (shown[0], shown[max(len(shown) - 2, 0)]), strict=True
    ):
        _draw_earth_pattern(axis, model, k, labels[k])
    _draw_sky(axes["sky"], axes["spectrum"], model)
    _draw_drift(axes["drift"], model, result.observations)
    for axis in axes.values():
        if axis.get_legend_handles_labels()[0]:
            axis.legend(fontsize="small")


def _draw_curves(
    axes: dict[str, Axes], model: Model, result: Calibration, labels: dict[int, str]
) -> None:
    iso = model.isotropic
    theta = np.linspace(0, 90, 91)
    zenith = np.linspace(70, 130, 121)
    cos_theta = np.cos(np.radians(theta))
    side, corner = (iso.instrument.at(cos_theta, np.full(len(theta), tan)) for tan in (0.0, 1.0))
    visible = (
        iso.occultation or occultation(iso.instrument, min(model.validity.zmax, USUAL_ZMAX))
    ).on(ROCKING)
    limb = model.limb.at(np.cos(np.radians(zenith)), np.full(len(zenith), 0.6))
    rate = iso.rate.on(MCILWAIN_L)
    for n, (k, label) in enumerate(labels.items()):
        colour = f"C{n}"
        reference_rate = np.interp(1.2, MCILWAIN_L.nodes, rate[:, k])
        axes["profile"].plot(theta, side[:, k], colour, label=label)
        axes["profile"].plot(theta, corner[:, k], colour + "--")
        axes["occultation"].plot(ROCKING.nodes, visible[:, k], colour)
        axes["rate"].plot(MCILWAIN_L.nodes, rate[:, k] / reference_rate, colour)
        if result.rates:
            mcilwain_l, measured, error = result.rates
            axes["rate"].errorbar(
                mcilwain_l,
                measured[:, k] / reference_rate,
                error[:, k] / reference_rate,
                fmt=colour + ".",
            )
        if limb[:, k].any():
            axes["limb"].semilogy(zenith, np.maximum(limb[:, k], 1e-7), colour)
    axes["profile"].set(
        title="P_lat towards a side (solid) and a corner", xlabel="θ (deg)", ylabel="Per steradian"
    )
    axes["occultation"].set(title="ε_occ", xlabel="Rocking angle (deg)")
    axes["rate"].set(title="R(L) relative to L = 1.2", xlabel="McIlwain L")
    axes["limb"].set(
        title="Limb at θ = 53°" if limb.any() else "No limb",
        xlabel="Zenith angle (deg)",
        ylabel="Hz per steradian",
    )


def _polar_grid(max_angle: float) -> tuple[Array, Array, Array]:
    """The x, y and z of unit vectors, on a square grid of angle × (sin, cos) of the azimuth."""
    x, y = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-max_angle, max_angle, 120)] * 2))
    angle = np.radians(np.hypot(x, y))
    scale = np.sin(angle) / np.hypot(x, y)
    return x * scale, y * scale, np.cos(angle)


def _show_polar(
    axis: Axes,
    values: Array,
    up: Array,
    max_angle: float,
    cmap: str | None = None,
    norm: Normalize | None = None,
) -> None:
    image = np.where(up > np.cos(np.radians(max_angle)), values, np.nan).reshape(120, 120)
    axis.figure.colorbar(
        axis.imshow(
            image, cmap, norm, origin="lower", extent=(-max_angle, max_angle, -max_angle, max_angle)
        ),
        ax=axis,
    )


def _draw_instrument_pattern(axis: Axes, model: Model, k: int, label: str) -> None:
    x, y, z = _polar_grid(80)
    _show_polar(axis, model.isotropic.instrument.at(z, tan_phi(x, y))[:, k], z, 80)
    axis.set(title=f"P_lat, {label}", xlabel="θ cos φ (deg)", ylabel="θ sin φ (deg)")


def _draw_earth_pattern(axis: Axes, model: Model, k: int, label: str) -> None:
    max_angle = model.validity.zmax
    east, north, up = _polar_grid(max_angle)
    dipole = model.isotropic.east_west.at(np.array([1.2]))[0, k]
    values = model.isotropic.earth.at(*earth_plane(east, north, up))[:, k] * (1 + dipole * east)
    values /= values[up > 0].mean()
    _show_polar(axis, values, up, max_angle, cmap="RdBu_r", norm=TwoSlopeNorm(1, 0.5, 1.5))
    axis.set(
        title=f"P_earth at L = 1.2, {label}",
        xlabel="ζ sin ψ (deg, east)",
        ylabel="ζ cos ψ (deg, north)",
    )


def _draw_sky(image: Axes, spectrum: Axes, model: Model) -> None:
    diffuse = diffuse_on_cells(model)
    bins = model.energy_bins
    total = np.roll(diffuse.sum(axis=0), 180, axis=1)
    top = max(total.max(), 1e-12)
    drawn = image.imshow(
        np.maximum(total, top / 1000),
        origin="lower",
        extent=(-180.5, 179.5, -90.5, 90.5),
        norm=LogNorm(top / 1000, top),
        cmap="inferno",
    )
    image.figure.colorbar(drawn, ax=image, label="cm⁻² s⁻¹ sr⁻¹")
    image.set(
        title="Sky, without catalogued sources",
        xlabel="l (deg)",
        ylabel="b (deg)",
        xlim=(179.5, -180.5),
    )
    spectrum.loglog(bins.log_centre, model.isotropic.rate.at(np.array([1.2]))[0], "o-")
    spectrum.set(title="Isotropic rate at L = 1.2", xlabel="Energy (MeV)", ylabel="Hz per bin")


def _draw_drift(axis: Axes, model: Model, observations: Array | None) -> None:
    axis.set(title="Drift", xlabel="Days", ylabel="ρ = (estimated - actual) / estimated")
    axis.axhline(0, color="k", lw=0.8)
    if observations is None:
        return
    time, observed, expected = observations.T
    axis.plot(
        (time - time.min()) / 86400,
        ratio(expected - observed, expected, np.nan),
        ".",
        color="grey",
        label="before the drift",
    )
    times = np.linspace(time.min(), time.max(), 300)
    rate = model.isotropic.rate.values.mean(axis=0)
    axis.plot(
        (times - time.min()) / 86400,
        1 - model.drift.at(times) @ rate / rate.sum(),
        "C3",
        label="model",
    )
    axis.set_xlabel(f"Days from MET {time.min():.0f}")
