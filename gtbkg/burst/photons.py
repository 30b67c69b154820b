"""The events of the ROI, each with how much likelier it is from the source than from the background."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array, chunks, ratio
from gtbkg.errors import InputError
from gtbkg.estimate.event_rates import EventRates, Points
from gtbkg.estimate.rebin import Rebin
from gtbkg.lat.bins import Bins
from gtbkg.lat.event_class import TYPE_MASKS
from gtbkg.lat.events import EventTable
from gtbkg.lat.frames import unit_vectors
from gtbkg.lat.irfs.caldb import Irfs, TypeResponse
from gtbkg.response.profiles import DROPS, steps_at
from gtbkg.response.source_response import source_area
from gtbkg.selection.selection import Selection

ANY_TYPE = -1
_AT_ONCE = 4000


@dataclass(frozen=True, eq=False)
class Photons:
    """Events in order of time. `types` number the IRFs' types, and `background` is per s, sr and MeV."""

    selection: Selection
    irfs: Irfs
    true_energy: Bins
    table: EventTable
    points: Points
    types: Array
    background: Array

    @classmethod
    def of(cls, selection: Selection, irfs: Irfs, true_energy: Bins, spectrum: Array) -> Photons:
        """`spectrum` is the ROI's background in each of the model's bins."""
        model, observation = selection.model, selection.observation
        table, types = _typed_events(selection, len(irfs.types))
        pointing = observation.spacecraft.at(table.time)
        points = Points.of(model, pointing, table.directions, table.energy.astype(float))
        rates = EventRates.of(model, observation.spacecraft, points, observation.cuts.roi)
        # Within its bin, an event's rate follows the ROI's spectrum.
        slivers = Bins(points.energy * (1 - 1e-5), points.energy)
        rebin, spectrum = Rebin(model, slivers), np.maximum(spectrum, 1e-30)
        shape = rebin(spectrum[rebin.bins]) / slivers.width / spectrum[points.energy_bin]
        shape = np.maximum(shape, 0.05 / model.energy_bins.width[points.energy_bin])
        return cls(selection, irfs, true_energy, table, points, types, rates.total * shape)

    def odds(self) -> Array:
        """Source over background, for one photon cm⁻² s⁻¹ in each true bin: shape (event, bin)."""
        found = np.zeros((len(self.table), len(self.true_energy)))
        steps = steps_at(self.points.directions @ unit_vectors(*self.selection.rois.centre))
        for number, part in enumerate(self.irfs.types):
            nodes, across = part.psf.density(DROPS), self._across(part)
            for rows in self._rows(number):
                weights, mix = self._weights(number, rows)
                psf = np.einsum("nc,cen->ne", mix, nodes[..., steps[rows]]) @ across.T
                found[rows] += weights * psf
        return found

    def profiles(self, shares: Array) -> Array:
        """Those odds for a spectrum of `shares`, were the source at each step away: (event, step)."""
        found = np.zeros((len(self.table), len(DROPS)), np.float32)
        for number, part in enumerate(self.irfs.types):
            nodes = part.psf.density(DROPS).reshape(-1, len(DROPS)).astype(np.float32)
            for rows in self._rows(number):
                weights, mix = self._weights(number, rows)
                by_node = mix[..., None] * (weights * shares @ self._across(part))[:, None]
                found[rows] += by_node.reshape(len(rows), -1).astype(np.float32) @ nodes
        return found

    def only(self, rows: Array) -> Photons:
        names = ("table", "points", "types", "background")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def _rows(self, number: int) -> list[Array]:
        rows = np.flatnonzero((self.types == number) | (self.types == ANY_TYPE))
        return [rows[block] for block in chunks(len(rows), _AT_ONCE)]

    def _across(self, part: TypeResponse) -> Array:
        return part.psf.grid.energy_weights(self.true_energy.log_centre)

    def _weights(self, number: int, rows: Array) -> tuple[Array, Array]:
        """All of the odds but the PSF, by true bin; and the weights that mix the PSF's angles."""
        spacecraft, part = self.selection.observation.spacecraft, self.irfs.types[number]
        points, energy = self.points[rows], self.true_energy.log_centre
        pointing, source = spacecraft.at(points.time), unit_vectors(*self.selection.rois.centre)
        area, mix = source_area(part, pointing, source, energy)
        live = spacecraft.live_fraction[spacecraft.row_at(points.time)][:, None]
        offset, slope = self.irfs.efficiency(energy)
        measured = part.density(self.true_energy, pointing.z_axis @ source, points.energy)
        # The model has no types, so the background is shared among them as the area is.
        areas = np.array(
            [t.area.at_pairs(points.energy, points.cos_theta) for t in self.irfs.types]
        )
        share = np.clip(ratio(areas[number], areas.sum(axis=0), 1 / len(areas)), 0.05, 1)
        background = self.background[rows] * np.where(self.types[rows] == ANY_TYPE, 1, share)
        return area * measured * live * (offset + slope * live) / background[:, None], mix


def _typed_events(selection: Selection, count: int) -> tuple[EventTable, Array]:
    """Types are not told apart if the response has one, or the file does not really know them."""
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
