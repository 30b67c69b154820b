"""A source at the centre of an ROI: its photons, and their likelihood in any intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.adjust.adjustment import Adjustment
from gtbkg.adjust.prediction import predict_adjusted
from gtbkg.arrays import Array, ratio
from gtbkg.burst.likelihood import Fit, Likelihood
from gtbkg.burst.photons import Photons
from gtbkg.burst.settings import Criteria
from gtbkg.estimate.prediction import Prediction, predict
from gtbkg.estimate.region_counts import region_counts
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle, with_circle
from gtbkg.lat.frames import lon_lat
from gtbkg.lat.gti import Gti
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.progress import progress
from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.response.source_response import true_energies
from gtbkg.selection.region import Region
from gtbkg.selection.rois import Rois
from gtbkg.selection.selection import Selection

# What only shapes the background in time or energy takes steps this many times the usual.
_COARSENESS = 3.0


@dataclass(frozen=True, eq=False)
class FitResults:
    """Each interval's `rows` of the photons, its likelihood, its fit, and its seconds in view."""

    intervals: Bins
    rows: list[slice]
    likelihoods: list[Likelihood]
    fits: list[Fit]
    time_in_view: Array


def in_circle(selection: Selection, circle: Circle) -> Selection:
    """The same selection in another circle, as far as its file reaches."""
    assert selection.events is not None
    cuts = replace(
        selection.observation.cuts, circles=with_circle(selection.events.cuts.circles, circle)
    )
    groups = [(Region.of_circles(*cuts.circles), np.arange(len(selection.channels)))]
    radii = np.full(len(selection.channels), circle.radius)
    return replace(
        selection,
        observation=replace(selection.observation, cuts=cuts),
        rois=Rois("CIRCLE", groups, (circle.ra, circle.dec), radii),
        events=replace(selection.events, asked=cuts),
    )


def in_intervals(selection: Selection, intervals: Bins | None = None) -> Selection:
    """By default in one, which spans all of its own."""
    whole = Bins.from_edges(np.array(selection.observation.intervals.span))
    return replace(
        selection, observation=replace(selection.observation, intervals=intervals or whole)
    )


@dataclass(frozen=True, eq=False)
class Roi:
    """The `selection` has one channel, and the adjusted model if there is one."""

    selection: Selection
    irfs: Irfs
    adjusts: bool
    adjustment: Adjustment | None

    @cached_property
    def true_energy(self) -> Bins:
        return true_energies(
            self.selection.channels.clipped(self.selection.observation.cuts.energy), self.irfs
        )

    @cached_property
    def photons(self) -> Photons:
        whole, model = in_intervals(self.selection).observation, self.selection.model
        uncut = replace(whole, cuts=replace(whole.cuts, energy=model.energy_bins.span))
        spectrum = region_counts(
            model, uncut, self.selection.rois.groups[0][0], model.energy_bins, _COARSENESS
        )
        return Photons.of(self.selection, self.irfs, self.true_energy, spectrum.sum(axis=(0, 1)))

    @cached_property
    def odds(self) -> Array:
        return self.photons.signal_to_background()

    def predicted(self, intervals: Bins | None, checked: bool = False) -> Prediction:
        selection = in_intervals(self.selection, intervals)
        if self.adjusts:
            return predict_adjusted(selection, self.adjustment, checked=checked)
        return predict(selection, checked=checked)

    def background(self, intervals: Bins) -> Array:
        """Roughly, without its error."""
        selection = in_intervals(self.selection, intervals)
        where = selection.model, selection.observation, selection.rois.groups[0][0]
        return region_counts(*where, selection.channels, _COARSENESS).sum(axis=(1, 2))

    @cached_property
    def history(self) -> ExposureHistory:
        return ExposureHistory.of(self.selection, self.irfs)

    def moved(self, position: Array, rad: float) -> Roi:
        """Return the ROI of `rad` degrees round a J2000 unit vector."""
        ra, dec = map(float, lon_lat(position))
        return replace(self, selection=in_circle(self.selection, Circle(ra, dec, rad)))

    def during(self, interval: Bins) -> Roi:
        """Return the ROI with only the good time of one interval."""
        observation = self.selection.observation
        gti = observation.gti & Gti.union(interval.low, interval.high)
        observation = replace(observation, gti=gti, intervals=interval)
        return replace(self, selection=replace(self.selection, observation=observation))

    def likelihoods(self, intervals: Bins, *parts: Array) -> tuple[list[slice], list[Likelihood]]:
        """From each interval's exposure, background and its error."""
        time, band = self.photons.points.time, self.selection.channels.span
        first, last = (np.searchsorted(time, ends) for ends in (intervals.low, intervals.high))
        rows = list(map(slice, first, last))
        return rows, [
            Likelihood(self.odds[own], exposure, background, error, self.true_energy, band)
            for own, exposure, background, error in zip(rows, *parts, strict=True)
        ]

    def fitted(
        self,
        prediction: Prediction,
        criteria: Criteria,
        shows_progress: bool = False,
    ) -> FitResults:
        """In the prediction's intervals."""
        intervals, background = (
            prediction.selection.observation.intervals,
            prediction.counts()[:, 0],
        )
        exposure = self.history.exposure(intervals)
        error = ratio(prediction.error(axis=1), background)
        rows, likelihoods = self.likelihoods(intervals, exposure, background, error)
        counted = progress(likelihoods, "Fitting", shows_progress, "interval")
        fits = [one.fit(criteria) for one in counted]
        return FitResults(intervals, rows, likelihoods, fits, self.history.time_in_view(intervals))
