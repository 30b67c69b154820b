"""The panel of the sky around a burst."""

import numpy as np
from matplotlib.axes import Axes

from gtbkg.burst.result import Analysis
from gtbkg.burst.sky_view import mapped_time, photon_centre, ts_map
from gtbkg.estimators.position import Location
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.plots import colours
from gtbkg.plots.canvas import key_above
from gtbkg.plots.sky_axes import SkyAxes
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import separation
from gtbkg.sky.solar_disc import SUN_RADIUS

# Round a detection it shows so many 90% radii, with contours at these drops in TS (χ² of 2 degrees).
_ZOOM, _CONTOURS = 2.5, {2.28: "68%", 4.61: "90%", 9.21: "99%"}
_DEPTH = 25


def draw_burst_map(axes: Axes, analysis: Analysis) -> None:
    """Draw the likelihood that locates a detection, or else the TS of a source anywhere nearby."""
    if not len(analysis.dataset.observation.gti):
        axes.text(0.5, 0.5, "No good time", ha="center", va="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    span, position = mapped_time(analysis)
    is_sun = bool(analysis.fitter.track.speed)
    if analysis.is_detected:
        location = photon_centre(analysis)
        reach = 1.2 * float(separation(location.position, position)) + _ZOOM * location.r90
        sky = SkyAxes(axes, Circle.around(position, max(reach, 1.3 * SUN_RADIUS * is_sun)))
        _draw_location(sky, location)
    else:
        found = ts_map(analysis)
        assert found is not None
        sky = SkyAxes(axes, found.circle)
        edges = np.linspace(-found.circle.radius, found.circle.radius, len(found.values) + 1)
        highest = np.nanmax(np.append(found.values, 20))
        image = axes.pcolormesh(
            edges, edges, found.values, cmap=colours.TS_MAP, vmin=0, vmax=highest, rasterized=True
        )
        axes.figure.colorbar(image, ax=axes, label="TS", pad=0.01)
    if not is_sun:
        given = analysis.given.direction
        away = "" if sky.shows(given[None])[0] else f", {separation(given, position):.2g}° away"
        sky.mark(given, "+", colours.GIVEN, f"given{away}", 10)
    for one in analysis.sources:
        if not one.name and sky.shows(one.position.direction[None])[0]:
            sky.mark(one.position.direction, "o", colours.OTHER_SOURCES, "neighbour")
    sun = position if is_sun else sun_direction(np.mean(span, keepdims=True))[0]
    sky.show_known_sources(analysis.selection.model, sun)
    key_above(axes, 2)


def _draw_location(sky: SkyAxes, location: Location) -> None:
    axes = sky.axes
    assert sky.circle is not None
    near = separation(location.grid, sky.circle.centre) < 3 * sky.circle.radius
    east, north = sky.place(location.grid[near])
    change = location.ts[near] - location.ts.max()
    levels = np.arange(-_DEPTH, 1.0)
    image = axes.tricontourf(east, north, change, levels, cmap=colours.TS_MAP, extend="min")
    axes.figure.colorbar(image, ax=axes, label="TS less its peak", pad=0.01, ticks=levels[::5])
    lines = axes.tricontour(east, north, -change, list(_CONTOURS), colors="white", linewidths=0.8)
    axes.clabel(lines, fmt=_CONTOURS, fontsize="x-small")
    sky.mark(location.position, "x", colours.SOURCE, f"best, ±{location.r90:.2g}° (90%)")
    reach = sky.circle.radius
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach))
