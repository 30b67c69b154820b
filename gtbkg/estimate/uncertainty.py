"""The error of predicted counts, from the model's budget and the variable sources in the ROI."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.estimate.observation import Observation
from gtbkg.estimate.region import Region
from gtbkg.estimate.sky_light import diffuse_intensity, shares_inside
from gtbkg.lat.bins import Bins
from gtbkg.lat.frames import separation
from gtbkg.model.budget import USUAL_L
from gtbkg.model.components import COMPONENTS, SKY, Model

# The variable sources that are followed one by one. The others are part of the sky's level.
_MOST_SOURCES = 12
_SOURCE_REACH = 10.0


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Independent errors, each a standard normal number that all intervals and channels share.

    One shifts the counts of a component by the fraction `shifts` (error, component, channel), times
    `by_interval` (error, interval).
    """

    shifts: Array
    by_interval: Array

    @classmethod
    def flat(cls, fraction: float, intervals: int, channels: int) -> Uncertainty:
        return cls(np.full((1, len(COMPONENTS), channels), fraction), np.ones((1, intervals)))

    @classmethod
    def of(
        cls,
        model: Model,
        observation: Observation,
        groups: list[tuple[Region, Array]],
        channels: Bins,
    ) -> Uncertainty:
        """`groups` are the regions, each with the numbers of its channels."""
        channels = channels.clipped(observation.cuts.energy)
        entries = model.errors()
        shifts = [np.outer(e.applies, model.in_channels(e.sigma, channels)) for e in entries]
        offset = observation.mean_mcilwain_l() - USUAL_L
        by_interval = [offset if entry.is_per_l else np.ones_like(offset) for entry in entries]
        # An error that was measured as a whole has the sources' variability in it.
        sources = (
            _source_shifts(model, observation, groups, channels) if model.budget else shifts[:0]
        )
        return cls(
            np.array([*shifts, *sources]),
            np.array(by_interval + [np.ones_like(offset)] * len(sources)),
        )

    def in_channels(self, numbers: Array) -> Uncertainty:
        return replace(self, shifts=self.shifts[..., numbers])

    def error(self, counts: Array, axis: int | tuple[int, ...] = ()) -> Array:
        """Of counts (interval, component, channel) summed over components, and over `axis` of the rest."""
        variance = sum(np.square(shift.sum(axis=axis)) for shift in self._shifted(counts))
        return np.sqrt(variance)

    def covariance(self, counts: Array, interval: int) -> Array:
        one = replace(self, by_interval=self.by_interval[:, [interval]])
        shifts = np.concatenate(list(one._shifted(counts[[interval]])))
        return shifts.T @ shifts

    def _shifted(self, counts: Array) -> Iterator[Array]:
        for shift, factor in zip(self.shifts, self.by_interval, strict=True):
            yield np.einsum("ick,ck->ik", counts, shift) * factor[:, None]


def _source_shifts(
    model: Model, observation: Observation, groups: list[tuple[Region, Array]], channels: Bins
) -> Array:
    """Each variable source's scatter, times its share of the sky's light in each channel's region."""
    sky, widths = model.sky, model.response.psf_widths
    distance = np.min(
        [
            separation(sky.source_directions, p.circle.centre) - p.circle.radius
            for p in groups[-1][0].patches
        ],
        axis=0,
    )
    near = np.flatnonzero(distance < _SOURCE_REACH)
    weight = model.response.area.values.mean(axis=(0, 1)) * (
        model.energy_bins.log_centre > channels.span.low / 1.3
    )
    scatter = (
        sky.source_flux[near]
        @ weight
        * sky.source_variability[near]
        / (1 + np.maximum(distance[near], 0) ** 2)
    )
    chosen = near[np.argsort(-scatter)[: min(_MOST_SOURCES, np.count_nonzero(scatter))]]
    # The Sun and the Moon count as sources at their place in the middle of the good time.
    middle = (
        observation.spacecraft.at(observation.gti.time_at(np.array([observation.gti.duration / 2])))
        if len(observation.gti)
        else None
    )
    bodies = [body for body in sky.bodies if middle and observation.gti.duration < body.dwell]
    directions = np.concatenate(
        [sky.source_directions[chosen], *(body.track(middle) for body in bodies if middle)]
    )
    light = np.array(
        [
            *(sky.source_flux[chosen, None] * model.response.psf_weights),
            *(body.flux for body in bodies),
        ]
    )
    sigma = np.append(sky.source_variability[chosen], [body.variability for body in bodies])
    shifts = np.zeros((len(sigma), len(COMPONENTS), len(channels)))
    others = np.setdiff1d(near[distance[near] < 0], chosen, assume_unique=True)
    for region, numbers in groups if len(sigma) else ():
        own, total = (
            np.zeros((len(sigma), len(model.energy_bins))),
            np.zeros(len(model.energy_bins)),
        )
        for patch in region.patches:
            samples = patch.samples(2.0)
            own += np.einsum("sw,swk->sk", shares_inside(directions, widths, patch)[0], light)
            total += samples.solid_angle @ diffuse_intensity(model, samples.directions)
            total += sky.source_flux[others[patch.contains(sky.source_directions[others])]].sum(
                axis=0
            )
        share = ratio(own, np.maximum(total, 0) + own.sum(axis=0))
        shifts[:, SKY, numbers] = sigma[:, None] * model.in_channels(share, channels[numbers])
    return shifts
