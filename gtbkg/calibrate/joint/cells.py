"""The cells in which events and livetime are counted.

A "frame" is the coordinate or pair of coordinates that a table depends on, such as (cos θ, tan φ). An
event is reduced to its cell in each frame, and those numbers are packed into 8 bytes.
"""

import math

import numpy as np

from gtbkg.lat.events import EventTable
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.coordinates import (
    COS_THETA,
    COS_ZENITH,
    EARTH_FRAME,
    EARTH_PLANE,
    GALACTIC_B,
    GALACTIC_L,
    LAT_FRAME,
    LIMB_FRAME,
    MCILWAIN_L,
    ORBIT_FRAME,
    earth_direction,
    frame_coordinates,
    limb_lift,
)
from gtbkg.model.table import Axis
from gtbkg.sky.frames import GALACTIC, dot
from gtbkg.utils.arrays import Array, chunks

PHI_CELLS = Axis.of_cells(0, 1, 4)
LIVE_CELLS = Axis.of_cells(0.5, 1, 256)
# Live fractions are counted from this usual one.
USUAL_LIVE = 0.9
LIVE_FRAME, SKY_FRAME = ORBIT_FRAME + 1, ORBIT_FRAME + 2
CELL_AXES = {
    LAT_FRAME: (COS_THETA, PHI_CELLS),
    EARTH_FRAME: (EARTH_PLANE, EARTH_PLANE),
    LIMB_FRAME: (COS_ZENITH, COS_THETA),
    ORBIT_FRAME: (MCILWAIN_L,),
    LIVE_FRAME: (LIVE_CELLS,),
    SKY_FRAME: (GALACTIC_B, GALACTIC_L),
}
CELL_COUNTS = np.array([math.prod(axis.size for axis in axes) for axes in CELL_AXES.values()])
# Each frame's bits in a packed event. The sky's are highest, so that sorted events follow it.
_BITS = np.ceil(np.log2(CELL_COUNTS)).astype(np.uint64)
SHIFTS, MASKS = np.cumsum(_BITS) - _BITS, 2**_BITS - 1
# The eastward and upward parts of each Earth cell's direction.
EAST, _, UP = earth_direction(*np.meshgrid(EARTH_PLANE.nodes, EARTH_PLANE.nodes, indexing="ij"))
# np.radians is several times slower than a product.
_RADIAN = np.float32(np.pi / 180)
_EVENTS_AT_ONCE = 32_000


def packed_events(events: EventTable, spacecraft: Spacecraft) -> Array:
    """Return a uint64 for each event, whose bit fields (SHIFTS, MASKS) are its cell in each frame."""
    if not len(events):
        return np.zeros(0, np.uint64)
    start, middle = spacecraft.pointing, spacecraft.at((spacecraft.start + spacecraft.stop) / 2)
    # L is taken at the event's own time: it can cross half a cell within one row.
    slope = (middle.mcilwain_l - start.mcilwain_l) / (middle.time - start.time)
    cos_rocking, lift = (
        dot(middle.z_axis, middle.zenith).astype(np.float32),
        limb_lift(middle.radius),
    )
    live = LIVE_CELLS.nearest(spacecraft.live_fraction) << int(SHIFTS[LIVE_FRAME])
    packed = np.empty(len(events), np.int64)
    for block in chunks(len(events), _EVENTS_AT_ONCE):
        part = events[block]
        row = spacecraft.row_at(part.time)
        x, y, z = _cartesian(part.phi, part.theta)
        north, east, up = _cartesian(part.azimuth, part.zenith)
        galactic = GALACTIC.astype(np.float32) @ np.array(_cartesian(part.ra, 90 - part.dec))
        coordinates = dict(
            enumerate(frame_coordinates(x, y, z, east, north, up, cos_rocking[row], lift[row]))
        )
        packed[block] = live[row]
        for frame, values in (
            *coordinates.items(),
            (ORBIT_FRAME, (start.mcilwain_l[row] + slope[row] * (part.time - start.time[row]),)),
            (SKY_FRAME, _latitude_longitude(*galactic)),
        ):
            packed[block] |= _frame_cell(frame, values) << int(SHIFTS[frame])
    return packed.view(np.uint64)


def _frame_cell(frame: int, coordinates: tuple[Array, ...]) -> Array:
    """Return the flat index of the cell in `frame` that holds each point, given its coordinates there."""
    axes = CELL_AXES[frame]
    cell = axes[0].nearest(coordinates[0])
    return cell * axes[1].size + axes[1].nearest(coordinates[1]) if len(axes) == 2 else cell


def _latitude_longitude(x: Array, y: Array, z: Array) -> tuple[Array, Array]:
    return np.arcsin(np.clip(z, -1, 1)) / _RADIAN, np.arctan2(y, x) / _RADIAN


def _cartesian(azimuth: Array, polar: Array) -> tuple[Array, Array, Array]:
    azimuth, polar = azimuth * _RADIAN, polar * _RADIAN
    across = np.sin(polar)
    return across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)
