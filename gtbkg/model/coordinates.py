"""The coordinates that the model's tables use, and their standard axes.

Each follows from a direction's components by arithmetic alone, which keeps the estimator's inner
loop free of trigonometry. The same functions serve arrays and, compiled, single numbers.
"""

import numpy as np

from gtbkg.lat.pointing import USUAL_RADIUS
from gtbkg.model.table import Axis, Table
from gtbkg.utils.arrays import Array

# The nodes above 0.2 are the CALDB's own.
COS_THETA = Axis.of_cells(0, 1, 40)
TAN_PHI = Axis(0, 1 / 8, 9)
# On both axes of the Earth frame's stereographic plane; 1.44 is a zenith angle of 110°.
EARTH_PLANE = Axis.of_cells(-1.44, 1.44, 24)
MCILWAIN_L = Axis.of_cells(0.975, 1.775, 20)
COS_ZENITH = Axis.of_cells(-1, 0.5, 120)
LIMB_COS_THETA = Axis(0.1, 0.06, 16)
GALACTIC_B = Axis(-90, 1, 181)
GALACTIC_L = Axis(0, 1, 360, periodic=True)

# The zenith angle, in degrees, at which the Earth's limb is brightest from the usual orbit.
LIMB_ZENITH = 112.5
_LIMB_RADIUS = USUAL_RADIUS * np.sin(np.radians(LIMB_ZENITH))
# Single precision, or the compiled loops would work in double.
_LIMB_COS = np.float32(np.cos(np.radians(LIMB_ZENITH)))
_ONE, _SMALL, _TINY = np.float32(1), np.float32(1e-6), np.float32(1e-12)

# What a table can depend on: one of the pairs that `frame_coordinates` gives, or McIlwain L.
LAT_FRAME, EARTH_FRAME, LIMB_FRAME, ORBIT_FRAME = range(4)


def frame_coordinates(
    x: Array,
    y: Array,
    z: Array,
    east: Array,
    north: Array,
    up: Array,
    cos_rocking: Array,
    lift: Array,
) -> tuple[tuple[Array, Array], ...]:
    """Return a direction's pair of coordinates in LAT_FRAME, EARTH_FRAME and LIMB_FRAME.

    The first six arguments are its cosines to the LAT's and the Earth's axes, and `lift` is
    `limb_lift` at that time. The pairs are (cos θ, `tan_phi`), `earth_plane`, and (cos ζ - lift,
    `limb_cos_theta`).
    """
    limb = up - lift, limb_cos_theta(z, up, cos_rocking)
    return (z, tan_phi(x, y)), earth_plane(east, north, up), limb


def limb_lift(radius: Array) -> Array:
    """Return cos ζ of the Earth's limb from an orbit of this radius (m), less that of LIMB_ZENITH."""
    return (-np.sqrt(1 - (_LIMB_RADIUS / radius) ** 2) - _LIMB_COS).astype(np.float32)


def tan_phi(x: Array, y: Array) -> Array:
    """Return the tangent of the LAT azimuth folded into 0-45°: 0 towards a side, 1 towards a corner.

    `x` and `y` are a direction's cosines to the LAT's x and y axes.
    """
    x, y = np.abs(x), np.abs(y)
    return np.minimum(x, y) / np.maximum(np.maximum(x, y), _TINY)


def earth_plane(east: Array, north: Array, up: Array) -> tuple[Array, Array]:
    """Return tan(ζ/2) × (sin ψ, cos ψ), for zenith angle ζ and Earth azimuth ψ.

    That is the stereographic projection of a direction with these cosines to east, north and the
    zenith.
    """
    scale = _ONE / np.maximum(_ONE + up, _SMALL)
    return east * scale, north * scale


def earth_direction(x: Array, y: Array) -> tuple[Array, Array, Array]:
    """Return the cosines to east, north and the zenith: the inverse of `earth_plane`."""
    scale = 2 / (1 + x * x + y * y)
    return x * scale, y * scale, scale - 1


def limb_cos_theta(cos_theta: Array, cos_zenith: Array, cos_rocking: Array) -> Array:
    """Return cos θ of the point on the limb below a direction; for one on the Earth, its own.

    A limb photon measured higher up really came from there, and met the LAT's area and PSF there.
    """
    lowered = np.minimum(cos_zenith, _LIMB_COS)
    wide = np.maximum(_ONE - lowered * lowered, _SMALL)
    widening = np.sqrt(wide / np.maximum(_ONE - cos_zenith * cos_zenith, _SMALL))
    return lowered * cos_rocking + widening * (cos_theta - cos_zenith * cos_rocking)


def instrument_integral(table: Table) -> Array:
    """Return a (cos θ, tan φ) table's integral over the forward hemisphere (sr), in each energy bin."""
    fine_cos = Axis.of_cells(0, 1, 200).nodes
    phi = np.radians(Axis.of_cells(0, 45, 15).nodes)
    grids = np.meshgrid(fine_cos, np.tan(phi), indexing="ij")
    samples = table.at(*(grid.ravel() for grid in grids))
    return 2 * np.pi * samples.mean(axis=0, dtype=float)


def sky_cell_areas(b: Axis = GALACTIC_B, lon: Axis = GALACTIC_L) -> Array:
    """Return the solid angle (sr) round each node of a Galactic grid, with shape (b, 1)."""
    edges = np.radians(np.clip(np.append(b.nodes, b.nodes[-1] + b.step) - b.step / 2, -90, 90))
    return (np.diff(np.sin(edges)) * np.radians(lon.step))[:, None]
