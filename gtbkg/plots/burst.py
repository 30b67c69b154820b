"""gtbkgburst's page: photons, light curve and angles against time; the TS map; and the spectrum."""

from dataclasses import astuple, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gtbkg.burst.result import Analysis
from gtbkg.burst.sky_view import SHOWN, mapped_time, photon_centre, ts_map
from gtbkg.estimators.intervals import IntervalFit
from gtbkg.estimators.position import Location
from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.plots.canvas import set_up
from gtbkg.plots.photons import draw_photons
from gtbkg.plots.sed import draw_sed
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import arc_offsets, separation
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import DAY, mjd, utc

# Round a detection it shows so many 90% radii, with contours at these drops in TS (χ² of 2 degrees).
_ZOOM, _CONTOURS = 2.5, {2.28: "68%", 4.61: "90%", 9.21: "99%"}
_CHANNELS = 12
# Over more time than this (s) single orbits cannot be seen, so only gaps longer than two are shown.
_MANY_ORBITS, _TWO_ORBITS = 2 * DAY, 11_500.0


def draw_burst(figure: Figure, analysis: Analysis) -> None:
    selection = analysis.selection
    trigger, (ra, dec) = selection.trigtime or 0, astuple(analysis.position)
    title = f"{utc(trigger)} UTC at ({ra:.2f}°, {dec:.2f}°): TS = {analysis.best.fit.ts:.1f}"
    if selection.source:
        title = f"{selection.source.name} from {utc(trigger)} UTC: TS = {analysis.whole.fit.ts:.1f}"
        if found := analysis.variability:
            title += f", variability TS = {found.ts:.1f} for {found.dof} d.o.f."
    if analysis.windows:
        title += " at {:.4g} to {:.4g} s".format(*(t - trigger for t in analysis.best.span))
    set_up(figure, 11.7, 10 if analysis.sed else 8.3, f"{title}, {selection.model.event_class}")
    grid = figure.add_gridspec(1, 2, width_ratios=[1.6, 1])
    left, right = (figure.add_subfigure(grid[n]) for n in range(2))
    photons, curve, angles = left.subplots(3, sharex=True, height_ratios=[3, 3, 1.6])
    sky, spectrum, *sed = right.subplots(3 if analysis.sed else 2)
    _photons(photons, analysis)
    _light_curve(curve, analysis, analysis.blocks, "C3", "Bayesian blocks")
    if len(analysis.intervals) > 1:
        _light_curve(curve, analysis, analysis.intervals, "C0", "intervals")
    if decay := analysis.decay:
        delays = np.geomspace(*decay.span, 400)
        curve.plot(
            _abscissa(analysis, trigger + delays),
            decay.flux(delays),
            "k--",
            lw=1,
            label="fitted decay",
            scaley=False,
        )
        curve.legend(fontsize="small")
    curve.set_ylabel(f"Flux at {selection.channels.span} MeV (cm⁻² s⁻¹)")
    (_exposure if _has_many_orbits(analysis) else _angles)(angles, analysis)
    hidden = Gti.union(*analysis.whole.span) - _shown_in_view(analysis)
    starts, stops = (_abscissa(analysis, ends) for ends in (hidden.start, hidden.stop))
    bars = np.column_stack([starts, stops - starts])
    for axes in photons, curve, angles:
        across = axes.get_xaxis_transform()
        axes.broken_barh(bars, (0, 1), transform=across, color="0.92", lw=0, zorder=0)
    _time_axis(angles, analysis)
    _ts_map(sky, analysis)
    _spectrum(spectrum, analysis)
    for axes in sed:
        draw_sed(axes, analysis)


def _abscissa(analysis: Analysis, times: Array) -> Array:
    """METs as MJDs for a named source, and otherwise as seconds from the trigger."""
    if analysis.selection.source:
        return np.array([*map(mjd, times)])
    return times - analysis.dataset.trigtime


