"""Whole events from the model's sampler, by thinning: each trial is kept with a chance set by its rate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.events import EventTable
from gtbkg.lat.pointing import Pointing
from gtbkg.model.components import ISO, LIMB, Model
from gtbkg.model.emitters import DiffuseEmitter, Emitter, PointEmitter, UniformEmitter
from gtbkg.model.rate import orbit_factor
from gtbkg.model.rebin import Rebin
from gtbkg.model.sampler import Sampler
from gtbkg.selection import limits
from gtbkg.selection.timeline import Timeline
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import lon_lat
from gtbkg.utils.arrays import Array, chunks

# Gives the emitters, of one component each, for a model of one energy bin.
EmittersOf = Callable[[Model], list[Emitter]]
# So many trials find an emitter's highest rate, and so many are drawn at once.
_PILOT, _BATCH = 4000, 200_000
_STEPS_PER_BIN = 16
_MOST_EVENTS = 200_000_000
# A Gaussian of the PSF is neglected if it is so many of its widths outside the ROI.
_REACH = 6.0


def background_emitters(model: Model, roi: Circle) -> list[Emitter]:
    """Return the emitters of ISO, LIMB, the diffuse sky, the catalogued sources, the Sun and the Moon."""
    sources = len(model.sky.source_flux)
    return [
        *(UniformEmitter(model, roi, (component,)) for component in (ISO, LIMB)),
        DiffuseEmitter(model, roi),
        PointEmitter(model, np.arange(sources)),
        *(PointEmitter(model, np.array([sources + n])) for n in range(len(model.sky.bodies))),
    ]


def draw_events(sampler: Sampler, emitters_of: EmittersOf, rng: np.random.Generator) -> EventTable:
    """Return a Poisson sample of the emitters' events inside the sampler's cuts, in no order."""
    if not len(sampler.gti):
        return EventTable.joined([])
    return EventDrawer(sampler, emitters_of, rng).draw(rng)


class EventDrawer:
    """Draws any number of samples of the emitters' events, having found their highest rates once.

    The sampler must have some good time.
    """

    def __init__(self, sampler: Sampler, emitters_of: EmittersOf, rng: np.random.Generator) -> None:
        model = sampler.model
        rebin = Rebin(model, Bins.from_edges(np.array(sampler.cuts.energy)))
        nodes = Timeline.build(sampler.spacecraft, sampler.gti, 1.0).nodes
        orbit = orbit_factor(model.restricted(rebin.bins), nodes)
        by_bin = []
        for n, k in enumerate(range(rebin.bins.start, rebin.bins.stop)):
            one_bin = replace(sampler, model=model.restricted(slice(k, k + 1)))
            emitters = emitters_of(one_bin.model)
            by_bin.append([_Thinning(one_bin, e, nodes.time, orbit[..., n], rng) for e in emitters])

        means = np.array([[thinning.mean for thinning in in_bin] for in_bin in by_bin]).T
        limits.check_size(means.sum(), _MOST_EVENTS, "events", "tstart, tstop and burstflux")
        self._parts: list[tuple[_Thinning, Bins, Array]] = []
        for n, in_bin in enumerate(by_bin):
            k = rebin.bins.start + n
            low, high = model.energy_edges[k : k + 2]
            steps = Bins.from_edges(np.geomspace(low, high, _STEPS_PER_BIN + 1))
            to_steps = Rebin(model, steps)
            for thinning, spectrum in zip(in_bin, means, strict=True):
                if thinning.mean > 0 and rebin.shares[n, 0] > 0:
                    whole = np.zeros(len(model.energy_bins))
                    whole[rebin.bins] = spectrum
                    self._parts.append((thinning, steps, to_steps(whole[to_steps.bins])))

    def draw(self, rng: np.random.Generator, norm: float = 1.0) -> EventTable:
        """Return a Poisson sample at `norm` times the model's rate, inside the cuts and in no order."""
        batches = []
        for thinning, steps, spectrum in self._parts:
            batches += thinning.draw(steps, spectrum, norm, rng)
        return EventTable.joined(batches)


