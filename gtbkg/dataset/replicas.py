"""Other events that a dataset might have held: its background's, and those of point sources.

The background comes from the model's sampler. A source's photons are drawn through the IRFs that the
likelihood has: each event type's effective area, PSF, fisheye shift and energy dispersion.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from gtbkg.background.photons import Photons
from gtbkg.dataset.dataset import Dataset
from gtbkg.errors import ParameterError
from gtbkg.lat.efficiency import efficiency
from gtbkg.lat.event_class import ANY_TYPE
from gtbkg.lat.events import EventTable
from gtbkg.lat.irfs.psf import RADII
from gtbkg.model.sampler import Sampler, picked
from gtbkg.response.fisheye import fisheye_shift, towards_boresight
from gtbkg.response.source_exposure import source_area
from gtbkg.simulate.draw import EventDrawer, as_recorded, background_emitters
from gtbkg.sky.frames import dot, offset_by
from gtbkg.sources.source_model import SourceModel
from gtbkg.utils.arrays import Array, chunks, ratio

# So many times find a source's highest effective area, and so many photons are tried at once.
_PILOT, _BATCH = 200, 4000
# Measured energies are drawn from a table with this many steps to a decade.
_STEPS_PER_DECADE = 120
_MOST_PHOTONS = 2e6


class Replicator:
    """Draws replicas of one dataset. What they have in common is worked out once."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        self._observation = data.photons.observation

    def __reduce__(self) -> tuple[type, tuple[Dataset]]:
        return Replicator, (self._data,)

    def draw(self, sources: list[SourceModel], norm: float, rng: np.random.Generator) -> Dataset:
        """Return the dataset with a Poisson sample of these sources and of the background.

        The background has `norm` times its predicted rate.
        """
        if not (counts := self._data.folded(sources)[1]) <= _MOST_PHOTONS:
            raise ParameterError(
                f"The model predicts {counts:.3g} photons, and at most {_MOST_PHOTONS:.0e} can be "
                "simulated. Check its normalisation and its units, or fit it first."
            )
        data, parts = self._data, [self._background(norm, rng)]
        for source in sources:
            parts += self._photons(source, rng)
        table = EventTable.joined([events for events, _ in parts])
        types, order = np.concatenate([types for _, types in parts]), np.argsort(table.time)
        if len(data.irfs.types) == 1 or ANY_TYPE in data.photons.types:
            types = np.full(len(table), ANY_TYPE)
        photons = Photons.of(
            data.selection.model,
            self._observation,
            table[order],
            types[order],
            data.photons.spectrum,
        )
        return data.with_photons(photons)

    def _background(self, norm: float, rng: np.random.Generator) -> tuple[EventTable, Array]:
        """Events, and their types. The model has none, so they are shared out as the area is."""
        events = (
            self._drawer.draw(rng, norm) if len(self._observation.gti) else EventTable.joined([])
        )
        cos_theta = np.cos(np.radians(events.theta))
        areas = [part.area.at_pairs(events.energy, cos_theta) for part in self._data.irfs.types]
        return events, _one_of_each_row(np.transpose(areas), rng)

    @cached_property
    def _drawer(self) -> EventDrawer:
        observation = self._observation
        cuts = observation.cuts
        sampler = Sampler(self._data.selection.model, observation.spacecraft, observation.gti, cuts)
        # Its own seed, so that a replica does not depend on how many were drawn before it.
        rng = np.random.default_rng(0)
        return EventDrawer(sampler, partial(background_emitters, roi=cuts.roi), rng)

    def _photons(
        self, source: SourceModel, rng: np.random.Generator
    ) -> list[tuple[EventTable, Array]]:
        """Batches of a source's events and their types, by thinning photons on the largest area."""
        start, length, fluxes = _pieces(source, self._data)
        if not len(start):
            return []
        start, parts = start + self._data.trigtime, []
        pilot = (start + length / 2)[:: 1 + len(start) // _PILOT]
        for number in range(len(self._data.irfs.types)):
            ceiling = 1.3 * self._area(number, source, pilot).max(axis=0) + 1.0
            tried = (fluxes * length[:, None] * ceiling).ravel()
            for batch in chunks(rng.poisson(tried.sum()), _BATCH):
                size = batch.stop - batch.start
                piece, true = np.divmod(picked(tried, rng.random(size))[0], len(ceiling))
                times = start[piece] + length[piece] * rng.random(size)
                chance = self._area(number, source, times)[np.arange(size), true] / ceiling[true]
                # The rare photon above the ceiling is kept more than once, which keeps the mean exact.
                kept = np.arange(size).repeat((chance + rng.random(size)).astype(int))
                events = self._measured(number, source, times[kept], true[kept], rng)
                parts.append((events, np.full(len(events), number)))
        return parts

    def _area(self, number: int, source: SourceModel, times: Array) -> Array:
        """One type's area × efficiency × live fraction in cm², with shape (time, true energy)."""
        irfs, spacecraft = self._data.irfs, self._observation.spacecraft
        energy, live = self._data.power_law.bins.log_centre, spacecraft.live_fraction_at(times)
        area = source_area(
            irfs.types[number], spacecraft.at(times), source.track.at(times), energy
        )[0]
        return area * live[:, None] * efficiency(irfs.efficiency(energy), live)

    def _measured(
        self, number: int, source: SourceModel, times: Array, true: Array, rng: np.random.Generator
    ) -> EventTable:
        """The events that pass the cuts, for detected photons in the bins `true` of true energy."""
        irfs, cuts = self._data.irfs, self._observation.cuts
        psf, pointing = irfs.types[number].psf, self._observation.spacecraft.at(times)
        position, size = source.track.at(times), len(times)
        cos_theta = dot(pointing.z_axis, position)
        by_angle = psf.grid.cos_weights(cos_theta)

        log_edges, cumulative = self._dispersion
        below, heights = cumulative[number, _one_of_each_row(by_angle, rng), true], rng.random(size)
        energy = np.exp(_quantiles(below, log_edges, heights))

        by_energy = psf.grid.energy_weights(self._data.power_law.bins.log_centre)[true]
        contained = psf.cumulative[
            _one_of_each_row(by_angle, rng), _one_of_each_row(by_energy, rng)
        ]
        distance = _quantiles(contained, RADII, rng.random(size))
        scattered = offset_by(position, distance, rng.uniform(0, 360, size))
        shift = fisheye_shift(irfs, energy, cos_theta, np.full(size, number))
        directions = towards_boresight(scattered, position, pointing.z_axis, shift)

        events, passes = as_recorded(pointing, directions, energy, cuts)
        return events[passes & (heights < below[:, -1]) & cuts.contains(events.directions)]

    @cached_property
    def _dispersion(self) -> tuple[Array, Array]:
        """Edges of ln(measured energy), and the chance of lying from the first to each.

        That has shape (event type, the PSF's cos θ node, true energy, edge).
        """
        data = self._data
        low, high = data.selection.channels.clipped(self._observation.cuts.energy).span
        edges = np.geomspace(low, high, int(_STEPS_PER_DECADE * np.log10(high / low)) + 10)
        centres = np.sqrt(edges[1:] * edges[:-1])
        density = [
            [
                part.density(data.power_law.bins, np.full(len(centres), node), centres).T
                for node in part.psf.grid.cos_theta
            ]
            for part in data.irfs.types
        ]
        cumulative = np.cumsum(np.array(density) * np.diff(edges), axis=-1)
        return np.log(edges), np.pad(cumulative, [(0, 0)] * 3 + [(1, 0)])


def _pieces(source: SourceModel, data: Dataset) -> tuple[Array, Array, Array]:
    """Short pieces of the time in view: start from the trigger, length, and fluxes (piece, bin)."""
    response = data.response(source.track)
    pieces, good = response.time_integral, data.observation.gti
    edges = [pieces.start, pieces.start + pieces.length]
    times = np.unique(np.concatenate(edges if source.slices is None else [*edges, source.slices]))
    start, length = times[:-1], np.diff(times)
    middle = start + length / 2 + response.trigtime
    is_seen = response.history.in_view.contains(middle) & good.contains(middle)
    start, length = start[is_seen], length[is_seen]
    fluxes = np.maximum(source.fluxes, 0)[source.slice_at(start + length / 2)]
    if source.light_curve and len(start):
        fluxes = fluxes * np.maximum(source.light_curve(start + length / 2), 0)[:, None]
    return start, length, fluxes


def _one_of_each_row(weights: Array, rng: np.random.Generator) -> Array:
    running = np.cumsum(weights + 1e-300, axis=1)
    return (running[:, :-1] < running[:, -1:] * rng.random((len(weights), 1))).sum(axis=1)


def _quantiles(cumulative: Array, values: Array, heights: Array) -> Array:
    """Where each row of `cumulative`, which is given at `values`, reaches its height."""
    rows, step = np.arange(len(heights)), (cumulative[:, 1:-1] < heights[:, None]).sum(axis=1)
    low, high = cumulative[rows, step], cumulative[rows, step + 1]
    return values[step] + np.diff(values)[step] * np.clip(ratio(heights - low, high - low), 0, 1)