def _time_axis(axes: Axes, analysis: Analysis) -> None:
    trigger, label = analysis.dataset.trigtime, "Seconds from the trigger"
    start, stop = _abscissa(analysis, np.array(analysis.whole.span))
    first_seen = (analysis.visibility.rises or trigger) - trigger
    if analysis.selection.source:
        label = "MJD"
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
        axes.locator_params(axis="x", nbins=6)
    elif stop > 100 and stop > 30 * max(start, first_seen):
        linear = min(stop / 160, max(analysis.headline.span.high - trigger, 0.1))
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(linear)), linscale=0.5)
    axes.set(xlim=(start, stop), xlabel=f"{label} (grey: no exposure)")


def _has_many_orbits(analysis: Analysis) -> bool:
    is_linear = analysis.selection.source is not None
    return is_linear and np.ptp(analysis.whole.span) > _MANY_ORBITS


def _shown_in_view(analysis: Analysis) -> Gti:
    in_view = analysis.visibility.in_view
    if not _has_many_orbits(analysis):
        return in_view
    joined = in_view.widened(_TWO_ORBITS / 2)
    return Gti.union(joined.start + _TWO_ORBITS / 2, joined.stop - _TWO_ORBITS / 2)


def _photons(axes: Axes, analysis: Analysis) -> None:
    points = analysis.dataset.photons.points
    time = _abscissa(analysis, points.time)
    dots = draw_photons(axes, time, points.energy, analysis.probability, analysis.dataset.band)
    axes.figure.colorbar(dots, ax=axes, label="Probability of being the source's", pad=0.01)


def _light_curve(
    axes: Axes, analysis: Analysis, found: list[IntervalFit], colour: str, label: str
) -> None:
    """Each interval's bar covers only the time in view, and its marker is in the middle of that."""
    in_view = analysis.visibility.in_view
    if not len(in_view):
        return
    flux, _, *error = np.transpose([one.fit.flux for one in found])
    limit = np.array([one.fit.flux_ul for one in found])
    middle = _abscissa(analysis, in_view.middles(np.array([one.span for one in found])))
    shown = _shown_in_view(analysis)
    for one, level in zip(found, np.fmax(flux, limit), strict=True):
        if one.fit.is_measured:
            seen = shown & Gti.union(*one.span)
            ends = _abscissa(analysis, seen.start), _abscissa(analysis, seen.stop)
            opacity = 1 if one.fit.is_detection else 0.5
            axes.hlines(np.full(len(seen), level), *ends, colour, lw=1.2, alpha=opacity)
    style = {"color": colour, "ls": "none", "lw": 1.2}
    axes.errorbar(middle, flux, error, marker=".", label=label, **style)  # type: ignore[arg-type]
    axes.errorbar(middle, limit, 0.4 * limit, uplims=True, alpha=0.5, **style)  # type: ignore[arg-type]
    if any(one.fit.is_measured for one in found):
        axes.set_yscale("log")
    axes.legend(fontsize="small")


def _exposure(axes: Axes, analysis: Analysis) -> None:
    """The mean effective area, over whole days, or pairs of orbits if the time is a week or less."""
    start, stop = analysis.whole.span
    step = DAY if stop - start > 7 * DAY else _TWO_ORBITS
    edges = np.append(np.arange(start, stop - step / 2, step), stop)
    exposure = analysis.fitter.response.history.exposure(Bins.from_edges(edges))
    area = exposure @ analysis.dataset.power_law.with_index(2.0) / np.diff(edges)
    axes.stairs(area, _abscissa(analysis, edges), baseline=None)
    axes.set(ylim=(0, None), ylabel="Mean area (cm²)")


def _angles(axes: Axes, analysis: Analysis) -> None:
    seen = analysis.visibility
    for angle, limit, colour, label in (
        (seen.theta, seen.thetamax, "C0", "θ"),
        (seen.zenith, seen.zmax, "C1", "zenith angle"),
    ):
        axes.plot(_abscissa(analysis, seen.time), angle, colour, label=label)
        axes.axhline(limit, color=colour, ls=":", lw=1)
    axes.set(ylim=(0, 180), yticks=range(0, 181, 45), ylabel="Degrees")
    axes.legend(ncols=2, fontsize="small", loc="upper left")


