"""A field's response to a point source on one track: at each event, and summed over time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult, fit_power_law
from gtbkg.lat.bins import Bins
from gtbkg.response.event_response import EventResponse
from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.response.time_integral import TimeIntegral
from gtbkg.sources.power_law import PowerLaws
from gtbkg.sources.track import Track
from gtbkg.stats.likelihood import BackgroundCounts, SourceLikelihood
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.progress import progress


@dataclass(frozen=True, eq=False)
class FitResults:
    """Each interval's `rows` of the photons, its likelihood, its fit, and its seconds in view."""

    intervals: Bins
    rows: list[slice]
    likelihoods: list[SourceLikelihood]
    fits: list[FitResult]
    time_in_view: Array


@dataclass(frozen=True, eq=False)
class PointResponse:
    """All that a source's likelihood needs and that does not depend on its spectrum or light curve.

    `trigtime` is the MET that light curves count from, and `power_laws` has the bins of true energy.
    """

    track: Track
    at_events: EventResponse
    history: ExposureHistory
    power_laws: PowerLaws
    trigtime: float

    @property
    def position(self) -> Array:
        """The source's J2000 unit vector, in the middle of the time."""
        return self.track.at(self.history.times[[0, -1]].mean(keepdims=True))[0]

    @cached_property
    def signal_to_background(self) -> Array:
        """s / b for one photon cm⁻² s⁻¹ in each bin, with shape (event, true energy)."""
        return self.at_events.signal_to_background()

    def folded(
        self, fluxes: Array, light_curve: Callable[[Array], Array] | None = None
    ) -> tuple[Array, float]:
        """Return a source's s / b at each event, and its predicted counts.

        `fluxes` (cm⁻² s⁻¹) are those in the bins of true energy. `light_curve` gives a factor on
        them, from seconds after the trigger.
        """
        at_events = self.signal_to_background @ fluxes
        if light_curve is None:
            return at_events, float(self.history.cumulative[-1] @ fluxes)
        factors = light_curve(self.at_events.photons.points.time - self.trigtime)
        return at_events * factors, float(self.time_integral.exposure(light_curve) @ fluxes)

    @cached_property
    def time_integral(self) -> TimeIntegral:
        """The rule that weights the exposure by a light curve."""
        return TimeIntegral.of(self.history, self.trigtime, self.at_events.photons.points.time)

    def likelihoods(self, prediction: Prediction) -> list[SourceLikelihood]:
        """Return the likelihood in each of the intervals whose background was predicted."""
        intervals = prediction.selection.observation.intervals
        return [
            SourceLikelihood(self.signal_to_background[rows], exposure, background)
            for rows, exposure, background in zip(
                self.at_events.photons.rows_in(intervals),
                self.history.exposure(intervals),
                background_counts(prediction),
                strict=True,
            )
        ]

    def fitted(
        self, prediction: Prediction, criteria: Criteria, shows_progress: bool = False
    ) -> FitResults:
        """Return the fit of a power law in each of the intervals whose background was predicted."""
        intervals, likelihoods = (
            prediction.selection.observation.intervals,
            self.likelihoods(prediction),
        )
        counted = progress(likelihoods, "Fitting", shows_progress, "interval")
        fits = [fit_power_law(likelihood, self.power_laws, criteria) for likelihood in counted]
        rows, in_view = (
            self.at_events.photons.rows_in(intervals),
            self.history.time_in_view(intervals),
        )
        return FitResults(intervals, rows, likelihoods, fits, in_view)


def background_counts(prediction: Prediction) -> list[BackgroundCounts]:
    """Return the background of each interval of a prediction with one channel."""
    counts = prediction.counts()[:, 0]
    errors = ratio(prediction.error(axis=1), counts)
    return [BackgroundCounts(float(c), float(e)) for c, e in zip(counts, errors, strict=True)]