def as_recorded(
    pointing: Pointing, directions: Array, energy: Array, cuts: Cuts
) -> tuple[EventTable, Array]:
    """Return events with an FT1's single-precision angles, and which pass the zenith and theta cuts."""
    angles = (*lon_lat(directions), *pointing.angles(directions))
    events = EventTable(pointing.time, energy, *(angle.astype(np.float32) for angle in angles))
    return events, cuts.zenith.contains(events.zenith) & cuts.theta.contains(events.theta)


class _Thinning:
    """One emitter's events in one energy bin. The `orbit` factor is interpolated between `times`."""

    def __init__(
        self,
        sampler: Sampler,
        emitter: Emitter,
        times: Array,
        orbit: Array,
        rng: np.random.Generator,
    ) -> None:
        self._sampler, self._emitter = sampler, emitter
        self._times, self._orbit = times, orbit[:, emitter.components[0]]
        # The residual sky of a method=PAPER model is drawn as zero where it is negative.
        flux = np.maximum(emitter.flux(np.arange(emitter.size))[:, 0], 0)
        self._importance = flux * (emitter.widths_outside(sampler.cuts.roi) < _REACH)
        counts = self._trials(_PILOT, rng)[1] if self._importance.any() else np.zeros(1)
        self.mean = counts.mean()
        self._ceiling = 1.3 * counts.max()

    def _trials(self, size: int, rng: np.random.Generator) -> tuple[EventTable, Array]:
        """Trial events, and the total count that each one's rate would give.

        The ROI is cut later: too few of the pilot's trials may land in it to show its rate.
        """
        sampler, used = self._sampler, self._emitter.numbers_used
        when, uniforms = np.sort(rng.random(size)), np.zeros((3, size))
        uniforms[3 - used :] = rng.random((used, size))
        trials = sampler.trials(self._emitter, self._importance, when, uniforms)
        events, passes = as_recorded(
            trials.pointing, trials.directions, np.zeros(size), sampler.cuts
        )
        orbit = np.interp(events.time, self._times, self._orbit)[:, None, None]
        return events, sampler.counts(trials, orbit)[:, 0, 0] * passes

    def draw(
        self, steps: Bins, spectrum: Array, norm: float, rng: np.random.Generator
    ) -> list[EventTable]:
        """Batches of events, whose energies follow the counts `spectrum` in the bin's `steps`."""
        cuts, parts = self._sampler.cuts, []
        running = np.append(0, np.cumsum(np.maximum(spectrum, 0) + 1e-300))
        log_edges = np.log(np.append(steps.low, steps.high[-1]))
        for batch in chunks(rng.poisson(norm * self._ceiling), _BATCH):
            trials, counts = self._trials(batch.stop - batch.start, rng)
            copies = np.floor(counts / self._ceiling + rng.random(len(counts))).astype(int)
            events = trials[_distinct_rows(copies, counts, rng)]
            heights = rng.random(len(events)) * running[-1]
            events.energy[:] = np.exp(np.interp(heights, running, log_edges))
            parts.append(
                events[cuts.energy.contains(events.energy) & cuts.contains(events.directions)]
            )
        return parts


def _distinct_rows(copies: Array, rates: Array, rng: np.random.Generator) -> Array:
    """The trials to keep, where the rare one above the ceiling has several `copies`.

    Those would look like a burst, so other trials stand in for them, chosen by their `rates`.
    """
    rows = np.flatnonzero(copies > 0)
    spare = np.flatnonzero((copies == 0) & (rates > 0))
    if not (surplus := min(copies[rows].sum() - len(rows), len(spare))):
        return rows
    shares = rates[spare].astype(float)
    others = rng.spawn(1)[0].choice(spare, surplus, replace=False, p=shares / shares.sum())
    return np.sort(np.append(rows, others))