def _ts_map(axes: Axes, analysis: Analysis) -> None:
    """Round a detection, the likelihood that locates it. Otherwise the search's TS."""
    if not len(analysis.dataset.observation.gti):
        axes.set_axis_off()
        return
    position = mapped_time(analysis)[1]
    shown = Circle.around(position, SHOWN)
    given = analysis.ts_map.circle if analysis.ts_map else shown
    if analysis.is_detected:
        location = photon_centre(analysis)
        away = float(separation(location.position, position))
        shown = replace(shown, radius=1.2 * away + _ZOOM * location.r90)
        _likelihood_contours(axes, location, shown)
    else:
        found = ts_map(analysis)
        assert found is not None
        shown = found.circle
        image = axes.imshow(
            found.values, "magma", origin="lower", extent=(-shown.radius, shown.radius) * 2, vmin=0,
            vmax=np.nanmax(np.append(found.values, 20)),
        )  # fmt: skip
        axes.figure.colorbar(image, ax=axes, label="TS", pad=0.01)
    away, reach = float(separation(given.centre, shown.centre)), shown.radius
    label = "the Sun's centre" if analysis.fitter.response.track.speed else "given"
    label += f", {away:.2g}° away" * (away >= reach)
    axes.plot(
        *arc_offsets(shown.centre, given.centre[None]), "+", color="limegreen", ms=10, label=label
    )
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal")
    axes.set(
        xlabel=f"Degrees east of RA {shown.ra:.2f}",
        ylabel=f"Degrees north of Dec {shown.dec:.2f}",
    )
    axes.legend(fontsize="small", loc="lower left")


def _likelihood_contours(axes: Axes, location: Location, shown: Circle) -> None:
    near = separation(location.grid, shown.centre) < 3 * shown.radius
    east, north = arc_offsets(shown.centre, location.grid[near])
    below = location.ts.max() - location.ts[near]
    levels = np.linspace(0, 25, 26)
    image = axes.tricontourf(east, north, below, levels, cmap="magma_r", extend="max")
    axes.figure.colorbar(image, ax=axes, label="TS below its peak", pad=0.01, ticks=levels[::5])
    lines = axes.tricontour(east, north, below, list(_CONTOURS), colors="k", linewidths=0.8)
    axes.clabel(lines, fmt=_CONTOURS, fontsize="x-small")
    best = arc_offsets(shown.centre, location.position[None])
    axes.plot(*best, "x", color="C0", label=f"best, ±{location.r90:.2g}° (90%)")


def _spectrum(axes: Axes, analysis: Analysis) -> None:
    """Counts in the time that is quoted, against the background and the fitted source."""
    quoted = analysis.headline
    dataset = analysis.dataset.during(*quoted.span)
    edges = np.geomspace(*dataset.band, _CHANNELS + 1)
    channels = Bins.from_edges(edges)
    background = dataset.background_by_channel(channels)
    curves: dict[str, tuple[Array, str]] = {"background": (background, "C0")}
    energy, field = analysis.dataset.photons.points.energy[quoted.rows], quoted.field
    if field.neighbours:
        # The events stand for the neighbours' counts, each by its chance to be theirs.
        change = np.histogram(energy, edges, weights=(field.rate_under_target - 1) / field.total)[0]
        background = np.maximum(background + change, 0)
        curves["with the neighbours"] = background, "C2"
    if spectrum := quoted.fit.spectrum:
        exposure = dataset.exposure_by_channel(analysis.fitter.response.position, channels)
        source = quoted.fit.flux.value * spectrum.weights @ exposure
        curves[f"source: {spectrum.shape.name}, index {quoted.fit.index.value:.2f}"] = source, "C1"
        curves["total"] = source + background, "C3"
    for label, (counts, colour) in curves.items():
        axes.stairs(counts, edges, baseline=None, color=colour, label=label)
    seen = channels.count(energy)
    axes.errorbar(
        channels.log_centre[seen > 0],
        seen[seen > 0],
        np.sqrt(seen[seen > 0]),
        fmt="k.",
        label="seen",
    )
    top = 2 * max(seen.max(), *(counts.max() for counts, _ in curves.values()), 1)
    axes.set(ylim=(min(0.03, top / 1e3), top), xlabel="Energy (MeV)", ylabel="Counts per channel")
    axes.set(xscale="log", yscale="log")
    axes.legend(fontsize="small")
