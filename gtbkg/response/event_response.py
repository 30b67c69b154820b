"""A point source's rate at each event, over the background's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.background.photons import Photons
from gtbkg.lat.bins import Bins
from gtbkg.lat.efficiency import efficiency
from gtbkg.lat.event_class import ANY_TYPE
from gtbkg.lat.irfs.caldb import Irfs, TypeResponse
from gtbkg.model.radial_profiles import SEPARATION_GRID, separation_index
from gtbkg.response.fisheye import undo_fisheye
from gtbkg.response.source_exposure import source_area
from gtbkg.sky.frames import dot
from gtbkg.utils.arrays import Array, chunks, ratio

_AT_ONCE = 4000


@dataclass(frozen=True, eq=False)
class EventResponse:
    """The IRFs at each of the `photons`, for a source whose J2000 unit vector was then `source`.

    `source` has shape (event, 3). `true_energy` is the grid that the source's spectrum is given on.
    """

    photons: Photons
    irfs: Irfs
    true_energy: Bins
    source: Array

    @cached_property
    def corrected_directions(self) -> Array:
        """The events' unit vectors (event, 3) with the fisheye shift undone, for use with the PSF."""
        return self.without_fisheye(self.photons.points.directions)

    def without_fisheye(self, vectors: Array) -> Array:
        """One unit vector, or one for each event, turned as undoing that event's fisheye shift does."""
        return undo_fisheye(
            self.irfs,
            vectors,
            self.photons.points.energy,
            self.photons.pointing.z_axis,
            self.source,
            self.photons.types,
        )

    def signal_to_background(self) -> Array:
        """The source's rate at each event over the background's, with shape (event, true energy).

        It is for a flux of one photon cm⁻² s⁻¹ in each bin of true energy. The source's rate is
        effective area × efficiency × live fraction × PSF × energy dispersion.
        """
        found = np.zeros((len(self.photons), len(self.true_energy)))
        separation = separation_index(dot(self.corrected_directions, self.source))
        for number, part in enumerate(self.irfs.types):
            nodes, by_energy = part.psf.density(SEPARATION_GRID), self._psf_energy_weights(part)
            for rows in self._rows(number):
                weights, by_angle = self._all_but_psf(number, rows)
                psf = np.einsum("nc,cen->ne", by_angle, nodes[..., separation[rows]]) @ by_energy.T
                found[rows] += weights * psf
        return found

    def radial_profiles(self, spectral_weights: Array) -> Array:
        """Each event's signal-to-background ratio against its separation from the source.

        The shape is (event, SEPARATION_GRID). `spectral_weights` are the source's flux in each bin of
        true energy, in photons cm⁻² s⁻¹. All but the PSF is held at its value for `source`.
        """
        size = len(SEPARATION_GRID)
        found = np.zeros((len(self.photons), size), np.float32)
        for number, part in enumerate(self.irfs.types):
            nodes = part.psf.density(SEPARATION_GRID).reshape(-1, size).astype(np.float32)
            for rows in self._rows(number):
                weights, by_angle = self._all_but_psf(number, rows)
                by_energy = weights * spectral_weights @ self._psf_energy_weights(part)
                by_node = by_angle[..., None] * by_energy[:, None]
                found[rows] += by_node.reshape(len(rows), -1).astype(np.float32) @ nodes
        return found

    def only(self, rows: Array) -> EventResponse:
        """Return the response at the events with these row numbers, in that order."""
        return replace(self, photons=self.photons[rows], source=self.source[rows])

    def _rows(self, number: int) -> list[Array]:
        rows = np.flatnonzero((self.photons.types == number) | (self.photons.types == ANY_TYPE))
        return [rows[block] for block in chunks(len(rows), _AT_ONCE)]

    def _psf_energy_weights(self, part: TypeResponse) -> Array:
        return part.psf.grid.energy_weights(self.true_energy.log_centre)

    def _all_but_psf(self, number: int, rows: Array) -> tuple[Array, Array]:
        """The ratio without its PSF (event, true energy), and the weights of the PSF's cos θ nodes."""
        spacecraft, part = self.photons.observation.spacecraft, self.irfs.types[number]
        points, energy = self.photons.points[rows], self.true_energy.log_centre
        pointing, source = self.photons.pointing[rows], self.source[rows]
        area, by_angle = source_area(part, pointing, source, energy)
        live = spacecraft.live_fraction_at(points.time)
        area *= live[:, None] * efficiency(self.irfs.efficiency(energy), live)
        measured = part.density(self.true_energy, dot(pointing.z_axis, source), points.energy)
        return area * measured / self._background[rows, None], by_angle

    @cached_property
    def _background(self) -> Array:
        return background_of_type(self.photons, self.irfs)


def background_of_type(photons: Photons, irfs: Irfs) -> Array:
    """Return the background's rate at each event, for its own type: per second, steradian and MeV.

    The model has no types, so its rate is shared among them as the effective area is.
    """
    points, types = photons.points, photons.types
    areas = np.array([part.area.at_pairs(points.energy, points.cos_theta) for part in irfs.types])
    share = ratio(areas[types, np.arange(len(types))], areas.sum(axis=0), 1 / len(areas))
    return photons.background * np.where(types == ANY_TYPE, 1, np.clip(share, 0.05, 1))
