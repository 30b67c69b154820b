"""The systematic error of predicted counts, from the model's budget and the variable sources."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gtbkg.background.estimate.bodies import is_near
from gtbkg.background.estimate.narrow_gaussians import fractions_inside
from gtbkg.lat.bins import Bins
from gtbkg.model.budget import COMPONENTS, USUAL_L
from gtbkg.model.components import SKY, Model
from gtbkg.model.sky_intensity import diffuse_intensity
from gtbkg.model.sources import source_name
from gtbkg.selection.observation import Observation
from gtbkg.sky.region import Region
from gtbkg.utils.arrays import Array, chunks, ratio
from gtbkg.utils.memo import remembered

# The variable sources that are followed one by one. The others are part of the sky's level.
_MOST_SOURCES = 12
_SOURCE_REACH = 10.0
_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Systematic errors, each a standard normal variable that all intervals and channels share.

    At 1σ, one changes the counts by the fraction `shifts` (error, component, channel) times
    `by_interval` (error, interval). The variables are independent, or have the covariance mixingᵀ
    mixing.
    """

    shifts: Array
    by_interval: Array
    names: tuple[str, ...] = ()
    mixing: Array | None = None

    @classmethod
    def flat(cls, fraction: float, intervals: int, channels: int) -> Uncertainty:
        """Return one error of this fraction, shared by all components, intervals and channels."""
        return cls(np.full((1, len(COMPONENTS), channels), fraction), np.ones((1, intervals)))

    @classmethod
    def of(
        cls,
        model: Model,
        observation: Observation,
        groups: list[tuple[Region, Array]],
        channels: Bins,
    ) -> Uncertainty:
        """Return the errors in the model's budget, and those of the variable sources near the ROI.

        `groups` are the ROI's regions, each with the numbers of the channels that it serves.
        """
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
        """Return the same errors in the channels with these numbers."""
        return replace(self, shifts=self.shifts[..., numbers])

    def error(self, counts: Array, axis: int | tuple[int, ...] = ()) -> Array:
        """Return the 1σ error, in counts, of `counts` (interval, component, channel) summed over components.

        Its shape is (interval, channel), less any `axis` of those two that is summed over too.
        """
        if axis != ():
            return np.linalg.norm(self.shifted(counts, axis), axis=0)
        rows = chunks(len(counts), _VALUES_AT_ONCE // self.shifts[:, 0].size)
        return np.concatenate([np.linalg.norm(self._in_rows(counts, r), axis=0) for r in rows])

    def covariances(self, counts: Array, rows: slice) -> Array:
        """Return the covariance of `counts` in the intervals `rows`: (interval, channel, channel)."""
        shifts = self._in_rows(counts, rows)
        return shifts.transpose(1, 2, 0) @ shifts.transpose(1, 0, 2)

    def shifted(self, counts: Array, axis: int | tuple[int, ...]) -> Array:
        """Return the counts by which each independent error, at 1σ, moves the sum over `axis`.

        `axis` is 0 for intervals, 1 for channels, or both. The result's first axis runs over the
        errors.
        """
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
    """The variable sources' names, and each one's scatter × its fraction of the sky's flux in the ROI."""
    sky, gti, emin = model.sky, observation.gti, channels.span.low
    key = (
        "variable",
        emin,
        *(tuple(patch.key for patch in region.patches) for region, _ in groups),
    )
    found = remembered(model, key, lambda: _VariableSources.of(model, [r for r, _ in groups], emin))
    # The Sun and the Moon count as sources at their place in the middle of the good time.
    bodies = [body for body in sky.bodies if 0 < gti.duration < body.dwell]
    places = np.zeros((0, 3))
    if bodies:
        middle = observation.spacecraft.at(gti.time_at(np.array([gti.duration / 2])))
        places = np.concatenate([body.track(middle) for body in bodies])
    sigma = np.append(sky.source_variability[found.sources], [body.variability for body in bodies])
    shifts = np.zeros((len(sigma), len(COMPONENTS), len(channels)))
    for (region, numbers), own, other_flux in zip(
        groups, found.flux, found.other_flux, strict=True
    ):
        body_flux = np.zeros((len(bodies), own.shape[1]))
        for patch in region.patches:
            for n in np.flatnonzero(is_near(places, patch.circle)):
                shares = fractions_inside(places[n, None], model.response.psf_widths, patch)[0]
                body_flux[n] += shares[0] @ bodies[n].flux
        own = np.concatenate([own, body_flux])
        share = ratio(own, other_flux + own.sum(axis=0))
        shifts[:, SKY, numbers] = sigma[:, None] * model.in_channels(share, channels[numbers])
    return [*found.names, *(body.name.capitalize() for body in bodies)], shifts


class _VariableSources(NamedTuple):
    """The sources that vary most, and in each region their `flux` and the sky's `other_flux`."""

    sources: Array
    names: list[str]
    flux: Array
    other_flux: Array

    @classmethod
    def of(cls, model: Model, regions: list[Region], emin: float) -> _VariableSources:
        """The last region is the widest."""
        sky, circles = model.sky, [patch.circle for patch in regions[-1].patches]
        cosines = np.clip([sky.source_directions @ circle.centre for circle in circles], -1, 1)
        distance = (np.degrees(np.arccos(cosines)).T - [circle.radius for circle in circles]).min(
            axis=1
        )
        near = np.flatnonzero(distance < _SOURCE_REACH)
        weight = model.response.area.values.mean(axis=(0, 1)) * (
            model.energy_bins.log_centre > emin / 1.3
        )
        scatter = sky.source_flux[near] @ weight * sky.source_variability[near]
        scatter = scatter / (1 + np.maximum(distance[near], 0) ** 2)
        chosen = near[np.argsort(-scatter)[: min(_MOST_SOURCES, np.count_nonzero(scatter))]]
        distance[chosen] = 0
        others = np.flatnonzero(distance < 0)

        flux = np.zeros((len(regions), len(chosen), len(model.energy_bins)))
        other_flux = np.zeros((len(regions), len(model.energy_bins)))
        for n, patch in ((n, patch) for n, r in enumerate(regions) for patch in r.patches):
            samples = patch.samples(2.0)
            shares = fractions_inside(
                sky.source_directions[chosen], model.response.psf_widths, patch
            )[0]
            flux[n] += shares @ model.response.psf_weights * sky.source_flux[chosen]
            other_flux[n] += samples.solid_angle @ diffuse_intensity(model, samples.directions)
            other_flux[n] += patch.contains(sky.source_directions[others]) @ sky.source_flux[others]
        return cls(chosen, [source_name(model, n) for n in chosen], flux, np.maximum(other_flux, 0))
