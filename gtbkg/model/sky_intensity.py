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
    sky = model.sky
    needed = np.flatnonzero(sky.weights.any(axis=1))
    planes = np.zeros((len(needed), len(directions)), np.float32)
    corners: dict[object, list[tuple[Array, Array]]] = {}
    for row, plane in zip(planes, (sky.planes[n] for n in needed), strict=True):
        if plane.axes not in corners:
            corners[plane.axes] = plane.corners(lat, lon)
        for index, weight in corners[plane.axes]:
            row += plane.values.take(index) * weight
    if sky.colour is None or sky.colour_weights is None:
        return planes.T @ sky.weights[needed]
    is_coloured = sky.is_coloured[needed]
    intensity = planes[is_coloured].T @ sky.weights[needed[is_coloured]]
    intensity *= sky.colour.at(lat, lon) @ sky.colour_weights.astype(np.float32)
    intensity += planes[~is_coloured].T @ sky.weights[needed[~is_coloured]]
    return intensity


def sources_near(model: Model, bounds: Circle) -> Array:
    """Return the numbers of the catalogued sources that lie within SOURCE_REACH of a circle."""
    reach = Circle(bounds.ra, bounds.dec, bounds.radius + SOURCE_REACH)
    return np.flatnonzero(reach.contains(model.sky.source_directions))
