"""The SKY component's diffuse intensity, and the catalogued sources whose light reaches a region."""

import numpy as np

from gtbkg.model.components import Model
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import galactic_lon_lat
from gtbkg.utils.arrays import Array

# Sources further outside a region than this (degrees) add nothing to it.
SOURCE_REACH = 25.0


def diffuse_intensity(model: Model, directions: Array) -> Array:
    """Return the diffuse sky's photons cm⁻² s⁻¹ sr⁻¹ at J2000 unit vectors: (directions, energy bin)."""
    lon, lat = galactic_lon_lat(directions)
    needed = np.flatnonzero(model.sky.weights.any(axis=1))
    planes = np.zeros((len(needed), len(directions)), np.float32)
    corners: dict[object, list[tuple[Array, Array]]] = {}
    for row, plane in zip(planes, (model.sky.planes[n] for n in needed), strict=True):
        if plane.axes not in corners:
            corners[plane.axes] = plane.corners(lat, lon)
        for index, weight in corners[plane.axes]:
            row += plane.values.take(index) * weight
    return planes.T @ model.sky.weights[needed]


def sources_near(model: Model, bounds: Circle) -> Array:
    """Return the numbers of the catalogued sources that lie within SOURCE_REACH of a circle."""
    reach = Circle(bounds.ra, bounds.dec, bounds.radius + SOURCE_REACH)
    return np.flatnonzero(reach.contains(model.sky.source_directions))
