"""The response to a point source as a smooth and quick function of its position.

A minimiser that takes derivatives needs both. All but the PSF changes slowly with position, so it is
worked out at the nodes of a lattice about the ROI's centre, and interpolated between the four nearest.
The PSF is taken at the position itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gtbkg.background.photons import Photons
from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.model.radial_profiles import SEPARATION_GRID
from gtbkg.response.event_response import EventResponse
from gtbkg.response.exact import ExactResponse
from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.selection.selection import Selection
from gtbkg.sky.frames import arc_offsets, dot, normalised, offset_by, unit_vectors
from gtbkg.sources.track import FixedPosition, Track
from gtbkg.utils.arrays import Array
from gtbkg.utils.memo import recalled

# Degrees between nodes.
_STEP = 0.25
# The PSF's spline has a knot every 8% of the angle.
_KNOTS = SEPARATION_GRID[::16]


class PositionLattice:
    """The responses of some `photons`, real or simulated, on the bins `true_energy` (MeV).

    `histories` are the exposures at the nodes, which other events of the same selection may share.
    """

    def __init__(
        self,
        selection: Selection,
        irfs: Irfs,
        true_energy: Bins,
        photons: Photons,
        histories: dict[Track, ExposureHistory],
    ) -> None:
        self._selection = selection
        self._irfs = irfs
        self._true_energy = true_energy
        self._photons = photons
        self._histories = histories
        self._nodes: dict[Track, _Node] = {}

    def response(self, track: Track) -> ExactResponse:
        """Return the response to a point source on this track."""
        corners = self._corners(track)
        nodes = [(recalled(self._nodes, node, self._node), share) for node, share in corners]
        at_events = _BetweenNodes(*self._at_events(track), nodes, self._psf_splines)
        work = partial(ExposureHistory.of, self._selection, self._irfs)
        histories = [(recalled(self._histories, node, work), share) for node, share in corners]
        history = ExposureHistory(
            histories[0][0].times,
            _blend([(one.cumulative, share) for one, share in histories]),
            Gti.of_all([one.in_view for one, _ in histories]),
        )
        return ExactResponse(track, at_events, history, self._selection.trigtime or 0.0)

    def _corners(self, track: Track) -> list[tuple[Track, float]]:
        """The nodes round a position in the azimuthal equidistant projection, and their shares."""
        if not isinstance(track, FixedPosition):
            return [(track, 1.0)]
        centre = unit_vectors(*self._selection.rois.centre)
        place = np.round(np.array(arc_offsets(centre, track.direction)) / _STEP, 9)
        nodes = np.floor(place) + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        shares = np.prod(1 - np.abs(nodes - place), axis=1)
        x, y = nodes.T
        vectors = offset_by(centre, _STEP * np.hypot(x, y), np.degrees(np.arctan2(x, y)))
        return [
            (FixedPosition.towards(vector), float(share))
            for vector, share in zip(vectors, shares, strict=True)
            if share > 0
        ]

    def _node(self, track: Track) -> _Node:
        return _Node(*self._at_events(track))

    def _at_events(self, track: Track) -> tuple[Photons, Irfs, Bins, Array]:
        return self._photons, self._irfs, self._true_energy, track.at(self._photons.points.time)

    @cached_property
    def _psf_splines(self) -> list[Callable[[Array], Array]]:
        """For each event type, from ln(1 - cos separation) to the PSF: (event, cos θ, energy node).

        A straight line between a table's points would leave kinks, which spoil a Hessian.
        """
        from scipy.interpolate import CubicSpline

        tables = (part.psf.density(_KNOTS).transpose(2, 0, 1) for part in self._irfs.types)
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
