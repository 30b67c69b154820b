"""The events of an ROI, and each one's signal-to-background ratio for a point source at its centre."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.arrays import Array, chunks, ratio
from gtbkg.errors import InputError
from gtbkg.lat.bins import Bins
from gtbkg.lat.efficiency import efficiency
from gtbkg.lat.event_class import TYPE_MASKS
from gtbkg.lat.events import EventTable
from gtbkg.lat.frames import unit_vectors
from gtbkg.lat.irfs.caldb import Irfs, TypeResponse
from gtbkg.lat.pointing import Pointing
from gtbkg.model.event_rates import EventPoints, EventRates
from gtbkg.model.radial_profiles import SEPARATION_GRID, separation_index
from gtbkg.response.fisheye import ANY_TYPE, undo_fisheye
from gtbkg.response.source_response import source_area
from gtbkg.selection.selection import Selection

_AT_ONCE = 4000


@dataclass(frozen=True, eq=False)
class Photons:
    """The selected events, in order of time, with the background's rate at each.

    `types` give each event's place in `irfs.types`, or ANY_TYPE where that is not known. `background`
    is per second, steradian and MeV. `true_energy` is the grid that the source's spectrum is given on.
    """

    selection: Selection
    irfs: Irfs
    true_energy: Bins
    table: EventTable
    points: EventPoints
    types: Array
    background: Array

    @classmethod
    def of(cls, selection: Selection, irfs: Irfs, true_energy: Bins, spectrum: Array) -> Photons:
        """The selection's events. `spectrum` is the ROI's background counts in the model's bins."""
        model, observation = selection.model, selection.observation
        table, types = _typed_events(selection, len(irfs.types))
        pointing = observation.spacecraft.at(table.time)
        points = EventPoints.of(model, pointing, table.directions, table.energy.astype(float))
        rates = EventRates.of(model, observation.spacecraft, points, observation.cuts.roi)
        return cls(selection, irfs, true_energy, table, points, types, rates.per_mev(spectrum))

    @cached_property
    def source(self) -> Array:
        """The source's unit vector, which is the centre of the ROI."""
        return unit_vectors(*self.selection.rois.centre)

    @cached_property
    def pointing(self) -> Pointing:
        """The spacecraft's attitude and position at each event."""
        return self.selection.observation.spacecraft.at(self.points.time)

    @cached_property
    def corrected_directions(self) -> Array:
        """The events' unit vectors (event, 3) with the fisheye shift undone, for use with the PSF."""
        return self.without_fisheye(self.points.directions)

    def without_fisheye(self, vectors: Array) -> Array:
        """One unit vector, or one for each event, turned as undoing that event's fisheye shift does."""
        return undo_fisheye(
            self.irfs, vectors, self.points.energy, self.pointing.z_axis, self.source, self.types
        )

    def signal_to_background(self) -> Array:
        """The source's rate at each event over the background's, with shape (event, true energy).

        It is for a flux of one photon cm⁻² s⁻¹ in each bin of true energy. The source's rate is
        effective area × efficiency × live fraction × PSF × energy dispersion.
        """
        found = np.zeros((len(self.table), len(self.true_energy)))
        separation = separation_index(self.corrected_directions @ self.source)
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
        found = np.zeros((len(self.table), size), np.float32)
        for number, part in enumerate(self.irfs.types):
            nodes = part.psf.density(SEPARATION_GRID).reshape(-1, size).astype(np.float32)
            for rows in self._rows(number):
                weights, by_angle = self._all_but_psf(number, rows)
                by_energy = weights * spectral_weights @ self._psf_energy_weights(part)
                by_node = by_angle[..., None] * by_energy[:, None]
                found[rows] += by_node.reshape(len(rows), -1).astype(np.float32) @ nodes
        return found

    def only(self, rows: Array) -> Photons:
        """The events with these row numbers, in that order."""
        names = ("table", "points", "types", "background")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def _rows(self, number: int) -> list[Array]:
        rows = np.flatnonzero((self.types == number) | (self.types == ANY_TYPE))
        return [rows[block] for block in chunks(len(rows), _AT_ONCE)]

    def _psf_energy_weights(self, part: TypeResponse) -> Array:
        return part.psf.grid.energy_weights(self.true_energy.log_centre)

    def _all_but_psf(self, number: int, rows: Array) -> tuple[Array, Array]:
        """The ratio without its PSF (event, true energy), and the weights of the PSF's cos θ nodes."""
        spacecraft, part = self.selection.observation.spacecraft, self.irfs.types[number]
        points, energy = self.points[rows], self.true_energy.log_centre
        pointing, source = self.pointing[rows], self.source
        area, by_angle = source_area(part, pointing, source, energy)
        live = spacecraft.live_fraction_at(points.time)
        area *= live[:, None] * efficiency(self.irfs.efficiency(energy), live)
        measured = part.density(self.true_energy, pointing.z_axis @ source, points.energy)
        # The model has no types, so the background is shared among them as the area is.
        areas = np.array(
            [t.area.at_pairs(points.energy, points.cos_theta) for t in self.irfs.types]
        )
        share = np.clip(ratio(areas[number], areas.sum(axis=0), 1 / len(areas)), 0.05, 1)
        background = self.background[rows] * np.where(self.types[rows] == ANY_TYPE, 1, share)
        return area * measured / background[:, None], by_angle


def _typed_events(selection: Selection, count: int) -> tuple[EventTable, Array]:
    """The events and their types: ANY_TYPE if the response has one, or the file does not know them."""
    events, observation = selection.events, selection.observation
    assert events is not None
    cuts, chosen = observation.cuts, observation.cuts.event_class
    table = events.select(cuts, observation.gti)
    types = np.full(len(table), ANY_TYPE)
    if count > 1 and not events.is_simulated:
        each = (replace(chosen, types=TYPE_MASKS[name]) for name in chosen.type_names)
        try:
            parts = [events.select(replace(cuts, event_class=c), observation.gti) for c in each]
        except InputError:
            parts = []
        if sum(map(len, parts)) == len(table) > 0:
            table = EventTable.joined(parts)
            types = np.arange(count).repeat([len(part) for part in parts])
    order = np.lexsort((table.energy, table.time))
    return table[order], types[order]
