"""The places at which a neighbour is looked for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.estimators.neighbours.evidence import EVEN_FLARE
from gtbkg.estimators.neighbours.field_fit import FieldFit
from gtbkg.estimators.neighbours.free_source import Neighbour
from gtbkg.response.tabulated import SearchEvents
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import offset_by, separation
from gtbkg.utils.arrays import Array, ratio

# So many of the events that the fit leaves unexplained are tried, the sharpest and nearest first.
_EVENTS = 60
# A soft source has no sharp events, so these rings round the target (degrees, points) are tried too.
_RINGS = (1.5, 6), (3, 8), (4.5, 10), (6.5, 12), (9, 14), (12, 16)
# One more ring lies this far (degrees) beyond the ROI.
BEYOND_ROI = 3.0


@dataclass(frozen=True, eq=False)
class Seeds:
    """Unit vectors (seed, 3), and the source at each or None.

    `usual_flux` (cm⁻² s⁻¹) is what the background holds there. `known_ts` is the highest TS of one that was
    fitted before, and 0 for any other.
    """

    positions: Array
    sources: list[Neighbour | None]
    usual_flux: Array
    known_ts: Array

    @classmethod
    def anonymous(cls, positions: Array) -> Seeds:
        """Return seeds at unit vectors where no source is known."""
        count = len(positions)
        return cls(positions, [None] * count, np.zeros(count), np.zeros(count))

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, is_kept: Array) -> Seeds:
        sources = [one for one, kept in zip(self.sources, is_kept, strict=True) if kept]
        return Seeds(
            self.positions[is_kept], sources, self.usual_flux[is_kept], self.known_ts[is_kept]
        )

    def __add__(self, other: Seeds) -> Seeds:
        return Seeds(
            np.vstack([self.positions, other.positions]),
            self.sources + other.sources,
            np.append(self.usual_flux, other.usual_flux),
            np.append(self.known_ts, other.known_ts),
        )

    @property
    def is_known(self) -> Array:
        return self.known_ts > 0

    def flares(self, flux: Array) -> Array:
        """Return how many times its usual flux each source has with this much more.

        It is infinite for an uncatalogued one. One that has been seen is no surprise, and has 1.
        """
        # The Sun may flare to any flux.
        is_sun = [bool(one and one.track.speed) for one in self.sources]
        flares = np.where(is_sun, EVEN_FLARE, 1 + ratio(flux, self.usual_flux, np.inf))
        return np.where(self.is_known, 1, flares)


def unexplained_places(events: SearchEvents, field: FieldFit, centre: Array, roi: Circle) -> Array:
    """Return unit vectors at which an uncatalogued source may be, round the target's `centre`."""
    # Where the target has taken a neighbour's photons, its sharpest are still left.
    unexplained = field.base / field.total
    distance = separation(events.directions, centre) if field.target else 0.0
    order = np.argsort(-unexplained / events.widths / (distance + 3), kind="stable")[:_EVENTS]
    places = [events.directions[order]]
    if len(events) > _EVENTS:
        places += [_ring(centre, radius, count) for radius, count in _RINGS]
    if roi.radius < 90:
        places.append(_ring(roi.centre, roi.radius + BEYOND_ROI, 12))
    found = np.vstack(places)
    return found[events.covers(found)]


def _ring(centre: Array, radius: float, count: int) -> Array:
    return offset_by(centre, np.full(count, float(radius)), np.arange(count) * 360 / count)
