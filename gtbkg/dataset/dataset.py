"""A field's events and background, against which any point sources can be evaluated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gtbkg.background.adjust.adjustment import Adjustment, adjusted
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.background.adjust.prediction import predict_adjusted
from gtbkg.background.adjust.target import without_target
from gtbkg.background.estimate.prediction import Prediction, predict
from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.background.long_background import LongBackground, sampled
from gtbkg.background.photons import Photons, typed_events
from gtbkg.lat.bins import Bins
from gtbkg.lat.events import Events
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.model.sources import with_variability
from gtbkg.response.event_response import EventResponse
from gtbkg.response.exact import ExactResponse
from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.response.position_lattice import PositionLattice
from gtbkg.response.response_table import ResponseTable
from gtbkg.response.source_exposure import source_exposure, true_energy_bins
from gtbkg.selection.narrowing import in_circle, in_intervals
from gtbkg.selection.observation import Observation
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle
from gtbkg.sources.shapes import PowerLaw
from gtbkg.sources.source_model import SourceModel
from gtbkg.sources.track import FixedPosition, SunTrack, Track
from gtbkg.stats.likelihood import BackgroundCounts
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.dates import DAY
from gtbkg.utils.memo import recalled
from gtbkg.utils.ranges import Range

# What only shapes the background in time or energy takes steps this many times the usual.
_COARSENESS = 3.0


@dataclass(eq=False)
class Dataset:
    """An observation, its background, and the likelihood of any list of point sources.

    Everything is worked out when it is first needed, and then kept.

    Attributes
    ----------
    selection : Selection
        The observation, in one channel and one ROI, with the adjusted model if there is one.
    irfs : Irfs
    adjusts : bool
        Whether an adjustment was asked for.
    adjustment : Adjustment or None
    interpolates : bool
        Whether the response is smooth and quick in a source's position, as a minimiser needs.
    tables : dict
        The response tables of `search_events`, which the dataset shares with its parts.
    """

    selection: Selection
    irfs: Irfs
    adjusts: bool = False
    adjustment: Adjustment | None = None
    interpolates: bool = False
    tables: dict[tuple[float, bool], ResponseTable] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self._responses: dict[Track, ExactResponse] = {}
        self._histories: dict[Track, ExposureHistory] = {}

    def __getstate__(self) -> dict[str, object]:
        # The responses are large, and soon made again.
        kept = {name: value for name, value in vars(self).items() if name != "_lattice"}
        return kept | {"_responses": {}, "_histories": {}, "tables": {}}

    def __deepcopy__(self, memo: dict) -> Dataset:
        # It never changes, and its model and IRFs are large.
        return self

    @classmethod
    def adjusted(
        cls,
        selection: Selection,
        irfs: Irfs,
        adjusting: Adjusting,
        offfile: Events | None,
        targets: Array,
        margin: float = 0,
    ) -> Dataset:
        """Return the dataset, with its background adjusted to off-source events if that is asked.

        `targets` number the model's sources that stay at their usual flux, with no error. The source
        to be measured may lie `margin` degrees from the ROI's centre. The selection's named source
        is a target too, so that its photons do not bias the fit, and is then taken out of the model.
        """
        adjustment = None
        named = np.zeros(0, int)
        if source := selection.source:
            named = source.numbers_in(selection.model)
            targets = np.union1d(targets, named)
            if source.is_sun:
                margin += SunTrack.speed * np.ptp(selection.observation.intervals.span) / DAY / 2
        if adjusting.adjust:
            events = offfile or selection.observation.events
            adjustment = adjusted(selection, events, adjusting.offrad, margin, targets=targets)
        selection = replace(selection, model=with_variability(selection.model, targets, 0))
        selection, adjustment = without_target(selection, adjustment, named)
        return cls(selection, irfs, adjusting.adjust, adjustment)

    def recentred(self, centre: FixedPosition, rad: float) -> Dataset:
        """Return the dataset within `rad` degrees of another centre, as far as the file reaches."""
        return replace(
            self, selection=in_circle(self.selection, Circle(centre.ra, centre.dec, rad))
        )

    def during(self, start: float, stop: float) -> Dataset:
        """Return the dataset between two METs."""
        observation = self.observation.during(start, stop)
        return replace(self, selection=replace(self.selection, observation=observation))

    def with_photons(self, photons: Photons) -> Dataset:
        """Return the dataset with other events, such as simulated ones, in place of its own."""
        other = replace(self)
        vars(other).update(photons=photons, whole=self.whole, _histories=self._histories)
        return other

    @property
    def observation(self) -> Observation:
        return self.selection.observation

    @property
    def span(self) -> Range:
        """The first and last MET."""
        return self.observation.intervals.span

    @property
    def band(self) -> Range:
        """The energies (MeV) of the events and of the fluxes."""
        return self.selection.channels.span

    @property
    def roi(self) -> Circle:
        """The circle that was asked for, of which the file may hold only a part."""
        return self.selection.rois.bounds()

    @property
    def trigtime(self) -> float:
        """The MET that times count from."""
        return self.selection.trigtime or 0.0

    @property
    def track(self) -> Track:
        """The Sun's path if that is the named source, and otherwise the ROI's centre."""
        source = self.selection.source
        return (
            SunTrack() if source and source.is_sun else FixedPosition(*self.selection.rois.centre)
        )

    @cached_property
    def power_law(self) -> PowerLaw:
        """Power laws on the bins of true energy, with a unit flux from emin to emax."""
        return PowerLaw(true_energy_bins(self.selection, self.irfs), self.band)

    @cached_property
    def photons(self) -> Photons:
        """The events, with the background's rate at each."""
        model = self.selection.model
        whole = in_intervals(self.selection).observation
        uncut = replace(sampled(whole), cuts=replace(whole.cuts, energy=model.energy_bins.span))
        region = self.selection.rois.groups[0][0]
        counts = region_counts(model, uncut, region, model.energy_bins, _COARSENESS)
        table, types = typed_events(whole, len(self.irfs.types))
        return Photons.of(model, whole, table, types, counts.sum(axis=(0, 1)))

    def predicted(self, intervals: Bins) -> Prediction:
        """Return the background in these intervals (MET)."""
        # Counting the events would read their file again.
        return self._predicted(replace(self.observation, intervals=intervals, events=None), False)

    def checked_prediction(self) -> Prediction:
        """Return the background in the dataset's own intervals, and warn where the model is unsure."""
        prediction = self._predicted(self.observation, True)
        if len(self.observation.intervals) == 1:
            self.whole = prediction
        return prediction

    def _predicted(self, observation: Observation, checked: bool) -> Prediction:
        selection = replace(self.selection, observation=observation)
        long = self._long_background
        known = long.components(observation.intervals) if long else None
        if self.adjusts:
            return predict_adjusted(selection, self.adjustment, checked=checked, components=known)
        return predict(selection, checked=checked, components=known)

    @cached_property
    def _long_background(self) -> LongBackground | None:
        return LongBackground.of(self.selection) if self.observation.is_long else None

    @cached_property
    def whole(self) -> Prediction:
        """The background of the whole time, as one interval."""
        return self.predicted(Bins.from_edges(np.array(self.span)))

    @cached_property
    def background(self) -> BackgroundCounts:
        """The background's counts in the whole time, and their error."""
        return background_counts(self.whole)[0]

    def coarse_background(self, intervals: Bins) -> Array:
        """Return the predicted background counts in each interval (MET), from a coarse grid."""
        if self._long_background:
            return self._long_background.components(intervals).sum(axis=(1, 2))
        selection = in_intervals(self.selection, intervals)
        where = selection.model, selection.observation, selection.rois.groups[0][0]
        return region_counts(*where, selection.channels, _COARSENESS).sum(axis=(1, 2))

    def background_by_channel(self, channels: Bins) -> Array:
        """Return the whole time's predicted counts in channels of measured energy (MeV)."""
        whole = in_intervals(self.selection)
        counts = region_counts(whole.model, whole.observation, whole.rois.groups[0][0], channels)
        return counts.sum(axis=(0, 1))

    def exposure_by_channel(self, position: Array, channels: Bins) -> Array:
        """Return the whole time's exposure (cm² s) to a unit vector, with shape (true energy, channel).

        The channels (MeV) must span the dataset's band.
        """
        whole = in_intervals(self.selection)
        rois = replace(whole.rois, groups=[(whole.rois.groups[0][0], np.arange(len(channels)))])
        binned = replace(whole, channels=channels, rois=rois)
        return source_exposure(binned, self.irfs, position, true=self.power_law.bins)[1][0]

    def response(self, track: Track) -> ExactResponse:
        """Return the response to a point source on this track. The background is not worked out again."""
        work = self._lattice.response if self.interpolates else self._exact_response
        return recalled(self._responses, track, work)

    def _exact_response(self, track: Track) -> ExactResponse:
        directions = track.at(self.photons.points.time)
        at_events = EventResponse(self.photons, self.irfs, self.power_law.bins, directions)
        history = ExposureHistory.of(self.selection, self.irfs, track)
        return ExactResponse(track, at_events, history, self.trigtime)

    @cached_property
    def _lattice(self) -> PositionLattice:
        bins = self.power_law.bins
        return PositionLattice(self.selection, self.irfs, bins, self.photons, self._histories)

    def folded(self, sources: Sequence[SourceModel]) -> tuple[Array, float]:
        """Return the sources' rate at each event over the background's, and their predicted counts."""
        with np.errstate(invalid="ignore", over="ignore"):
            parts = [self.response(source.track).folded(source) for source in sources]
            signal = sum((rates for rates, _ in parts), np.zeros(len(self.photons)))
        return signal, sum(counts for _, counts in parts)

    def stat_sum(self, sources: Sequence[SourceModel], norm: float | None = None) -> float:
        """Return -2 ln L of the events, for these sources over the background.

        Parameters
        ----------
        sources : list of SourceModel
        norm : float, optional
            The background's norm, whose prior is then left out. By default it is fitted.

        Returns
        -------
        float
            NaN if a flux is undefined, or the norm is not positive.
        """
        signal, counts = self.folded(sources)
        if not (np.isfinite(counts + signal.sum()) and (norm is None or norm > 0)):
            return np.nan
        if norm is None:
            value = self.background.profiled(signal[None], np.array([counts]))[0]
        else:
            value = self.background.log_poisson(signal[None], np.array([counts]), np.array([norm]))
        return -2 * float(value[0] + self._log_background)

    @cached_property
    def _log_background(self) -> float:
        return float(np.log(self.photons.background).sum())


def background_counts(prediction: Prediction) -> list[BackgroundCounts]:
    """Return the background of each interval of a prediction with one channel."""
    counts = prediction.counts()[:, 0]
    errors = ratio(prediction.error(axis=1), counts)
    return [BackgroundCounts(float(c), float(e)) for c, e in zip(counts, errors, strict=True)]
