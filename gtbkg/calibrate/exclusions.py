"""The sky that a calibration leaves out: maskfile and sunrad."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.files.inputs import input_files
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.lat.events import EventTable
from gtbkg.sky.frames import dot
from gtbkg.sky.region import Region, RegionPatch
from gtbkg.utils.arrays import Array

if TYPE_CHECKING:
    from gtbkg.sky.region_file import Shape


@dataclass(frozen=True, eq=False)
class Masks:
    """Sky to leave out: fixed shapes, and `sunrad` degrees round the Sun.

    `digest` is a hash of the region files, by which a stored reduction knows them.
    """

    shapes: tuple[Shape, ...] = field(default=(), compare=False)
    sunrad: float = 0.0
    digest: str = ""

    def region(self, cuts: Cuts) -> Region:
        """Return the ROI of `cuts` less the fixed shapes."""
        near = [shape.excludes for shape in self.shapes if shape.bounds.overlaps(cuts.roi)]
        return Region((RegionPatch.of_circles(cuts.circles, *near),))

    def leave_some_of(self, cuts: Cuts) -> bool:
        """Return whether any of the ROI of `cuts` lies outside the fixed shapes."""
        return not self.shapes or self.region(cuts).solid_angle > 0

    def keeps(self, events: EventTable) -> Array:
        """Return whether each event lies outside the shapes and the circle round the Sun."""
        kept = np.ones(len(events), bool)
        if self.shapes or self.sunrad:
            directions = events.directions
            for shape in self.shapes:
                kept &= shape.excludes(directions)
            if self.sunrad:
                to_sun = dot(directions, sun_direction(events.time))
                kept &= to_sun < np.cos(np.radians(self.sunrad))
        return kept


def chosen_masks(maskfile: str | None, sunrad: float) -> Masks:
    """Return the masks of every shape in maskfile's region files, and of `sunrad` degrees."""
    if maskfile is None:
        return Masks(sunrad=sunrad)
    from gtbkg.sky.region_file import read_shapes

    files = input_files("maskfile", maskfile, fits_only=False)
    # Whichever way a shape is marked, it is one to leave out.
    shapes = tuple(shape for file in files for group in read_shapes(file) for shape in group)
    digest = hashlib.sha256(b"".join(file.head(-1) for file in files)).hexdigest()
    return Masks(shapes, sunrad, digest)
