"""The response to a point source as a smooth and quick function of its position.

A minimiser that takes derivatives needs both. All but the PSF changes slowly with position, so it is
worked out at the nodes of a lattice about the ROI's centre, and interpolated between the four nearest.
The PSF is taken at the position itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from gtbkg.background.photons import Photons
from gtbkg.dataset.dataset import Dataset
from gtbkg.lat.gti import Gti
from gtbkg.model.radial_profiles import SEPARATION_GRID
from gtbkg.response.event_response import EventResponse
from gtbkg.response.exact import PointResponse
from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.sky.frames import dot, east_north, normalised, offset_by, unit_vectors
from gtbkg.sources.track import FixedPosition, Track
from gtbkg.utils.arrays import Array

# Degrees between nodes.
_STEP = 0.25
# So many nodes and positions are remembered.
_REMEMBERED = 24
# The PSF's spline has a knot every 8% of the angle.
_KNOTS = SEPARATION_GRID[::16]

Value = TypeVar("Value")


class PositionLattice:
    """The responses of some `photons`, real or simulated, in the field of a dataset."""

    def __init__(self, data: Dataset, photons: Photons) -> None:
        self.data, self.photons = data, photons
        self._histories: dict[Track, ExposureHistory] = {}
        self._nodes: dict[Track, _Node] = {}
        self._responses: dict[Track, PointResponse] = {}

    def __reduce__(self) -> tuple[type, tuple[Dataset, Photons]]:
        return PositionLattice, (self.data, self.photons)

    def with_photons(self, photons: Photons) -> PositionLattice:
        """Return the lattice for other events in the same field. The exposures are shared."""
        other = PositionLattice(self.data, photons)
        other._histories, other._psf_splines = self._histories, self._psf_splines
        return other

    def response(self, track: Track) -> PointResponse:
        """Return the response to a point source on this track."""
        return _remembered(self._responses, track, self._response)

    def _response(self, track: Track) -> PointResponse:
        data, corners = self.data, self._corners(track)
        nodes = [(_remembered(self._nodes, t, self._node), share) for t, share in corners]
        source = track.at(self.photons.points.time)
        at_events = _BetweenNodes(
            self.photons, data.irfs, data.power_laws.bins, source, nodes, self._psf_splines
        )
        histories = [_remembered(self._histories, t, self._history) for t, _ in corners]
        history = ExposureHistory(
            histories[0].times,
            _blend(
                [(h.cumulative, share) for h, (_, share) in zip(histories, corners, strict=True)]
            ),
            Gti.of_all([h.in_view for h in histories]),
        )
        return PointResponse(track, at_events, history, data.power_laws, data.trigtime)

    def _corners(self, track: Track) -> list[tuple[Track, float]]:
        """The nodes round a position in the azimuthal equidistant projection, and their shares."""
        if not isinstance(track, FixedPosition):
            return [(track, 1.0)]
        centre = unit_vectors(*self.data.selection.rois.centre)
        direction = unit_vectors(track.ra, track.dec)
        east, north = (axis @ direction for axis in east_north(centre))
        distance = np.degrees(np.arctan2(np.hypot(east, north), centre @ direction))
        azimuth = np.arctan2(east, north)
        place = np.round(distance / _STEP * np.array([np.sin(azimuth), np.cos(azimuth)]), 9)
        nodes = np.floor(place) + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        shares = np.prod(1 - np.abs(nodes - place), axis=1)
        x, y = nodes.T
        vectors = offset_by(centre, _STEP * np.hypot(x, y), np.degrees(np.arctan2(x, y)))
        return [
            (FixedPosition.towards(vector), float(share))
            for vector, share in zip(vectors, shares, strict=True)
            if share > 0
        ]

    def _history(self, track: Track) -> ExposureHistory:
        return ExposureHistory.of(self.data.selection, self.data.irfs, track)

    def _node(self, track: Track) -> _Node:
        source = track.at(self.photons.points.time)
        return _Node(self.photons, self.data.irfs, self.data.power_laws.bins, source)

    @cached_property
    def _psf_splines(self) -> list[Callable[[Array], Array]]:
        """For each event type, from ln(1 - cos separation) to the PSF: (event, cos θ, energy node).

        A straight line between a table's points would leave kinks, which spoil a Hessian.
        """
        from scipy.interpolate import CubicSpline

        tables = (part.psf.density(_KNOTS).transpose(2, 0, 1) for part in self.data.irfs.types)
        return [CubicSpline(np.log(_KNOTS), table) for table in tables]


@dataclass(frozen=True, eq=False)
class _Node(EventResponse):
    @cached_property
    def factors(self) -> list[tuple[int, Array, Array, Array]]:
        """For each block of events: its type, its rows, s / b without the PSF, and the cos θ weights."""
        return [
            (number, rows, *self._all_but_psf(number, rows))
            for number in range(len(self.irfs.types))
            for rows in self._rows(number)
        ]


@dataclass(frozen=True, eq=False)
class _BetweenNodes(EventResponse):
    nodes: list[tuple[_Node, float]]
    psf_splines: list[Callable[[Array], Array]]

    def signal_to_background(self) -> Array:
        directions = normalised(_blend([(n.corrected_directions, s) for n, s in self.nodes]))
        chords = directions - self.source
        log_separation = np.log(np.clip(dot(chords, chords) / 2, _KNOTS[0], _KNOTS[-1]))
        found = np.zeros((len(self.photons), len(self.true_energy)))
        for block, (number, rows, *_) in enumerate(self.nodes[0][0].factors):
            weights = _blend([(node.factors[block][2], share) for node, share in self.nodes])
            by_angle = _blend([(node.factors[block][3], share) for node, share in self.nodes])
            at_nodes = np.maximum(self.psf_splines[number](log_separation[rows]), 0)
            by_energy = self._psf_energy_weights(self.irfs.types[number])
            found[rows] += weights * (np.einsum("nc,nce->ne", by_angle, at_nodes) @ by_energy.T)
        return found


def _blend(parts: list[tuple[Array, float]]) -> Array:
    if len(parts) == 1:
        return parts[0][0]
    return sum((values * share for values, share in parts[1:]), parts[0][0] * parts[0][1])


def _remembered(known: dict[Track, Value], track: Track, work: Callable[[Track], Value]) -> Value:
    known[track] = value = known.pop(track) if track in known else work(track)
    if len(known) > _REMEMBERED:
        del known[next(iter(known))]
    return value
