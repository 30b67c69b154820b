"""The cells in which events and livetime are counted. An event is its cells, packed into 8 bytes."""

import math

import numpy as np

from gtbkg.arrays import Array
from gtbkg.lat.events import EventTable
from gtbkg.lat.frames import GALACTIC, dot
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


def packed_events(events: EventTable, spacecraft: Spacecraft) -> Array:
    if not len(events):
        return np.zeros(0, np.uint64)
    row, start = spacecraft.row_at(events.time), spacecraft.pointing
    middle = spacecraft.at((spacecraft.start + spacecraft.stop) / 2)
    # L is taken at the event's own time: it can cross half a cell within one row.
    slope = (middle.mcilwain_l - start.mcilwain_l) / (middle.time - start.time)
    x, y, z = _cartesian(events.phi, events.theta)
    north, east, up = _cartesian(events.azimuth, events.zenith)
    cos_rocking = dot(middle.z_axis, middle.zenith).astype(np.float32)[row]
    galactic = GALACTIC.astype(np.float32) @ np.array(_cartesian(events.ra, 90 - events.dec))
    latitude = np.degrees(np.arcsin(np.clip(galactic[2], -1, 1)))
    coordinates = (
        *frame_coordinates(x, y, z, east, north, up, cos_rocking, limb_lift(middle.radius)[row]),
        (start.mcilwain_l[row] + slope[row] * (events.time - start.time[row]),),
        (spacecraft.live_fraction[row],),
        (latitude, np.degrees(np.arctan2(galactic[1], galactic[0]))),
    )
    packed = np.zeros(len(events), np.int64)
    for axes, values, shift in zip(CELL_AXES.values(), coordinates, SHIFTS, strict=True):
        cell = axes[0].nearest(values[0])
        if len(axes) == 2:
            cell = cell * axes[1].size + axes[1].nearest(values[-1])
        packed |= cell << int(shift)
    return packed.view(np.uint64)


def _cartesian(azimuth: Array, polar: Array) -> tuple[Array, Array, Array]:
    azimuth, polar = np.radians(azimuth), np.radians(polar)
    across = np.sin(polar)
    return across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)
