"""The response to a point source on one track from the IRFs themselves: at each event, and over time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.response.event_response import EventResponse
from gtbkg.response.exposure_history import ExposureHistory
from gtbkg.response.time_integral import TimeIntegral
from gtbkg.sources.source_model import SourceModel
from gtbkg.sources.track import Track
from gtbkg.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class ExactResponse:
    """A `SourceResponse` whose spectra are the bins of true energy.

    It holds all that a source's likelihood needs and that does not depend on its spectrum or its
    light curve. `trigtime` is the MET that light curves count from.
    """

    track: Track
    at_events: EventResponse
    history: ExposureHistory
    trigtime: float

    @property
    def position(self) -> Array:
        """The source's J2000 unit vector, in the middle of the time."""
        return self.track.at(self.history.times[[0, -1]].mean(keepdims=True))[0]

    @cached_property
    def signal_to_background(self) -> Array:
        """s / b for one photon cm⁻² s⁻¹ in each bin, with shape (event, true energy)."""
        return self.at_events.signal_to_background()

    def exposure(self, intervals: Bins) -> Array:
        """Return the exposure in cm² s in intervals of MET, with shape (interval, true energy)."""
        return self.history.exposure(intervals)

    @cached_property
    def time_integral(self) -> TimeIntegral:
        """The rule that weights the exposure by a light curve."""
        return TimeIntegral.of(self.history, self.trigtime, self.at_events.photons.points.time)

    def folded(self, source: SourceModel) -> tuple[Array, float]:
        """Return a source's s / b at each event, and its predicted counts.

        A negative flux explains no event, and costs as much as a positive one. So ln L falls away
        there, and a minimiser that strays below zero comes back.
        """
        fluxes = np.maximum(source.fluxes, 0)
        delays = self.at_events.photons.points.time - self.trigtime
        if source.slices is not None:
            rates = np.einsum(
                "ne,ne->n", self.signal_to_background, fluxes[source.slice_at(delays)]
            )
            exposure = self.exposure(Bins.from_edges(source.slices + self.trigtime))
        elif curve := source.light_curve:
            rates = self.signal_to_background @ fluxes[0] * np.maximum(curve(delays), 0)
            exposure = self.time_integral.exposure(lambda times: np.abs(curve(times)))
        else:
            rates = self.signal_to_background @ fluxes[0]
            exposure = self.history.cumulative[-1]
        return rates, float(np.sum(exposure * np.abs(source.fluxes)))
