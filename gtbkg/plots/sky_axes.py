"""Axes that show the sky."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from gtbkg.search.maps import arc_grid
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import arc_offsets, lon_lat, unit_vectors
from gtbkg.utils.arrays import Array

_IMAGE = 300


class SkyAxes:
    """Axes of the whole sky, with RA rising to the left, or of the ARC projection of a circle."""

    def __init__(self, axes: Axes, circle: Circle | None = None) -> None:
        self.axes, self.circle = axes, circle
        if circle:
            steps = (np.arange(_IMAGE) - (_IMAGE - 1) / 2) * 2 * circle.radius / _IMAGE
            self.grid, self.directions = (steps, steps), arc_grid(circle, _IMAGE)
            axes.set(aspect="equal", xlim=(circle.radius, -circle.radius))
            axes.set_xlabel(f"Degrees east of RA {circle.ra:.1f}")
            axes.set_ylabel(f"Degrees north of Dec {circle.dec:.1f}")
            return
        x, y = np.linspace(-179.6, 179.6, 450), np.linspace(-89.6, 89.6, 225)
        self.grid = np.radians(x), np.radians(y)
        self.directions = unit_vectors(*np.meshgrid(180 - x, y))
        ticks = np.arange(-120, 121, 60)
        axes.set_xticks(np.radians(ticks), [f"{180 - tick}°" for tick in ticks])
        axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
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
