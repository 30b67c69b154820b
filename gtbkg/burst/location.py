"""The best position under the full response, and the radii that hold the source."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array
from gtbkg.burst.photons import Photons
from gtbkg.burst.power_law import flux_shares
from gtbkg.burst.truncation import passing_shares
from gtbkg.burst.ts_field import TsField
from gtbkg.lat.frames import offset_by, unit_vectors

# Softer events than so many add nothing to a position.
_MOST_EVENTS = 3000
_RINGS, _AZIMUTHS, _SMALLEST = 60, 24, 5e-4
# A position is at the peak within this much TS.
_AT_PEAK, _MOST_MOVES = 0.15, 4


@dataclass(frozen=True, eq=False)
class Location:
    """The radii are in degrees."""

    position: Array
    r68: float
    r90: float


def locate(
    photons: Photons, exposure: Array, index: float, reach: float, keep: Callable[[Array], Array]
) -> Location:
    """From the ROI's centre. The radii hold 68% and 90% of the likelihood within `reach` degrees.

    For a few photons those are nearer right than contours of TS, which assume a Gaussian.
    """
    selection = photons.selection
    shares = flux_shares(photons.true_energy, selection.channels.span, np.array([index]))[:, 0]
    photons = photons.only(np.argsort(-photons.points.energy, kind="stable")[:_MOST_EVENTS])
    count, total = len(photons.points), max(exposure @ shares, 1e-3)
    profiles = photons.profiles(shares)
    field = TsField(
        photons.points.directions,
        profiles,
        np.arange(count),
        np.ones((1, count), np.float32),
        lambda positions: np.full((len(positions), 1), total),
    )
    position = field.climbed(unit_vectors(*selection.rois.centre)[None], 25, keep)[0]
    field = replace(field, shares=passing_shares(photons, profiles))

    edges = np.append(0, np.geomspace(_SMALLEST, max(reach, 1.0), _RINGS))
    turns = np.arange(_AZIMUTHS) + 0.618 * np.arange(_RINGS)[:, None]
    # The climb ignored the cuts, so the rings move to their own best point until it is their centre.
    for moves_left in range(_MOST_MOVES, -1, -1):
        grid = offset_by(position, (edges[1:] + edges[:-1])[:, None] / 2, 360 * turns / _AZIMUTHS)
        ts, counts = field.ts(grid.reshape(-1, 3))
        best = keep(grid.reshape(-1, 3)[None, ts.argmax()])
        if not moves_left or field.ts(best)[0][0] < ts[0] + _AT_PEAK:
            break
        position = best[0]
    # The second factor is the likelihood's width in the source's counts, which are not known.
    density = np.exp((ts - ts.max()) / 2) * np.sqrt(2 * np.pi * counts + 1)
    running = np.append(0, np.cumsum(density.reshape(_RINGS, -1).sum(axis=1) * np.diff(edges**2)))
    r68, r90 = np.interp([0.68, 0.9], running / running[-1], edges)
    return Location(position, float(r68), float(r90))
