"""The usable part of each input file: its cuts, good time and unmasked sky."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate.exclusions import Masks
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.binned import CountsMap
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts, Range
from gtbkg.lat.events import EventFile, EventTable
from gtbkg.lat.ft2 import Ft2, read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.selection.region import Region

# The length in seconds of the observations that the drift is measured from.
OBSERVATION = 10_000.0


@dataclass(frozen=True, eq=False)
class EventSample:
    """One FT1 and what to take from it. It is small, so that it can be sent to a worker."""

    source: EventFile
    cuts: Cuts
    ft2: Ft2
    masks: Masks
    edges: Array
    needs_best_quality: bool

    @property
    def region(self) -> Region:
        return self.masks.region(self.cuts)

    def angle_cuts(self, cell_size: float) -> AngleCuts:
        """Return the zenith, theta and Sun cuts, for directions sampled `cell_size` degrees apart."""
        return AngleCuts(
            cell_size, self.cuts.zenith, self.cuts.theta, Range(self.masks.sunrad, 180)
        )

    def usable(self) -> tuple[Spacecraft, Gti]:
        """The FT2 rows, and the good time that they cover and vouch for."""
        spacecraft = read_spacecraft(self.ft2, self.source.gti)
        rows = spacecraft.live_fraction > 0
        if self.needs_best_quality:
            rows &= spacecraft.data_quality == 1
        return spacecraft, self.source.gti & spacecraft.good_quality & spacecraft.where(rows)

    def events(self, gti: Gti) -> Iterator[tuple[EventTable, Array]]:
        """Batches of events before any masking, with the energy bin of each."""
        inner = self.edges[1:-1].astype(np.float32)
        for events in self.source.stream(self.cuts, gti):
            # For so few edges, this is several times as quick as a search.
            energy_bin = np.zeros(len(events), np.int16)
            for edge in inner:
                energy_bin += events.energy > edge
            yield events, energy_bin.astype(np.intp)

    @property
    def observations(self) -> Bins:
        first, last = (int(end // OBSERVATION) for end in self.source.gti.span)
        return Bins.from_edges(OBSERVATION * np.arange(first, last + 2))

    def count_observations(self, time: Array, energy_bin: Array) -> Array:
        """Counts with shape (observations, energy)."""
        shape = len(self.observations), len(self.edges) - 1
        which = ((time - self.observations.low[0]) / OBSERVATION).astype(np.intp)
        cell = which * shape[1] + energy_bin
        return np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)


@dataclass(frozen=True, eq=False)
class MapSample:
    counts: CountsMap
    ft2: Ft2
    masks: Masks
