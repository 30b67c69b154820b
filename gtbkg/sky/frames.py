"""Directions as J2000 unit vectors, and the frames that they are seen in. Angles are in degrees."""

import numpy as np

from gtbkg.utils.arrays import Array

# Rows are the Galactic axes in J2000. It is astropy's rotation, whose import would double start-up.
GALACTIC = np.array(
    [
        [-0.0548755394, -0.8734371047, -0.4838349918],
        [0.4941094536, -0.4448295943, 0.7469822487],
        [-0.8676661357, -0.1980763896, 0.4559837945],
    ]
)


def unit_vectors(lon: Array | float, lat: Array | float) -> Array:
    """Return the unit vectors of longitudes and latitudes in degrees, with shape (..., 3)."""
    lon, lat = np.radians(lon, dtype=float), np.radians(lat, dtype=float)
    across = np.cos(lat)
    return _vectors(across * np.cos(lon), across * np.sin(lon), np.sin(lat))


def _vectors(x: Array, y: Array, z: Array | float) -> Array:
    """np.stack takes several times as long, which shows in a loop of small estimates."""
    vectors = np.empty((*np.shape(x), 3))
    vectors[..., 0], vectors[..., 1], vectors[..., 2] = x, y, z
    return vectors


def lon_lat(vectors: Array) -> tuple[Array, Array]:
    """Return the longitudes (0 to 360) and latitudes in degrees of vectors of shape (..., 3)."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.sqrt(x * x + y * y)))


def galactic_lon_lat(vectors: Array) -> tuple[Array, Array]:
    """Return l and b in degrees of J2000 vectors of shape (..., 3)."""
    return lon_lat(vectors @ GALACTIC.T)


def from_galactic(lon: Array | float, lat: Array | float) -> Array:
    """Return the J2000 unit vectors of l and b in degrees, with shape (..., 3)."""
    return unit_vectors(lon, lat) @ GALACTIC


def dot(first: Array, second: Array) -> Array:
    """Return the scalar products of vectors along their last axis; the other axes broadcast."""
    return np.einsum("...i,...i->...", first, second)


def normalised(vectors: Array) -> Array:
    """Return vectors of shape (..., 3) scaled to unit length."""
    return vectors / np.sqrt(dot(vectors, vectors))[..., None]


def separation(first: Array, second: Array) -> Array:
    """Return the angle in degrees between unit vectors of shape (..., 3), which broadcast.

    It is 2 atan2(|a - b|, |a + b|), which unlike the arccosine is accurate at small angles.
    """
    apart, together = first - second, first + second
    return 2 * np.degrees(np.arctan2(np.sqrt(dot(apart, apart)), np.sqrt(dot(together, together))))


def east_north(up: Array) -> tuple[Array, Array]:
    """Return the unit vectors towards east and north at the directions `up`, of shape (..., 3).

    On a pole they are those of longitude 0.
    """
    lon = np.arctan2(up[..., 1], up[..., 0])
    cos, sin = np.cos(lon), np.sin(lon)
    north = _vectors(-up[..., 2] * cos, -up[..., 2] * sin, up[..., 0] * cos + up[..., 1] * sin)
    return _vectors(-sin, cos, 0.0), north


def frame_at(up: Array) -> Array:
    """Return the local frame at each direction, with shape (..., 3, 3): rows `up`, east and north."""
    return np.stack([up, *east_north(up)], axis=-2)


def offsets(distance: Array, azimuth: Array) -> Array:
    """Return unit vectors at these distances and azimuths (degrees) from the centre of a local frame.

    The shape is (..., 3). `offsets(...) @ frame_at(centre)` gives the directions of `offset_by`.
    """
    distance, azimuth = np.broadcast_arrays(np.radians(distance), np.radians(azimuth))
    across = np.sin(distance)
    return _vectors(np.cos(distance), across * np.sin(azimuth), across * np.cos(azimuth))


def offset_by(centre: Array, distance: Array, azimuth: Array) -> Array:
    """Return the unit vectors at `distance` from `centre`, at `azimuth` from north through east.

    Both angles are in degrees, and the result has shape (..., 3).
    """
    east, north = east_north(centre)
    distance = np.radians(distance)[..., None]
    azimuth = np.radians(azimuth)[..., None]
    sideways = np.cos(azimuth) * north + np.sin(azimuth) * east
    return np.cos(distance) * centre + np.sin(distance) * sideways


def sphere_points(count: int) -> Array:
    """Return unit vectors of shape (count, 3), spread evenly along a Fibonacci spiral."""
    rank = np.arange(count) + 0.5
    return unit_vectors(137.50776405 * rank, np.degrees(np.arcsin(2 * rank / count - 1)))


def arc_offsets(centre: Array, positions: Array) -> tuple[Array, Array]:
    """Return the degrees east and north of unit vectors, in the ARC projection about `centre`."""
    east, north = (positions @ axis for axis in east_north(centre))
    sine = np.hypot(east, north) + 1e-30
    scale = np.degrees(np.arctan2(sine, positions @ centre)) / sine
    return east * scale, north * scale
