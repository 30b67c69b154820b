"""One FT1 reduced to the histograms that the paper's steps divide."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.samples import EventSample
from gtbkg.lat.events import EventTable
from gtbkg.lat.gti import Gti
from gtbkg.lat.pointing import Pointing
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.coordinates import EARTH_PLANE, MCILWAIN_L
from gtbkg.model.table import Axis
from gtbkg.sky.frames import GALACTIC, dot
from gtbkg.utils.arrays import Array, expand

THETA = Axis.of_cells(0, 90, 90)
FOLDED_PHI = Axis.of_cells(0, 45, 5)
# Degrees: the field of view's edge, and the part of it that survey-mode rocking never cuts.
EDGE_THETA, INNER_THETA = 80, 50
_STEP = 5.0
_HIGH_LATITUDE = 70.0
# The paper's 50°, with room for the jitter about that commanded angle.
_MAX_ROCKING = 50.5


@dataclass(frozen=True, eq=False)
class TimeSlices:
    """The good time in steps of at most 5 s: their MET limits, livetime (s) and mid-point attitude."""

    start: Array
    stop: Array
    livetime: Array
    pointing: Pointing

    @classmethod
    def of(cls, spacecraft: Spacecraft, gti: Gti) -> TimeSlices:
        """Return the slices of the FT2 rows that have livetime within `gti`."""
        row, part = expand(np.ceil((spacecraft.stop - spacecraft.start) / _STEP - 1e-6).astype(int))
        start = spacecraft.start[row] + _STEP * part
        stop = np.minimum(start + _STEP, spacecraft.stop[row])
        livetime = (gti.elapsed(stop) - gti.elapsed(start)) * spacecraft.live_fraction[row]
        start, stop, livetime = (values[livetime > 0] for values in (start, stop, livetime))
        return cls(start, stop, livetime, spacecraft.at((start + stop) / 2))

    @property
    def is_isotropic(self) -> Array:
        """Whether each slice is in the paper's isotropic data set, with the boresight at |b| > 70°."""
        return np.abs(self.pointing.z_axis @ GALACTIC[2]) > np.sin(np.radians(_HIGH_LATITUDE))

    @property
    def is_upright(self) -> Array:
        """Whether each slice's rocking angle is small enough for measuring R(L)."""
        return self.pointing.rocking <= _MAX_ROCKING

    def isotropic_time(self, gti: Gti) -> Gti:
        """Return the part of `gti` that is in the isotropic data set."""
        return gti & Gti.union(self.start[self.is_isotropic], self.stop[self.is_isotropic])


def reduce_for_paper(sample: EventSample, spacecraft: Spacecraft, gti: Gti) -> dict[str, Array]:
    """Return the histograms of one FT1 that the paper's steps need, by name.

    With the energy bin as their first axis, the isotropic data set gives `away` (folded φ, θ) and
    `towards` (θ) for events that face away from the Earth and towards it, `inner` (L) for θ < 50°,
    and `earth` (east, north). `sky` (sky cell) holds all the events.

    `inner_time` is the livetime of `inner` at each L, and `observed` has shape (observations, energy
    bin).
    """
    slices = TimeSlices.of(spacecraft, gti)
    bins = len(sample.edges) - 1
    shapes = {
        "away": (FOLDED_PHI.size, THETA.size),
        "towards": (THETA.size,),
        "inner": (MCILWAIN_L.size,),
        "earth": (EARTH_PLANE.size, EARTH_PLANE.size),
        "sky": (sky_cells.SIZE,),
    }
    found = {name: np.zeros((bins, *shape), np.int32) for name, shape in shapes.items()}
    found["observed"] = np.zeros((len(sample.observations), bins), int)
    is_isotropic, is_upright = slices.is_isotropic, slices.is_upright

    def add(name: str, chosen: Array, *cells: Array) -> None:
        flat = np.ravel_multi_index([cell[chosen] for cell in cells], found[name].shape)
        found[name] += (
            np.bincount(flat, minlength=found[name].size)
            .reshape(found[name].shape)
            .astype(np.int32)
        )

    for events, energy_bin in sample.events(gti):
        # Masks bear on the sky and the drift; the other steps have no exposure to mask with them.
        kept = sample.masks.keeps(events)
        add("sky", kept, energy_bin, sky_cells.GalacticCells().locate(events.directions))
        found["observed"] += sample.count_observations(events.time[kept], energy_bin[kept])

        step = np.maximum(np.searchsorted(slices.start, events.time, "right") - 1, 0)
        chosen = is_isotropic[step] & (events.theta < 90)
        events, energy_bin, step = events[chosen], energy_bin[chosen], step[chosen]
        pointing = slices.pointing[step]
        theta = THETA.nearest(events.theta)
        away = _faces_away(events, pointing, sample.cuts.zenith.high)
        add("away", away, energy_bin, FOLDED_PHI.nearest(45 - np.abs(events.phi % 90 - 45)), theta)
        add("towards", ~away, energy_bin, theta)
        add(
            "inner",
            is_upright[step] & (events.theta < INNER_THETA),
            energy_bin,
            MCILWAIN_L.nearest(pointing.mcilwain_l),
        )
        radius = np.tan(np.radians(events.zenith) / 2)
        azimuth = np.radians(events.azimuth)
        cells = (EARTH_PLANE.nearest(radius * turn(azimuth)) for turn in (np.sin, np.cos))
        add("earth", theta >= 0, energy_bin, *cells)

    counted = is_isotropic & is_upright
    l_cell = MCILWAIN_L.nearest(slices.pointing.mcilwain_l[counted])
    return found | {"inner_time": np.bincount(l_cell, slices.livetime[counted], MCILWAIN_L.size)}


def _faces_away(events: EventTable, pointing: Pointing, zmax: float) -> Array:
    """Whether the event would pass the zenith cut even at the edge of the field of view."""
    x, y, z = dot(pointing.axes()[:3], pointing.zenith)
    phi, edge = np.radians(events.phi), np.radians(EDGE_THETA)
    return np.cos(edge) * z + np.sin(edge) * (np.cos(phi) * x + np.sin(phi) * y) > np.cos(
        np.radians(zmax)
    )
