"""Drawing events by thinning: propose them evenly in time, and keep each with its chance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.events import EventTable
from gtbkg.lat.frames import lon_lat
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.model.rate import component_rates, orbit_factor
from gtbkg.model.rebin import Rebin
from gtbkg.selection import limits
from gtbkg.selection.timeline import Timeline
from gtbkg.simulate.emitters import Emitter

_PILOT, _BATCH = 4000, 200_000
_STEPS_PER_BIN = 16
_MOST_EVENTS = 200_000_000


@dataclass(frozen=True, eq=False)
class Drawing:
    """The conditions that events are drawn under."""

    model: Model
    spacecraft: Spacecraft
    gti: Gti
    cuts: Cuts
    rng: np.random.Generator

    def events(self, emitters_of: Callable[[Model], list[Emitter]]) -> EventTable:
        """`emitters_of` is called with the model of each energy bin in turn."""
        if not len(self.gti):
            return EventTable.joined([])
        rebin = Rebin(self.model, Bins.from_edges(np.array(self.cuts.energy)))
        nodes = Timeline.build(self.spacecraft, self.gti, 1.0).nodes
        factors = orbit_factor(self.model.restricted(rebin.bins), nodes)
        by_bin = []
        for n, k in enumerate(range(rebin.bins.start, rebin.bins.stop)):
            model = self.model.restricted(slice(k, k + 1))
            by_bin.append(
                [
                    _Stream(self, model, emitter, nodes.time, factors[..., n])
                    for emitter in emitters_of(model)
                ]
            )

        means = np.array([[stream.mean for stream in streams] for streams in by_bin]).T
        limits.check_size(means.sum(), _MOST_EVENTS, "events", "tstart, tstop and burstflux")
        parts = []
        for n, streams in enumerate(by_bin):
            low, high = streams[0].model.energy_bins.span
            steps = Bins.from_edges(np.geomspace(low, high, _STEPS_PER_BIN + 1))
            within = Rebin(self.model, steps)
            for stream, spectrum in zip(streams, means, strict=True):
                if stream.mean > 0 and rebin.shares[n, 0] > 0:
                    whole = np.zeros(len(self.model.energy_bins))
                    whole[rebin.bins] = spectrum
                    parts += stream.draw(steps, within(whole[within.bins]))
        return EventTable.joined(parts)


class _Stream:
    """One emitter's events in one energy bin."""

    def __init__(
        self, drawing: Drawing, model: Model, emitter: Emitter, times: Array, factors: Array
    ) -> None:
        self.drawing, self.model, self._emitter = drawing, model, emitter
        self._times = times
        self._factors = factors[:, emitter.component]
        counts = self._trials(_PILOT)[1] if emitter.weight > 0 else np.zeros(1)
        self.mean = counts.mean()
        self._ceiling = 1.3 * counts.max()

    def _trials(self, size: int) -> tuple[EventTable, Array]:
        """Proposed events, and the total count that each one's rate would give.

        The ROI is cut later: too few of the pilot's trials may land in it to show its rate.
        """
        drawing, component = self.drawing, self._emitter.component
        time = drawing.gti.time_at(np.sort(drawing.rng.uniform(0, drawing.gti.duration, size)))
        pointing = drawing.spacecraft.at(time)
        directions = self._emitter.propose(pointing)
        # Cuts are tested on the single-precision values that the file will hold.
        angles = (
            values.astype(np.float32)
            for values in (*lon_lat(directions), *pointing.angles(directions))
        )
        events = EventTable(time, np.zeros(size), *angles)
        cuts = drawing.cuts
        passes = cuts.zenith.contains(events.zenith) & cuts.theta.contains(events.theta)
        orbit = np.interp(time, self._times, self._factors)[:, None, None]
        rates = component_rates(self.model, drawing.spacecraft, pointing, directions, orbit)
        rate = rates[:, component, 0] * passes * self._emitter.brightness(time)
        return events, rate * self._emitter.weight * drawing.gti.duration

    def draw(self, steps: Bins, spectrum: Array) -> list[EventTable]:
        rng, parts = self.drawing.rng, []
        cuts = self.drawing.cuts
        running = np.append(0, np.cumsum(np.maximum(spectrum, 0) + 1e-300))
        for batch in chunks(rng.poisson(self._ceiling), _BATCH):
            trials, counts = self._trials(batch.stop - batch.start)
            # The rare trial above the ceiling is kept more than once, which keeps the mean exact.
            copies = np.floor(counts / self._ceiling + rng.random(len(counts))).astype(int)
            events = trials[np.repeat(np.arange(len(counts)), copies)]
            logs = np.log(np.append(steps.low, steps.high[-1]))
            events.energy[:] = np.exp(
                np.interp(rng.random(len(events)) * running[-1], running, logs)
            )
            parts.append(
                events[cuts.energy.contains(events.energy) & cuts.contains(events.directions)]
            )
        return parts
