"""The usable part of each input file: its cuts, good time and unmasked sky."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gtbkg.calibrate.exclusions import Masks
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.binned import CountsMap
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.events import EventFile, EventTable
from gtbkg.lat.ft2 import Ft2, read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.sky.region import Region
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# The length in seconds of the observations that the drift is measured from.
OBSERVATION = 10_000.0


@dataclass(frozen=True, eq=False)
class EventSample:
    """One FT1 file with the cuts, masks and FT2 that a calibration applies to it.

    It holds no events, so it is cheap to send to a worker. `edges` are the model's energy edges in
    MeV. `needs_best_quality` keeps only FT2 rows with DATA_QUAL = 1, as the paper does.
    """

    ft1: EventFile
    cuts: Cuts
    ft2: Ft2 = field(compare=False)
    masks: Masks
    edges: Array
    needs_best_quality: bool

    @property
    def region(self) -> Region:
        """The part of the file's ROI that the masks leave."""
        return self.masks.region(self.cuts)

    def angle_cuts(self, cell_size: float) -> AngleCuts:
        """Return the zenith, theta and Sun cuts, for directions sampled `cell_size` degrees apart."""
        return AngleCuts(
            cell_size, self.cuts.zenith, self.cuts.theta, Range(self.masks.sunrad, 180)
        )

    def usable(self) -> tuple[Spacecraft, Gti]:
        """Return the FT2 rows, and the part of the file's GTIs with livetime and good data quality."""
        spacecraft = read_spacecraft(self.ft2, self.ft1.gti)
        rows = spacecraft.live_fraction > 0
        if self.needs_best_quality:
            rows &= spacecraft.data_quality == 1
        return spacecraft, self.ft1.gti & spacecraft.good_quality & spacecraft.where(rows)

    def events(self, gti: Gti) -> Iterator[tuple[EventTable, Array]]:
        """Yield batches of the events that pass the cuts in `gti`, with each one's energy bin.

        The masks are not applied.
        """
        inner = self.edges[1:-1].astype(np.float32)
        for events in self.ft1.stream(self.cuts, gti):
            # For so few edges, this is several times as quick as a search.
            energy_bin = np.zeros(len(events), np.int16)
            for edge in inner:
                energy_bin += events.energy > edge
            yield events, energy_bin.astype(np.intp)

    @property
    def observations(self) -> Bins:
        """The 10 ks intervals of MET that cover the file."""
        first, last = (int(end // OBSERVATION) for end in self.ft1.gti.span)
        return Bins.from_edges(OBSERVATION * np.arange(first, last + 2))

    def count_observations(self, time: Array, energy_bin: Array) -> Array:
        """Return the counts of events at these METs, with shape (observations, energy bin)."""
        shape = len(self.observations), len(self.edges) - 1
        which = ((time - self.observations.low[0]) / OBSERVATION).astype(np.intp)
        cell = which * shape[1] + energy_bin
        return np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)


@dataclass(frozen=True, eq=False)
class MapSample:
    """One gtbin counts map with the FT2 and the masks that a calibration applies to it."""

    counts: CountsMap
    ft2: Ft2
    masks: Masks
