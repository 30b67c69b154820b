"""The background of a blind search's stretch of time: at each event, and summed over the field."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.background.adjust.adjustment import clear_provisional_flag
from gtbkg.background.adjust.fit import OffSourceLikelihood
from gtbkg.background.adjust.off_source import FEWEST_EVENTS, MOST_EVENTS, Exclusion, tail_radii
from gtbkg.background.adjust.parameters import Parameters
from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.background.photons import Photons
from gtbkg.dataset.dataset import Dataset
from gtbkg.dataset.tabulation import search_events
from gtbkg.lat.bins import Bins
from gtbkg.lat.events import EventTable
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.model.event_rates import EventPoints, EventRates
from gtbkg.model.expected_events import ExpectedEventSampler
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.field_excess import FieldExcess
from gtbkg.search.peak import Peak
from gtbkg.selection.narrowing import in_intervals
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import separation, sphere_points
from gtbkg.stats.likelihood import BackgroundCounts
from gtbkg.utils.arrays import Array, ratio

# The sky is taken in so many tiles, each with only the sources that reach it.
_TILES = 48
# The whole field's counts are predicted in bins of this length (s), on a grid this many times coarser.
_BIN, _COARSENESS = 30.0, 8.0
_MONTE_CARLO, _RAREST = (15_000, 50_000), 0.002
# No adjustment makes the background at one place better known than this.
_LEAST_ERROR = 0.04


@dataclass(frozen=True, eq=False)
class StretchBackground:
    """A selection's events with the model's `rates` at them, and its `counts` up to the METs `edges`.

    `error` is the fractional error of the background at any one place. The model was `adjusted_to`
    so many events.
    """

    selection: Selection
    table: EventTable
    types: Array
    rates: EventRates
    edges: Array
    counts: Array
    error: float
    adjusted_to: int = 0

    @classmethod
    def of(cls, selection: Selection, table: EventTable, types: Array) -> StretchBackground:
        """Evaluate the model for the selection's events, which are in order of time."""
        model, observation = selection.model, selection.observation
        pointing = observation.spacecraft.at(table.time)
        points = EventPoints.of(model, pointing, table.directions, table.energy.astype(float))
        start, stop = observation.intervals.span
        edges = np.append(np.arange(start, stop - 1e-3, _BIN), stop)
        binned = in_intervals(selection, Bins.from_edges(edges)).observation
        region = selection.rois.groups[0][0]
        counts = region_counts(model, binned, region, selection.channels, _COARSENESS)
        running = np.append(0, np.cumsum(counts.sum(axis=(1, 2))))
        rates = _rates_by_tile(selection, points)
        return cls(selection, table, types, rates, edges, running, model.typical_systematic)

    def until(self, times: Array) -> Array:
        """Return the whole field's background counts up to each MET."""
        gti = self.selection.observation.gti
        return np.interp(gti.elapsed(times), gti.elapsed(self.edges), self.counts)

    def field(self, irfs: Irfs, rad: float) -> SearchEvents:
        """Return the events as a search takes them, for sources with an ROI of `rad` degrees."""
        dataset = Dataset(self.selection, irfs)
        rates = self.rates
        spectrum = rates.model.isotropic.rate.values.mean(axis=0, dtype=float)
        dataset.photons = Photons.of_rates(
            self.selection.observation, self.table, self.types, rates, spectrum
        )
        dataset.background = BackgroundCounts(float(self.counts[-1]), self.error)
        return search_events(dataset, rad, 2.0)

    def adjusted(self, bright: list[Peak | FieldExcess]) -> StretchBackground:
        """Return the background fitted to the events of good quality that nothing `bright` can reach.

        The parameters are those of any adjustment, but every source stays at its usual flux.
        """
        model, observation = self.selection.model, self.selection.observation
        spacecraft, points = observation.spacecraft, self.rates.points
        gti = observation.gti & spacecraft.good_quality
        radii = tail_radii(model, 0.95)
        exclusions = [
            Exclusion(*(one.active or one.span), one.position, radii)
            if isinstance(one, Peak)
            else Exclusion.of_time(model, one.start, one.stop)
            for one in bright
        ]

        def is_clear(where: EventPoints) -> Array:
            return ~np.any(
                [np.zeros(len(where), bool), *(e.contains(where) for e in exclusions)], 0
            )

        stride = 1 + len(points) // MOST_EVENTS
        rows = np.flatnonzero(gti.contains(points.time) & is_clear(points))[::stride]
        if len(rows) < FEWEST_EVENTS:
            return self
        sampler = ExpectedEventSampler(model, spacecraft, gti, observation.cuts, rarest=_RAREST)
        expected = sampler.events(int(np.clip(6 * len(rows), *_MONTE_CARLO)))
        expected = replace(expected, weight=expected.weight / stride)[is_clear(expected.points)]
        if len(expected.weight) < FEWEST_EVENTS:
            return self
        parameters, rates = Parameters.of(model, np.zeros(0, int)), self.rates
        sample = EventRates(
            model, points[rows], rates.components[rows], rates.area[rows], rates.bodies[rows]
        )
        likelihood = OffSourceLikelihood(parameters, sample, expected)
        everything = np.ones(len(rows), bool), np.ones(len(expected.weight), bool)
        values = likelihood.maximise(*everything).values
        factors = np.exp(parameters.design(points) @ (parameters.applies * values[:, None]))
        weights = likelihood.weights(values)
        model = clear_provisional_flag(parameters.applied(values), len(rows), weights, expected)
        return replace(
            self,
            selection=replace(self.selection, model=model),
            rates=replace(rates, components=rates.components * factors),
            counts=self.counts * ratio(weights.sum(), expected.weight.sum(), 1),
            error=min(self.error, float(np.hypot(_LEAST_ERROR, len(rows) ** -0.5))),
            adjusted_to=len(rows),
        )


def _rates_by_tile(selection: Selection, points: EventPoints) -> EventRates:
    model, centres = selection.model, sphere_points(_TILES)
    tiles = (points.directions @ centres.T).argmax(axis=1)
    components, area = np.zeros((len(points), 3)), np.zeros(len(points))
    bodies = np.zeros((len(points), len(model.sky.bodies)))
    for tile in np.unique(tiles):
        rows = tiles == tile
        part = points[rows]
        bounds = Circle.around(centres[tile], separation(part.directions, centres[tile]).max())
        rates = EventRates.of(model, selection.observation.spacecraft, part, bounds)
        components[rows], area[rows], bodies[rows] = rates.components, rates.area, rates.bodies
    return EventRates(model, points, components, area, bodies)
