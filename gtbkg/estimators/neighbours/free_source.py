"""A source whose flux and spectrum are fitted beside the target's, and the response to it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gtbkg.background.estimate.region_counts import catalogued_counts
from gtbkg.background.long_background import sampled
from gtbkg.dataset.dataset import Dataset
from gtbkg.lat.bins import Bins
from gtbkg.model.components import Model
from gtbkg.model.event_rates import source_intensities
from gtbkg.model.sources import is_extended, source_name
from gtbkg.response.event_response import EventResponse
from gtbkg.response.exact import ExactResponse
from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.selection.known_sources import separations_from
from gtbkg.selection.selection import Selection
from gtbkg.sources.association import Association
from gtbkg.sources.shapes import PowerLaw
from gtbkg.sources.track import FixedPosition, SunTrack, Track
from gtbkg.stats.likelihood import BackgroundCounts, SourceLikelihood
from gtbkg.utils.arrays import Array, chunks, ratio
from gtbkg.utils.dates import DAY
from gtbkg.utils.ranges import Range

# A free source's spectrum needs only so many bins of true energy to a decade.
_BINS_PER_DECADE = 5
# A source that moves further than this (degrees) in an interval is left in the background.
_LONGEST_TRAIL = 3.0
# So many half minutes give the exposure of any longer time to a fraction of a per cent.
_SAMPLES = 8000
_EVENTS_AT_ONCE, _STEPS_AT_ONCE = 20_000, 10_000


class Neighbour(NamedTuple):
    """A source on a `track`, with its `number` in the model if it is the Sun or catalogued."""

    track: Track
    number: int | None = None

    def is_fitted_over(self, span: Range) -> bool:
        """Return whether it can be freed between two METs. Over days, the Sun is a trail and no source."""
        return self.track.speed * (span.high - span.low) / DAY < _LONGEST_TRAIL

    def position(self, span: Range) -> Array:
        """Return its J2000 unit vector midway between two METs."""
        return self.track.at(np.mean(span, keepdims=True))[0]


def known_neighbour(model: Model, number: int | None) -> Neighbour | None:
    """Return the model's source of this number, or None for one that never flares.

    Those are the Moon and the extended sources.
    """
    if number is None or is_extended(model, number):
        return None
    if (body := number - len(model.sky.source_flux)) < 0:
        return Neighbour(FixedPosition.towards(model.sky.source_directions[number]), number)
    return Neighbour(SunTrack(), number) if model.sky.bodies[body].name == "SUN" else None


def associated_neighbour(
    selection: Selection, known: Association, position: Array
) -> Neighbour | None:
    """Return the model's source that a unit vector is associated with, if it can be freed."""
    numbers = np.flatnonzero(separations_from(selection, position) < known.separation + 1).tolist()
    names = {source_name(selection.model, number): number for number in numbers}
    return known_neighbour(selection.model, names.get(known.name))


class UsualEmission(NamedTuple):
    """What the background holds of a source: its `share` at each event, and its `cumulative` counts."""

    share: Array
    cumulative: Array


