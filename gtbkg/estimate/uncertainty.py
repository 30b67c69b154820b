"""The error of predicted counts, from the model's budget and the variable sources in the ROI."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gtbkg.arrays import Array, chunks, ratio
from gtbkg.estimate.bodies import is_near
from gtbkg.estimate.rays import shares_inside
from gtbkg.estimate.sky_light import diffuse_intensity
from gtbkg.lat.bins import Bins
from gtbkg.model.budget import USUAL_L
from gtbkg.model.components import COMPONENTS, SKY, Model
from gtbkg.model.memo import remembered
from gtbkg.model.sources import source_name
from gtbkg.selection.observation import Observation
from gtbkg.selection.region import Region

# The variable sources that are followed one by one. The others are part of the sky's level.
_MOST_SOURCES = 12
_SOURCE_REACH = 10.0
_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Errors, each a standard normal number that all intervals and channels share.

    One shifts the counts of a component by the fraction `shifts` (error, component, channel), times
    `by_interval` (error, interval). They are independent, or have the covariance mixingᵀ mixing.
    """

    shifts: Array
    by_interval: Array
    names: tuple[str, ...] = ()
    mixing: Array | None = None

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
        sigmas = model.in_channels(np.array([entry.sigma for entry in entries]), channels)
        shifts = list(np.array([entry.applies for entry in entries])[..., None] * sigmas[:, None])
        offset = observation.mean_mcilwain_l() - USUAL_L
        by_interval = [offset if entry.is_per_l else np.ones_like(offset) for entry in entries]
        # An error that was measured as a whole has the sources' variability in it.
        names, sources = (
            _source_shifts(model, observation, groups, channels)
            if model.budget
            else ([], shifts[:0])
        )
        return cls(
            np.array([*shifts, *sources]),
            np.array(by_interval + [np.ones_like(offset)] * len(sources)),
            (*(entry.name for entry in entries), *names),
        )

    def in_channels(self, numbers: Array) -> Uncertainty:
        return replace(self, shifts=self.shifts[..., numbers])

    def error(self, counts: Array, axis: int | tuple[int, ...] = ()) -> Array:
        """Of counts (interval, component, channel) summed over components, and over `axis` of the rest."""
        if axis != ():
            return np.linalg.norm(self.shifted(counts, axis), axis=0)
        rows = chunks(len(counts), _VALUES_AT_ONCE // self.shifts[:, 0].size)
        return np.concatenate([np.linalg.norm(self._in_rows(counts, r), axis=0) for r in rows])

    def covariances(self, counts: Array, rows: slice) -> Array:
        """Of these intervals, with shape (interval, channel, channel)."""
        shifts = self._in_rows(counts, rows)
        return shifts.transpose(1, 2, 0) @ shifts.transpose(1, 0, 2)

    def shifted(self, counts: Array, axis: int | tuple[int, ...]) -> Array:
        """How far each independent error moves the sum of the counts over intervals, channels or both."""
        if axis == 1:
            flat = self.shifts.reshape(len(self.shifts), -1) @ counts.reshape(len(counts), -1).T
            return self._mixed(flat * self.by_interval)
        by_channel = (np.tensordot(self.by_interval, counts, 1) * self.shifts).sum(axis=1)
        return self._mixed(by_channel if axis == 0 else by_channel.sum(axis=1))

    def _in_rows(self, counts: Array, rows: slice) -> Array:
        """Shape (error, interval, channel)."""
        shifts = self.shifts.transpose(2, 0, 1) @ counts[rows].T * self.by_interval[:, rows]
        return self._mixed(shifts.transpose(1, 2, 0))

    def _mixed(self, shifts: Array) -> Array:
        return shifts if self.mixing is None else np.tensordot(self.mixing, shifts, 1)


def _source_shifts(
    model: Model, observation: Observation, groups: list[tuple[Region, Array]], channels: Bins
) -> tuple[list[str], Array]:
    """Each variable source's name, and its scatter times its share of the sky's light in the ROI."""
    sky, gti, softest = model.sky, observation.gti, channels.span.low
    key = (
        "variable",
        softest,
        *(tuple(patch.key for patch in region.patches) for region, _ in groups),
    )
    found = remembered(model, key, lambda: _Variable.of(model, [r for r, _ in groups], softest))
    # The Sun and the Moon count as sources at their place in the middle of the good time.
    bodies = [body for body in sky.bodies if 0 < gti.duration < body.dwell]
    places = np.zeros((0, 3))
    if bodies:
        middle = observation.spacecraft.at(gti.time_at(np.array([gti.duration / 2])))
        places = np.concatenate([body.track(middle) for body in bodies])
    sigma = np.append(sky.source_variability[found.sources], [body.variability for body in bodies])
    shifts = np.zeros((len(sigma), len(COMPONENTS), len(channels)))
    for (region, numbers), own, rest in zip(groups, found.light, found.rest, strict=True):
        moving = np.zeros((len(bodies), own.shape[1]))
        for patch in region.patches:
            for n in np.flatnonzero(is_near(places, patch.circle)):
                shares = shares_inside(places[n, None], model.response.psf_widths, patch)[0]
                moving[n] += shares[0] @ bodies[n].flux
        own = np.concatenate([own, moving])
        share = ratio(own, rest + own.sum(axis=0))
        shifts[:, SKY, numbers] = sigma[:, None] * model.in_channels(share, channels[numbers])
    return [*found.names, *(body.name.capitalize() for body in bodies)], shifts


class _Variable(NamedTuple):
    """The most variable sources, and in each region their `light` and the `rest` of the sky's."""

    sources: Array
    names: list[str]
    light: Array
    rest: Array

    @classmethod
    def of(cls, model: Model, regions: list[Region], softest: float) -> _Variable:
        """The last region is the widest."""
        sky, circles = model.sky, [patch.circle for patch in regions[-1].patches]
        cosines = np.clip([sky.source_directions @ circle.centre for circle in circles], -1, 1)
        distance = (np.degrees(np.arccos(cosines)).T - [circle.radius for circle in circles]).min(
            axis=1
        )
        near = np.flatnonzero(distance < _SOURCE_REACH)
        weight = model.response.area.values.mean(axis=(0, 1)) * (
            model.energy_bins.log_centre > softest / 1.3
        )
        scatter = sky.source_flux[near] @ weight * sky.source_variability[near]
        scatter = scatter / (1 + np.maximum(distance[near], 0) ** 2)
        chosen = near[np.argsort(-scatter)[: min(_MOST_SOURCES, np.count_nonzero(scatter))]]
        distance[chosen] = 0
        others = np.flatnonzero(distance < 0)

        light = np.zeros((len(regions), len(chosen), len(model.energy_bins)))
        rest = np.zeros((len(regions), len(model.energy_bins)))
        for n, patch in ((n, patch) for n, r in enumerate(regions) for patch in r.patches):
            samples = patch.samples(2.0)
            shares = shares_inside(sky.source_directions[chosen], model.response.psf_widths, patch)[
                0
            ]
            light[n] += shares @ model.response.psf_weights * sky.source_flux[chosen]
            rest[n] += samples.solid_angle @ diffuse_intensity(model, samples.directions)
            rest[n] += patch.contains(sky.source_directions[others]) @ sky.source_flux[others]
        return cls(chosen, [source_name(model, n) for n in chosen], light, np.maximum(rest, 0))
