"""A source whose flux and spectrum are fitted beside the target's, and the response to it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gtbkg.background.estimate.region_counts import catalogued_counts
from gtbkg.background.photons import Photons
from gtbkg.dataset.dataset import Dataset
from gtbkg.lat.bins import Bins
from gtbkg.model.components import Model
from gtbkg.model.event_rates import source_intensities
from gtbkg.model.sources import source_name
from gtbkg.response.event_response import EventResponse
from gtbkg.response.exact import ExactResponse
from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.selection.known_sources import separations_from
from gtbkg.selection.narrowing import in_intervals
from gtbkg.selection.selection import Selection
from gtbkg.sources.association import Association
from gtbkg.sources.shapes import PowerLaw
from gtbkg.sources.track import FixedPosition, SunTrack, Track
from gtbkg.stats.likelihood import BackgroundCounts, SourceLikelihood
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# A free source's spectrum needs only so many bins of true energy to a decade.
_BINS_PER_DECADE = 5


class Neighbour(NamedTuple):
    """A source on a `track`, with its `number` in the model if it is the Sun or catalogued."""

    track: Track
    number: int | None = None

    def position(self, span: Range) -> Array:
        """Return its J2000 unit vector midway between two METs."""
        return self.track.at(np.mean(span, keepdims=True))[0]


def known_neighbour(model: Model, number: int | None) -> Neighbour | None:
    """Return the model's source of this number, or None for the Moon, which never flares."""
    if number is None:
        return None
    if (body := number - len(model.sky.source_flux)) < 0:
        return Neighbour(FixedPosition.towards(model.sky.source_directions[number]), number)
    return Neighbour(SunTrack(), number) if model.sky.bodies[body].name == "SUN" else None


def associated_neighbour(
    selection: Selection, known: Association, position: Array
) -> Neighbour | None:
    """Return the model's source that a unit vector is associated with, or None if that is the Moon."""
    numbers = np.flatnonzero(separations_from(selection, position) < known.separation + 1).tolist()
    names = {source_name(selection.model, number): number for number in numbers}
    return known_neighbour(selection.model, names.get(known.name))


class UsualEmission(NamedTuple):
    """What the background holds of a source: its `share` at each event, and its counts up to any MET."""

    share: Array
    times: Array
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
    def of(cls, dataset: Dataset, neighbour: Neighbour, span: Range) -> FreeSource:
        """Return the response between two METs."""
        selection = dataset.selection if span == dataset.span else dataset.during(*span).selection
        rows = dataset.photons.rows_in(Bins.from_edges(np.array(span)))[0]
        photons = dataset.photons[rows]
        track, number = neighbour
        directions = track.at(photons.points.time)
        at_events = EventResponse(photons, dataset.irfs, dataset.power_law.bins, directions)
        history = ExposureHistory.of(selection, dataset.irfs, track)
        found = cls.of_response(dataset, ExactResponse(track, at_events, history, dataset.trigtime))
        usual = None
        if number is not None and not track.speed:
            usual = _usual_emission(selection, photons, number, history.times)
        return replace(found, neighbour=neighbour, first=rows.start, usual=usual)

    @classmethod
    def of_response(cls, dataset: Dataset, response: ExactResponse) -> FreeSource:
        """Return the uncatalogued source of a response to all the dataset's events."""
        bins = dataset.power_law.bins
        place = _BINS_PER_DECADE * np.log10(bins.log_centre / bins.span.low)
        _, starts, group = np.unique(place.astype(int), return_index=True, return_inverse=True)
        merging = dataset.power_law.with_index(2.0)[:, None] * np.eye(len(starts))[group]
        merging /= merging.sum(axis=0)
        coarse = Bins.from_edges(np.append(bins.low[starts], bins.span.high))
        return cls(
            Neighbour(response.track),
            0,
            PowerLaw(coarse, dataset.band),
            (response.signal_to_background @ merging).astype(np.float32),
            replace(response.history, cumulative=response.history.cumulative @ merging),
        )

    def covers(self, span: Range) -> bool:
        """Return whether it has the response between two METs."""
        return bool(self.history.times[0] <= span.low and span.high <= self.history.times[-1])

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
        low, high = np.interp(span, self.usual.times, self.usual.cumulative)
        return self.usual.share[self._own(rows)], float(high - low)

    def _own(self, rows: slice) -> slice:
        return slice(rows.start - self.first, rows.stop - self.first)


def _usual_emission(
    selection: Selection, photons: Photons, number: int, times: Array
) -> UsualEmission:
    model = selection.model
    stepped = in_intervals(selection, Bins.from_edges(times)).observation
    counts = catalogued_counts(
        model, stepped, selection.rois.groups[0][0], selection.channels, number
    )
    intensity = source_intensities(model, stepped.spacecraft, photons.points, np.array([number]))
    return UsualEmission(
        intensity[:, 0] * photons.sky_share, times, np.append(0, np.cumsum(counts))
    )