@dataclass(frozen=True, eq=False)
class FreeSource:
    """The exact response to a `neighbour` at the dataset's events from row `first` on.

    Attributes
    ----------
    power_law : PowerLaw
        Power laws on its own, coarse bins of true energy.
    signal_to_background : array (event, true energy)
    history : ExposureHistory
        Both are for one photon cm⁻² s⁻¹ in each bin.
    usual : UsualEmission or None
        A catalogued source's part of the background, which its fit replaces. Any other source's fit is
        added to the background.
    """

    neighbour: Neighbour
    first: int
    power_law: PowerLaw
    signal_to_background: Array
    history: ExposureHistory
    usual: UsualEmission | None = None

    @classmethod
    def of(cls, dataset: Dataset, neighbour: Neighbour, span: Range | None) -> FreeSource:
        """Return the response in one interval between two METs, or with None that in any interval."""
        rows = dataset.photons.rows_in(Bins.from_edges(np.array(span or dataset.span)))[0]
        photons, bins = dataset.photons[rows], dataset.power_law.bins
        track, number = neighbour
        directions = track.at(photons.points.time)
        coarse, merging = _coarse_grid(dataset.power_law)
        signal = np.zeros((len(photons), merging.shape[1]), np.float32)
        for block in chunks(len(photons), _EVENTS_AT_ONCE):
            at_events = EventResponse(photons[block], dataset.irfs, bins, directions[block])
            signal[block] = at_events.signal_to_background() @ merging

        selection, scale = _sample(dataset, span) if span else (dataset.selection, 1.0)
        history = ExposureHistory.of(selection, dataset.irfs, track, bins)
        kept = [0, -1] if span else slice(None)
        history = replace(
            history,
            times=history.times[kept],
            cumulative=scale * history.cumulative[kept] @ merging,
        )
        usual = None
        if number is not None and not track.speed:
            model, spacecraft = selection.model, selection.observation.spacecraft
            intensity = source_intensities(model, spacecraft, photons.points, np.array([number]))[
                :, 0
            ]
            counts = scale * _usual_counts(selection, number, Bins.from_edges(history.times))
            usual = UsualEmission(intensity * photons.sky_share, np.append(0, np.cumsum(counts)))
        return cls(neighbour, rows.start, coarse, signal, history, usual)

    @classmethod
    def of_response(cls, dataset: Dataset, response: ExactResponse) -> FreeSource:
        """Return the uncatalogued source of a response to all the dataset's events."""
        coarse, merging = _coarse_grid(dataset.power_law)
        signal = (response.signal_to_background @ merging).astype(np.float32)
        history = replace(response.history, cumulative=response.history.cumulative @ merging)
        return cls(Neighbour(response.track), 0, coarse, signal, history)

    def likelihood(
        self, span: Range, rows: slice, base: Array, background: BackgroundCounts
    ) -> SourceLikelihood:
        """Return its likelihood between two METs, over a background whose rate is `base` times b."""
        exposure = self.history.exposure(Bins.from_edges(np.array(span)))[0]
        signal = self.signal_to_background[self._own(rows)]
        return SourceLikelihood(signal / base[:, None], exposure, background)

    def usual_part(self, span: Range, rows: slice) -> tuple[Array, float]:
        """Return its usual share of the background at these events, and its usual counts."""
        if not self.usual:
            return np.zeros(rows.stop - rows.start), 0.0
        low, high = np.interp(span, self.history.times, self.usual.cumulative)
        return self.usual.share[self._own(rows)], float(high - low)

    def _own(self, rows: slice) -> slice:
        return slice(rows.start - self.first, rows.stop - self.first)


def _coarse_grid(fine: PowerLaw) -> tuple[PowerLaw, Array]:
    """Power laws on wide bins, and each fine bin's share (fine, wide) of an E⁻² spectrum in those."""
    bins = fine.bins
    place = _BINS_PER_DECADE * np.log10(bins.log_centre / bins.span.low)
    _, starts, group = np.unique(place.astype(int), return_index=True, return_inverse=True)
    merging = fine.with_index(2.0)[:, None] * np.eye(len(starts))[group]
    coarse = Bins.from_edges(np.append(bins.low[starts], bins.span.high))
    return PowerLaw(coarse, fine.band), merging / merging.sum(axis=0)


def _sample(dataset: Dataset, span: Range) -> tuple[Selection, float]:
    """The selection between two METs, or a sample of it if that is weeks, and its weight."""
    observation = dataset.observation.during(*span)
    sample = sampled(observation, _SAMPLES)
    weight = ratio(observation.gti.duration, sample.gti.duration, 1)
    return replace(dataset.selection, observation=sample), float(weight)


def _usual_counts(selection: Selection, number: int, steps: Bins) -> Array:
    region = selection.rois.groups[0][0]
    counts = np.zeros(len(steps))
    for rows in chunks(len(steps), _STEPS_AT_ONCE):
        part = replace(selection.observation.during(*steps[rows].span), intervals=steps[rows])
        counts[rows] = catalogued_counts(selection.model, part, region, selection.channels, number)
    return counts
