"""The best position under the full response, and the radii that hold the source."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.burst.photons import Photons
from gtbkg.burst.power_law import flux_shares
from gtbkg.burst.search import offsets_from
from gtbkg.burst.ts_field import TsField
from gtbkg.estimate.source_response import exposure_nearby
from gtbkg.lat.cuts import Range
from gtbkg.lat.frames import offset_by, unit_vectors
from gtbkg.model.table import Axis, Table

# Softer events than so many add nothing to a position.
_MOST_EVENTS = 3000
_RINGS, _AZIMUTHS, _SMALLEST = 60, 24, 5e-4
# Degrees east and north of the ROI's centre at which the exposure is known.
_GRID = Axis(-3.75, 1.5, 6)


@dataclass(frozen=True, eq=False)
class Location:
    """The radii are in degrees."""

    position: Array
    r68: float
    r90: float


def locate(
    photons: Photons, index: float, reach: float, keep: Callable[[Array], Array]
) -> Location:
    """From the ROI's centre. The radii hold 68% and 90% of the likelihood within `reach` degrees.

    For a few photons those are nearer right than contours of TS, which assume a Gaussian.
    """
    selection = photons.selection
    shares = flux_shares(photons.true_energy, selection.channels.span, np.array([index]))[:, 0]
    band = selection.observation.cuts.energy
    if len(photons.points) > _MOST_EVENTS:
        photons = photons.only(np.argsort(-photons.points.energy, kind="stable")[:_MOST_EVENTS])
        band = Range(float(photons.points.energy[-1]), band.high)
    count = len(photons.points)
    field = TsField(
        photons.points.directions,
        photons.profiles(shares),
        np.arange(count),
        np.ones((1, count), np.float32),
        _exposure(photons, shares, band),
    )
    position = field.climbed(
        unit_vectors(*selection.rois.centre)[None], 25, keep, heeds_exposure=True
    )[0]

    edges = np.append(0, np.geomspace(_SMALLEST, max(reach, 1.0), _RINGS))
    turns = np.arange(_AZIMUTHS) + 0.618 * np.arange(_RINGS)[:, None]
    grid = offset_by(position, (edges[1:] + edges[:-1])[:, None] / 2, 360 * turns / _AZIMUTHS)
    ts, counts = field.ts(grid.reshape(-1, 3))
    # The second factor is the likelihood's width in the source's counts, which are not known.
    density = np.exp((ts - ts.max()) / 2) * np.sqrt(2 * np.pi * counts + 1)
    running = np.append(0, np.cumsum(density.reshape(_RINGS, -1).sum(axis=1) * np.diff(edges**2)))
    r68, r90 = np.interp([0.68, 0.9], running / running[-1], edges)
    return Location(position, float(r68), float(r90))


def _exposure(photons: Photons, shares: Array, band: Range) -> Callable[[Array], Array]:
    """Against position. Beside a cut, the events that are left lie to one side of their source."""
    selection, centre = photons.selection, unit_vectors(*photons.selection.rois.centre)
    east, north = np.meshgrid(_GRID.nodes, _GRID.nodes, indexing="ij")
    nodes = offset_by(centre, np.hypot(east, north), np.degrees(np.arctan2(east, north)))
    counts = exposure_nearby(selection, photons.irfs, shares, band, nodes.reshape(-1, 3))
    logarithm = np.log(np.maximum(counts, 1e-3 * counts.max()) + 1e-3)
    table = Table((_GRID, _GRID), (logarithm - logarithm.max()).reshape(*east.shape, 1))
    return lambda positions: np.exp(table.at(*offsets_from(centre, positions)) + logarithm.max())
