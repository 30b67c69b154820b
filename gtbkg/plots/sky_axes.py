"""Axes that show the sky."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from gtbkg.model.components import Model
from gtbkg.model.sources import source_name
from gtbkg.plots import colours
from gtbkg.search.maps import arc_grid
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import arc_offsets, lon_lat, offset_by, separation, unit_vectors
from gtbkg.sky.skymap import SkyMap
from gtbkg.sky.solar_disc import SUN_RADIUS
from gtbkg.utils.arrays import Array

_IMAGE = 300
# So many sources are named. Each name needs this width and height, as shares of the map's radius.
_MOST_LABELS, _LABEL_ROOM = 8, np.array([1.1, 0.28])
_LONGEST_NAME = 15


class SkyAxes:
    """Axes of the whole sky, with RA rising to the left, or of the ARC projection of a circle."""

    def __init__(self, axes: Axes, circle: Circle | None = None) -> None:
        self.axes, self.circle = axes, circle
        if circle:
            steps = (np.arange(_IMAGE) - (_IMAGE - 1) / 2) * 2 * circle.radius / _IMAGE
            self.grid, self.directions = (steps, steps), arc_grid(circle, _IMAGE)
            reach = circle.radius
            axes.set(aspect="equal", xlim=(reach, -reach), ylim=(-reach, reach))
            axes.set_xlabel(f"Degrees east of RA {circle.ra:.2f}")
            axes.set_ylabel(f"Degrees north of Dec {circle.dec:.2f}")
            return
        x, y = np.linspace(-179.6, 179.6, 450), np.linspace(-89.6, 89.6, 225)
        self.grid = np.radians(x), np.radians(y)
        self.directions = unit_vectors(*np.meshgrid(180 - x, y))
        ticks = np.arange(-120, 121, 60)
        axes.set_xticks(np.radians(ticks), [f"{180 - tick}°" for tick in ticks])
        axes.set_yticks(np.radians(ticks / 2), [f"{tick // 2}°" for tick in ticks])
        if axes.name == "rectilinear":
            axes.set(aspect="equal", xlim=(-np.pi, np.pi), ylim=(-np.pi / 2, np.pi / 2))
        axes.tick_params(labelsize="x-small")
        axes.grid(alpha=0.3)

    def place(self, positions: Array) -> tuple[Array, Array]:
        if self.circle:
            return arc_offsets(self.circle.centre, positions)
        ra, dec = lon_lat(positions)
        return np.radians(180 - ra), np.radians(dec)

    def outline(self, values: Array, level: float, colour: str, style: str = "-") -> None:
        if values.min() < level < values.max():
            self.axes.contour(
                *self.grid, values, [level], colors=colour, linestyles=style, linewidths=1
            )

    def shows(self, positions: Array) -> Array:
        """Return whether each unit vector is on the map."""
        if not self.circle:
            return np.ones(len(positions), bool)
        is_near = separation(positions, self.circle.centre) < 1.5 * self.circle.radius
        return is_near & (np.abs(self.place(positions)).max(axis=0, initial=0) < self.circle.radius)

    def mark(
        self, position: Array, marker: str, colour: str, label: str | None = None, size: float = 8
    ) -> None:
        """Mark one unit vector, with this label in the legend."""
        x, y = self.place(position[None])
        self.axes.plot(
            x, y, marker, color=colour, mfc="none", ms=size, label=label, scalex=False, scaley=False
        )

    def name(self, position: Array, text: str, colour: str) -> None:
        """Write beside a unit vector, on the side towards the map's middle."""
        x, y = (float(value[0]) for value in self.place(position[None]))
        is_left = (x > 0) == bool(self.circle)
        self.axes.annotate(
            text,
            (x, y),
            (5 if is_left else -5, -5 if y > 0 else 5),
            textcoords="offset points",
            ha="left" if is_left else "right",
            va="top" if y > 0 else "bottom",
            color=colour,
            fontsize="x-small",
            parse_math=False,
            path_effects=[withStroke(linewidth=2, foreground="white")],
        ).set_in_layout(False)

    def show_known_sources(self, model: Model, sun: Array, region: SkyMap | None = None) -> None:
        """Mark and name the brightest catalogued sources of any `region`, and draw the Sun's disc."""
        sky = model.sky
        directions = sky.source_directions[: len(sky.source_flux)].astype(float)
        is_shown = self.shows(directions) & (region.density(directions) > 0 if region else True)
        order = np.argsort(-sky.source_flux.sum(axis=1))
        room = _LABEL_ROOM * (self.circle.radius if self.circle else np.pi)
        named = np.zeros((0, 2))
        for number in order[is_shown[order]].tolist():
            place = np.ravel(self.place(directions[number : number + 1]))
            if len(named) < _MOST_LABELS and np.all(np.any(np.abs(named - place) > room, axis=1)):
                named = np.vstack([named, place])
                names = source_name(model, number).removesuffix(")").split(" (")
                text = names[0] if len(names[0]) <= _LONGEST_NAME else names[-1].split()[-1]
                self.mark(directions[number], "D", colours.OTHER_SOURCES, size=4)
                self.name(directions[number], text, colours.OTHER_SOURCES)
        limb = offset_by(sun, np.full(_IMAGE, SUN_RADIUS), np.linspace(0, 360, _IMAGE))
        if self.circle and self.shows(limb).any():
            self.axes.plot(
                *self.place(limb),
                color=colours.OTHER_SOURCES,
                label="solar disc",
                scalex=False,
                scaley=False,
            )
