"""gtbkgsearch's page: the localisation at the trigger, TS and limit maps, coverage, and photons."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gtbkg.lat.ephemeris import sun_direction
from gtbkg.model.coordinates import LIMB_ZENITH
from gtbkg.plots import colours
from gtbkg.plots.canvas import key_above, set_up
from gtbkg.plots.page import Page
from gtbkg.plots.photons import draw_photons
from gtbkg.plots.sky_axes import SkyAxes
from gtbkg.response.source_exposure import FIELD_OF_VIEW
from gtbkg.search.candidate import best_new
from gtbkg.search.follow_up import FollowUp
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import utc

# A region wider than this radius (degrees) is drawn on the whole sky.
_WIDEST_ZOOM = 60.0
_LEVELS = (0.9, 0.5)


class SearchPage(Page):
    """The panels of a search after a trigger."""

    def __init__(self, found: FollowUp) -> None:
        self._found = found
        bounds = found.sky.bounds
        self._zoom = (
            replace(bounds, radius=1.05 * bounds.radius) if bounds.radius < _WIDEST_ZOOM else None
        )
        self.all_sky_panels = ("SKY",) if self._zoom else ("SKY", "MAP", "LIMITS")

    @property
    def panels(self) -> dict[str, Callable[[Axes], None]]:
        return {
            "SKY": lambda axes: _at_trigger(SkyAxes(axes), self._found),
            "COVERAGE": partial(_coverage, found=self._found),
            "PHOTONS": partial(_photons, found=self._found),
            "MAP": self._draw_ts,
            "LIMITS": self._draw_limits,
        }

    def draw_all(self, figure: Figure) -> None:
        found = self._found
        name = f"{found.selection.event_name}, " if found.selection.event_name else ""
        best = best_new(found.candidates)
        verdict = "a detection" if best and best.is_detected else "no new source"
        set_up(
            figure,
            11.7,
            8.3,
            f"{name}{utc(found.trigger)} UTC: {verdict}, {found.selection.model.event_class}",
        )
        rows: list[dict[str, float]] = [
            {"SKY": 1.5, "COVERAGE": 1, "PHOTONS": 1},
            {"MAP": 1, "LIMITS": 1},
        ]
        for half, widths in zip(
            figure.subfigures(2, squeeze=False, height_ratios=[1, 1.3])[:, 0], rows, strict=True
        ):
            grid = half.add_gridspec(1, len(widths), width_ratios=[*widths.values()])
            for n, panel in enumerate(widths):
                self.panels[panel](self.add_axes(half, grid[n], panel))

    def _draw_ts(self, axes: Axes) -> None:
        ts = self._found.maps.ts
        self._draw_map(
            axes,
            ts,
            colours.TS_MAP,
            Normalize(0, np.nanmax(np.append(ts, 20))),
            "TS of the whole time",
        )

    def _draw_limits(self, axes: Axes) -> None:
        maps = self._found.maps
        limits = maps.flux_limit[np.isfinite(maps.flux_limit)]
        scale = (
            LogNorm(limits.min() / 1.01, limits.max() * 1.01) if len(limits) else Normalize(0, 1)
        )
        label = f"Upper limit (cm⁻² s⁻¹)\nat {self._found.selection.channels.span} MeV"
        self._draw_map(axes, maps.flux_limit, colours.LIMIT_MAP, scale, label)

    def _draw_map(
        self, axes: Axes, values: Array, palette: str, norm: Normalize, label: str
    ) -> None:
        found = self._found
        maps, model = found.maps, found.selection.model
        sky = SkyAxes(axes, self._zoom)
        searched = maps.values_at(np.zeros(len(values)), sky.directions)
        axes.pcolormesh(
            *sky.grid, searched, cmap=ListedColormap([colours.UNOBSERVED]), rasterized=True
        )
        shown = maps.values_at(values, sky.directions)
        image = axes.pcolormesh(*sky.grid, shown, cmap=palette, norm=norm, rasterized=True)
        axes.figure.colorbar(
            image, ax=axes, label=label, pad=0.02, shrink=0.9 if self._zoom else 0.6
        )
        keys: list[Artist] = list(_contours(sky, found))
        sky.show_known_sources(model, sun_direction(np.array(found.trigger)), found.sky.prior)
        for number, one in enumerate(found.candidates, start=1):
            sky.mark(
                one.track.direction, "o", colours.SOURCE, "candidate" if number == 1 else None, 11
            )
            x, y = sky.place(one.track.direction[None])
            axes.annotate(
                f"{number}", (x[0], y[0]), (7, 5), textcoords="offset points", color=colours.SOURCE
            )
        keys += axes.get_legend_handles_labels()[0]
        if not maps.is_seen.all():
            keys.append(Patch(color=colours.UNOBSERVED, label="not observed"))
        key_above(axes, 3, keys)


def _at_trigger(sky: SkyAxes, found: FollowUp) -> None:
    axes, cuts = sky.axes, found.sky.cuts
    keys: list[Artist] = list(_contours(sky, found))
    title = "There are no data at the trigger"
    if (pointing := found.pointing_at_trigger) is not None:
        title = "At the trigger"
        theta, zenith = (
            separation(sky.directions, a[0]) for a in (pointing.z_axis, pointing.zenith)
        )
        widest = min(found.selection.observation.cuts.theta.high, FIELD_OF_VIEW)
        for angle, ends, colour, label in (
            (theta, (0, widest), colours.BORESIGHT, "field of view"),
            (zenith, (LIMB_ZENITH, 181), colours.LIMB, "Earth"),
        ):
            axes.contourf(*sky.grid, angle, ends, colors=colour, alpha=0.3, zorder=0)
            keys.append(Patch(color=colour, alpha=0.3, lw=0, label=label))
    if cuts.circles:
        sky.outline(
            separation(sky.directions, cuts.roi.centre), cuts.roi.radius, colours.OBSERVED, ":"
        )
        keys.append(Line2D([], [], color=colours.OBSERVED, ls=":", label="the data's ROI"))
    if found.sky.is_given:
        # A region narrower than the image's pixels would have no contour.
        axes.plot(
            *sky.place(found.sky.skymap.credible(0.5).sample(300)), ".", ms=1, color=colours.GIVEN
        )
    key_above(axes, 2, keys)
    axes.set_xlabel(title)


def _coverage(axes: Axes, found: FollowUp) -> None:
    times, probability = found.coverage.times, found.coverage.probability
    axes.step(times - found.trigger, 100 * probability, where="post", color=colours.OBSERVED)
    axes.set(ylim=(-2, 102), xlabel="Seconds from the trigger", ylabel="Probability observed (%)")
    axes.locator_params(axis="x", nbins=4)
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
    axes.axvspan(start, stop, color=colours.SOURCE, alpha=0.1, lw=0, zorder=0)
    margin = 0.03 * (high - low)
    axes.set(xlim=(low - margin, high + margin), xlabel="Seconds from the trigger")
    number = found.candidates.index(best) + 1
    axes.set_title(f"Candidate {number}: {best.significance:.1f}σ", fontsize="medium")
    axes.figure.colorbar(dots, ax=axes, label="Source probability", pad=0.02)


def _contours(sky: SkyAxes, found: FollowUp) -> list[Line2D]:
    """Outline any localisation, and return its entry for the legend."""
    if not found.sky.is_given:
        return []
    density = found.sky.skymap.density(sky.directions.reshape(-1, 3))
    for level in found.sky.skymap.density_bounding(np.array(_LEVELS)):
        sky.outline(density.reshape(sky.directions.shape[:2]), 0.999 * level, colours.GIVEN)
    return [Line2D([], [], color=colours.GIVEN, label="50% and 90%")]
