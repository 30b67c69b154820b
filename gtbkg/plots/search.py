"""gtbkgsearch's page: the localisation at the trigger, TS and limit maps, coverage, and photons."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gtbkg.model.coordinates import LIMB_ZENITH
from gtbkg.plots.canvas import set_up
from gtbkg.plots.photons import draw_photons
from gtbkg.plots.sky_axes import SkyAxes
from gtbkg.response.source_exposure import FIELD_OF_VIEW
from gtbkg.search.candidate import best_new
from gtbkg.search.follow_up import FollowUp
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import separation
from gtbkg.utils.dates import utc

# A region wider than this radius (degrees) is drawn on the whole sky.
_WIDEST_ZOOM = 60.0
_LEVELS = (0.9, 0.5)


def draw_search(figure: Figure, found: FollowUp) -> None:
    """Draw the page on an empty figure."""
    name = f"{found.sky.skymap.name}, " if found.sky.skymap.name else ""
    best = best_new(found.candidates)
    verdict = "a detection" if best and best.is_detected else "no new source"
    title = f"{name}{utc(found.trigger)} UTC: {verdict}, {found.selection.model.event_class}"
    set_up(figure, 11.7, 8.3, title)
    halves = figure.add_gridspec(2)
    top, bottom = (figure.add_subfigure(halves[n]) for n in range(2))
    upper = top.add_gridspec(1, 3, width_ratios=[1.5, 1, 1])
    _at_trigger(SkyAxes(top.add_subplot(upper[0], projection="mollweide")), found)
    _coverage(top.add_subplot(upper[1]), found)
    _photons(top.add_subplot(upper[2]), found)
    maps, bounds = found.maps, found.sky.bounds
    zoom = Circle(bounds.ra, bounds.dec, 1.05 * bounds.radius)
    limits = maps.flux_limit[maps.is_seen]
    scale = LogNorm(limits.min() / 1.01, limits.max() * 1.01) if len(limits) else Normalize(0, 1)
    band = found.selection.channels.span
    for n, (values, colours, norm, label) in enumerate(
        (
            (
                maps.ts,
                "magma",
                Normalize(0, np.nanmax(np.append(maps.ts, 20))),
                "TS of the whole time",
            ),
            (maps.flux_limit, "viridis", scale, f"Upper limit at {band} MeV (cm⁻² s⁻¹)"),
        ),
        start=1,
    ):
        is_wide = zoom.radius > _WIDEST_ZOOM
        axes = bottom.add_subplot(1, 2, n, projection="mollweide" if is_wide else None)
        sky = SkyAxes(axes, None if is_wide else zoom)
        searched = maps.values_at(np.zeros(len(values)), sky.directions)
        axes.pcolormesh(*sky.grid, searched, cmap="Greys", vmin=-1, vmax=4, rasterized=True)
        shown = maps.values_at(values, sky.directions)
        image = axes.pcolormesh(*sky.grid, shown, cmap=colours, norm=norm, rasterized=True)
        bottom.colorbar(image, ax=axes, label=label, pad=0.02, shrink=0.85)
        _contours(sky, found, "deepskyblue" if n == 1 else "w")
        _candidates(sky, found)
        if not maps.is_seen.all():
            axes.set_title("Grey pixels were not observed", fontsize="small")


def _at_trigger(sky: SkyAxes, found: FollowUp) -> None:
    axes, cuts = sky.axes, found.sky.cuts
    keys: list[Line2D | Patch] = [Line2D([], [], color="C3", label="50% and 90%")]
    if (pointing := found.pointing_at_trigger) is None:
        axes.set_title("There are no data at the trigger", fontsize="medium")
    else:
        axes.set_title("At the trigger", fontsize="medium")
        theta, zenith = (
            separation(sky.directions, a[0]) for a in (pointing.z_axis, pointing.zenith)
        )
        for angle, ends, colour, label in (
            (
                theta,
                (0, min(found.selection.observation.cuts.theta.high, FIELD_OF_VIEW)),
                "#cfe8c4",
                "field of view",
            ),
            (zenith, (LIMB_ZENITH, 181), "#b9c6d8", "Earth"),
        ):
            axes.contourf(*sky.grid, angle, ends, colors=colour)
            keys.append(Patch(color=colour, label=label))
    if cuts.circles:
        sky.outline(separation(sky.directions, cuts.roi.centre), cuts.roi.radius, "k", ":")
        keys.append(Line2D([], [], color="k", ls=":", label="evfile"))
    # A region narrower than the image's pixels would have no contour.
    axes.plot(*sky.place(found.sky.skymap.credible(0.5).sample(300)), ",", color="C3", alpha=0.5)
    _contours(sky, found, "C3")
    axes.legend(
        handles=keys, fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.03)
    )


def _candidates(sky: SkyAxes, found: FollowUp) -> None:
    for number, one in enumerate(found.candidates, start=1):
        x, y = (float(value[0]) for value in sky.place(one.track.direction[None]))
        sky.axes.plot(x, y, "o", mfc="none", mec="lime", ms=11, scalex=False, scaley=False)
        sky.axes.annotate(
            f"{number}", (x, y), (7, 5), textcoords="offset points", color="limegreen"
        )


def _coverage(axes: Axes, found: FollowUp) -> None:
    times, probability = found.coverage.times, found.coverage.probability
    axes.step(times - found.trigger, 100 * probability, where="post")
    axes.set(ylim=(-2, 102), xlabel="Seconds from the trigger", ylabel="Probability observed (%)")
    axes.grid(alpha=0.3)


def _photons(axes: Axes, found: FollowUp) -> None:
    best = best_new(found.candidates) or next(iter(found.candidates), None)
    if best is None:
        axes.text(0.5, 0.5, "No candidate", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    start, stop = np.array(best.span) - found.trigger
    low, high = np.clip([2 * start - stop, 2 * stop - start], *np.array(found.span) - found.trigger)
    time, energy, chance = best.photons.T
    dots = draw_photons(axes, time - found.trigger, energy, chance, found.selection.channels.span)
    axes.axvspan(start, stop, color="0.92", zorder=0)
    margin = 0.03 * (high - low)
    axes.set(xlim=(low - margin, high + margin), xlabel="Seconds from the trigger")
    number = found.candidates.index(best) + 1
    axes.set_title(f"Candidate {number}: {best.significance:.1f}σ", fontsize="medium")
    axes.figure.colorbar(dots, ax=axes, label="Probability of being its photon", pad=0.02)


def _contours(sky: SkyAxes, found: FollowUp, colour: str) -> None:
    density = found.sky.skymap.density(sky.directions.reshape(-1, 3))
    for level in found.sky.skymap.density_bounding(np.array(_LEVELS)):
        sky.outline(density.reshape(sky.directions.shape[:2]), 0.999 * level, colour)
