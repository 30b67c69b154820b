"""A field's events and background, against which any point source can be evaluated."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from gtbkg.background.adjust.adjustment import Adjustment, adjusted
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.background.adjust.prediction import predict_adjusted
from gtbkg.background.adjust.target import without_target
from gtbkg.background.estimate.prediction import Prediction, predict
from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.background.long_background import LongBackground, sampled
from gtbkg.background.photons import Photons
from gtbkg.lat.bins import Bins
from gtbkg.lat.events import Events
from gtbkg.lat.gti import Gti
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.model.sources import with_variability
from gtbkg.response.event_response import EventResponse
from gtbkg.response.exact import PointResponse, background_counts
from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.response.source_exposure import true_energies
from gtbkg.selection.narrowing import in_circle, in_intervals
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle
from gtbkg.sources.energy_grid import energy_rule
from gtbkg.sources.point_source import PointSource, differential_flux, flux_factors, track_of
from gtbkg.sources.power_law import PowerLaws
from gtbkg.sources.track import FixedPosition, SunTrack, Track
from gtbkg.stats.likelihood import BackgroundCounts
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import DAY

# What only shapes the background in time or energy takes steps this many times the usual.
_COARSENESS = 3.0
# The responses to so many positions are remembered.
_REMEMBERED = 8


class Dataset:
    """The events of a `selection` with one channel, their background, and the IRFs.

    The selection holds the adjusted model if there is an `adjustment`. `adjusts` says that one was
    asked for. Everything is worked out when it is first needed, and then kept.
    """

    def __init__(
        self, selection: Selection, irfs: Irfs, adjusts: bool, adjustment: Adjustment | None
    ) -> None:
        self.selection, self.irfs = selection, irfs
        self.adjusts, self.adjustment = adjusts, adjustment
        self._responses: dict[Track, PointResponse] = {}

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
        adjustment, source, named = None, selection.source, np.zeros(0, int)
        if source:
            named = source.numbers_in(selection.model)
            targets = np.union1d(targets, named)
            if source.is_sun:
                margin += SunTrack.speed * np.ptp(selection.observation.intervals.span) / DAY / 2
        if adjusting.adjust:
            events = offfile or selection.events
            adjustment = adjusted(selection, events, adjusting.offrad, margin, targets=targets)
        selection = replace(selection, model=with_variability(selection.model, targets, 0))
        selection, adjustment = without_target(selection, adjustment, named)
        return cls(selection, irfs, adjusting.adjust, adjustment)

    def round(self, centre: FixedPosition, rad: float) -> Dataset:
        """Return the dataset within `rad` degrees of another centre, as far as the file reaches."""
        circle = Circle(centre.ra, centre.dec, rad)
        return Dataset(in_circle(self.selection, circle), self.irfs, self.adjusts, self.adjustment)

    def during(self, interval: Bins) -> Dataset:
        """Return the dataset of one interval (MET)."""
        observation = self.selection.observation
        gti = observation.gti & Gti.union(interval.low, interval.high)
        selection = replace(
            self.selection, observation=replace(observation, gti=gti, intervals=interval)
        )
        return Dataset(selection, self.irfs, self.adjusts, self.adjustment)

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
    def power_laws(self) -> PowerLaws:
        """Power laws on the bins of true energy, with a unit flux from emin to emax."""
        channels = self.selection.channels
        measured = channels.clipped(self.selection.observation.cuts.energy)
        return PowerLaws(true_energies(measured, self.irfs), channels.span)

    @cached_property
    def photons(self) -> Photons:
        """The events, with the background's rate at each."""
        selection, model = self.selection, self.selection.model
        assert selection.events is not None
        whole = in_intervals(selection).observation
        uncut = replace(sampled(whole), cuts=replace(whole.cuts, energy=model.energy_bins.span))
        region = selection.rois.groups[0][0]
        spectrum = region_counts(model, uncut, region, model.energy_bins, _COARSENESS).sum(
            axis=(0, 1)
        )
        return Photons.of(model, whole, selection.events, len(self.irfs.types), spectrum)

    def predicted(self, intervals: Bins, checked: bool = False) -> Prediction:
        """Return the background in these intervals (MET). If `checked`, warn where the model is unsure."""
        selection = in_intervals(self.selection, intervals)
        if not checked:
            # Counting the events would read their file again.
            selection = replace(selection, events=None)
        known = self._long_background.components(intervals) if self._long_background else None
        if self.adjusts:
            return predict_adjusted(selection, self.adjustment, checked=checked, components=known)
        return predict(selection, checked=checked, components=known)

    @cached_property
    def _long_background(self) -> LongBackground | None:
        return LongBackground.of(self.selection) if self.selection.observation.is_long else None

    @cached_property
    def whole(self) -> Prediction:
        """The background of the whole time, as one interval."""
        return self.predicted(in_intervals(self.selection).observation.intervals)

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

    def response(self, track: Track) -> PointResponse:
        """Return the response to a point source on this track. The background is not worked out again."""
        if (response := self._responses.get(track)) is None:
            photons, true_energy = self.photons, self.power_laws.bins
            at_events = EventResponse(
                photons, self.irfs, true_energy, track.at(photons.points.time)
            )
            history = ExposureHistory.of(self.selection, self.irfs, track)
            response = PointResponse(track, at_events, history, self.power_laws, self.trigtime)
            self._responses = dict([*self._responses.items(), (track, response)][-_REMEMBERED:])
        return response

    def folded(self, source: PointSource) -> tuple[Array, float]:
        """Return the source's rate at each event over the background's, and its predicted counts."""
        energy, weights = self._energy_rule
        fluxes = (differential_flux(source, energy.ravel()).reshape(weights.shape) * weights).sum(
            axis=0
        )
        light_curve = partial(flux_factors, source) if source.light_curve else None
        return self.response(track_of(source.position)).folded(fluxes, light_curve)

    def log_likelihood(self, source: PointSource | None) -> float:
        """Return ln L of the events, with the background's norm profiled.

        It is -inf for a source whose rate is negative or undefined, so that an optimiser turns back.
        """
        at_events, counts = (
            (np.zeros(len(self.photons)), 0.0) if source is None else self.folded(source)
        )
        if not (0 <= counts < np.inf and at_events.min(initial=0) >= 0):
            return -np.inf
        relative = self.background.log_likelihood(at_events[None], np.array([counts]))[0]
        return float(relative + self._log_background)

    @cached_property
    def _log_background(self) -> float:
        return float(np.log(self.photons.background).sum())

    @cached_property
    def _energy_rule(self) -> tuple[Array, Array]:
        return energy_rule(self.power_laws.bins)
