"""Directions as J2000 unit vectors, and the frames that they are seen in. Angles are in degrees."""

import numpy as np

from gtbkg.arrays import Array

# Rows are the Galactic axes in J2000. It is astropy's rotation, whose import would double start-up.
GALACTIC = np.array(
    [
        [-0.0548755394, -0.8734371047, -0.4838349918],
        [0.4941094536, -0.4448295943, 0.7469822487],
        [-0.8676661357, -0.1980763896, 0.4559837945],
    ]
)


def unit_vectors(lon: Array | float, lat: Array | float) -> Array:
    """Unit vectors, in a last axis of 3, for longitudes and latitudes."""
    lon, lat = np.broadcast_arrays(np.radians(lon, dtype=float), np.radians(lat, dtype=float))
    across = np.cos(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)], axis=-1)


def lon_lat(vectors: Array) -> tuple[Array, Array]:
    """Longitude, from 0 to 360, and latitude."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.sqrt(x * x + y * y)))


def galactic_lon_lat(vectors: Array) -> tuple[Array, Array]:
    return lon_lat(vectors @ GALACTIC.T)


def from_galactic(lon: Array | float, lat: Array | float) -> Array:
    return unit_vectors(lon, lat) @ GALACTIC


def dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)


def normalised(vectors: Array) -> Array:
    return vectors / np.sqrt(dot(vectors, vectors))[..., None]


def separation(first: Array, second: Array) -> Array:
    """The angle between unit vectors, accurate however small."""
    apart, together = first - second, first + second
    return 2 * np.degrees(np.arctan2(np.sqrt(dot(apart, apart)), np.sqrt(dot(together, together))))


def east_north(up: Array) -> tuple[Array, Array]:
    """The unit vectors towards east and north at `up`; on a pole, those of longitude 0."""
    lon = np.arctan2(up[..., 1], up[..., 0])
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    return east, np.cross(up, east)


def offset_by(centre: Array, distance: Array, azimuth: Array) -> Array:
    """The directions at these distances from `centre`, at azimuths from north through east."""
    east, north = east_north(centre)
    distance = np.radians(distance)[..., None]
    azimuth = np.radians(azimuth)[..., None]
    sideways = np.cos(azimuth) * north + np.sin(azimuth) * east
    return np.cos(distance) * centre + np.sin(distance) * sideways


def sphere_points(count: int) -> Array:
    """Directions spread evenly over the sphere, along a Fibonacci spiral."""
    rank = np.arange(count) + 0.5
    return unit_vectors(137.50776405 * rank, np.degrees(np.arcsin(2 * rank / count - 1)))
