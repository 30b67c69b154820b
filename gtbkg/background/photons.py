"""The selected events of a field, with the background's rate at each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.errors import InputError
from gtbkg.lat.bins import Bins
from gtbkg.lat.event_class import ANY_TYPE, TYPE_MASKS
from gtbkg.lat.events import EventTable
from gtbkg.lat.pointing import Pointing
from gtbkg.model.components import Model
from gtbkg.model.event_rates import EventPoints, EventRates
from gtbkg.selection.observation import Observation
from gtbkg.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Photons:
    """The events of an `observation`, in order of time.

    `background` is the model's rate at each, per second, steradian and MeV. `sky_share` is the part
    of that which 1 photon cm⁻² s⁻¹ sr⁻¹ in the event's energy bin makes. `types` give each event's
    place among the IRFs' event types, or ANY_TYPE where that is not known. `spectrum` is the ROI's
    background counts in the model's energy bins.
    """

    observation: Observation
    table: EventTable
    points: EventPoints
    types: Array
    background: Array
    sky_share: Array
    spectrum: Array

    @classmethod
    def of(
        cls,
        model: Model,
        observation: Observation,
        table: EventTable,
        types: Array,
        spectrum: Array,
    ) -> Photons:
        """Return the events of a `table` that has passed the cuts, and is in order of time."""
        pointing = observation.spacecraft.at(table.time)
        points = EventPoints.of(model, pointing, table.directions, table.energy.astype(float))
        rates = EventRates.of(model, observation.spacecraft, points, observation.cuts.roi)
        return cls.of_rates(observation, table, types, rates, spectrum)

    @classmethod
    def of_rates(
        cls,
        observation: Observation,
        table: EventTable,
        types: Array,
        rates: EventRates,
        spectrum: Array,
    ) -> Photons:
        """Return the events of such a table, at which the model's `rates` are known."""
        sky_share = rates.area / rates.total
        return cls(
            observation, table, rates.points, types, rates.per_mev(spectrum), sky_share, spectrum
        )

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: Array | slice) -> Photons:
        names = ("table", "points", "types", "background", "sky_share")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @cached_property
    def pointing(self) -> Pointing:
        """The spacecraft's attitude and position at each event."""
        return self.observation.spacecraft.at(self.points.time)

    def rows_in(self, intervals: Bins) -> list[slice]:
        """Return the rows of the events in each interval (MET)."""
        first, last = np.searchsorted(self.points.time, [intervals.low, intervals.high])
        return list(map(slice, first, last))


def typed_events(observation: Observation, count: int) -> tuple[EventTable, Array]:
    """Return the observation's events in order of time, and each one's place among `count` types.

    That is ANY_TYPE if the response has one type, or the file does not know them.
    """
    events = observation.events
    assert events is not None
    cuts = observation.cuts
    chosen = cuts.event_class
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
