"""Each event as the cells that it falls in, packed into eight bytes."""

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate.joint.cells import EARTH_BITS, LIVE_CELLS, PHI_CELLS, RECORD
from gtbkg.lat.events import Events
from gtbkg.lat.frames import GALACTIC, dot
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.coordinates import (
    COS_THETA,
    COS_ZENITH,
    EARTH_PLANE,
    GALACTIC_B,
    GALACTIC_L,
    MCILWAIN_L,
    limb_cos_theta,
    tan_phi,
)


def packed_events(events: Events, spacecraft: Spacecraft) -> Array:
    theta, phi, zenith, azimuth, ra, dec = (
        np.radians(getattr(events, name))
        for name in ("theta", "phi", "zenith", "azimuth", "ra", "dec")
    )
    record = np.empty(len(events), RECORD)
    row = spacecraft.row_at(events.time)
    middle = (
        spacecraft.at((spacecraft.start + spacecraft.stop) / 2)
        if len(events)
        else spacecraft.pointing
    )
    # L is taken at the event's own time: it can cross half a cell within one row.
    slope = (
        2
        * (middle.mcilwain_l - spacecraft.pointing.mcilwain_l)
        / (spacecraft.stop - spacecraft.start)
    )
    mcilwain_l = spacecraft.pointing.mcilwain_l[row] + slope[row] * (
        events.time - spacecraft.start[row]
    )
    record["l"] = MCILWAIN_L.nearest(mcilwain_l)
    record["live"] = LIVE_CELLS.nearest(spacecraft.live_fraction)[row]
    folded = PHI_CELLS.nearest(tan_phi(np.cos(phi), np.sin(phi)))
    record["lat"] = COS_THETA.nearest(np.cos(theta)) * PHI_CELLS.size + folded
    record["zenith"] = COS_ZENITH.nearest(np.cos(zenith))
    radius = np.minimum(np.abs(np.tan(zenith / 2)), 1e3)
    east, north = (EARTH_PLANE.nearest(radius * turn(azimuth)) for turn in (np.sin, np.cos))
    cos_rocking = dot(middle.z_axis, middle.zenith).astype(np.float32)[row]
    below = COS_THETA.nearest(limb_cos_theta(np.cos(theta), np.cos(zenith), cos_rocking))
    record["earth"] = east * EARTH_PLANE.size + north + (below << EARTH_BITS)
    across = np.cos(dec)
    x, y, z = GALACTIC.astype(np.float32) @ np.array(
        [across * np.cos(ra), across * np.sin(ra), np.sin(dec)]
    )
    lat = np.degrees(np.arcsin(np.clip(z, -1, 1)))
    lon = np.degrees(np.arctan2(y, x))
    record["sky"] = GALACTIC_B.nearest(lat) * GALACTIC_L.size + GALACTIC_L.nearest(lon)
    return record.view(np.uint64)
