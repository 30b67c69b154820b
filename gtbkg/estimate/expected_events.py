"""The model as weighted events, whose sum over any set of cuts is the count predicted there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.estimate.event_rates import Points
from gtbkg.lat.cuts import Cuts, Range
from gtbkg.lat.frames import dot, offset_by, separation
from gtbkg.lat.gti import Gti
from gtbkg.lat.pointing import Pointing
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import ISO, LIMB, SKY, Model
from gtbkg.model.gaussians import gaussian_radius
from gtbkg.model.rate import component_rates
from gtbkg.model.rebin import bin_shares
from gtbkg.model.sky_intensity import diffuse_intensity, sources_near
from gtbkg.selection.region import Patch, Samples

NO_SOURCE = -1
# So many trials show what each kind of event gives, which then has at least this share.
_PILOT, _LEAST_SHARE = 1000, 0.15
# Gives rows of five numbers that fill the range 0 to 1.
Uniforms = Callable[[int], Array]


def even_uniforms(count: int) -> Array:
    """A lattice (Roberts 2018), whose sums converge far faster than those of random numbers."""
    rank = np.arange(count) + 0.5
    steps = [0.6180339887, 0.7548776662, 0.5698402910, 0.4142135624]
    return np.vstack([rank / count, np.outer(steps, rank) % 1])


@dataclass(frozen=True, eq=False)
class ExpectedEvents:
    """`source` numbers the catalogue's sources and then the bodies, or is NO_SOURCE."""

    points: Points
    weight: Array
    component: Array
    source: Array

    def __getitem__(self, rows: Array) -> ExpectedEvents:
        return ExpectedEvents(
            self.points[rows], self.weight[rows], self.component[rows], self.source[rows]
        )


@dataclass(frozen=True, eq=False)
class Expectation:
    """What is observed, and the numbers that place the events in it.

    Each component's every energy bin gets at least the share `rarest` of the events, made lighter.
    """

    model: Model
    spacecraft: Spacecraft
    gti: Gti
    cuts: Cuts
    uniforms: Uniforms = even_uniforms
    rarest: float = 0.0

    def events(self, count: int, boosts: Array | None = None) -> ExpectedEvents:
        """About so many, of much the same weight. `boosts` give sources more than their share."""
        makers = [self._even, self._diffuse]
        if self._source_light[1].any():
            makers.append(partial(self._sources, boosts=boosts))
        pilots = [make(_PILOT).weight for make in makers]
        totals = np.array([np.abs(weights).sum() for weights in pilots])
        shares = np.maximum(ratio(totals, totals.sum()), _LEAST_SHARE)
        trials = count * shares * _PILOT / np.maximum([len(w) for w in pilots], _PILOT / 15)
        parts = [make(int(size) + 1) for make, size in zip(makers, trials, strict=True)]
        columns = ("weight", "component", "source")
        return ExpectedEvents(
            Points.joined([part.points for part in parts]),
            *(np.concatenate([getattr(part, name) for part in parts]) for name in columns),
        )

    def _even(self, count: int) -> ExpectedEvents:
        when, _, out, round_, pick = self.uniforms(count)
        roi = self.cuts.roi
        cap = 1 - np.cos(np.radians(roi.radius))
        directions = offset_by(roi.centre, np.degrees(np.arccos(1 - cap * out)), 360 * round_)
        strength = np.full((1, 1), 2 * np.pi * cap / count)
        return self._seen(self._pointing(when), directions, [ISO, LIMB], lambda _: strength, pick)

    def _diffuse(self, count: int) -> ExpectedEvents:
        where, when, out, round_, pick = self.uniforms(count)
        samples, flux = self._diffuse_flux
        cell, times = _chosen(np.abs(flux) @ self._typical_area(), where)
        # Off its cell's centre, an event shares its direction with no other.
        distance = 0.4 * np.degrees(np.sqrt(samples.solid_angle[cell] * out))
        directions = offset_by(samples.directions[cell], distance, 360 * round_)
        return self._seen(
            self._pointing(when), directions, [SKY], lambda n: flux[cell[n]] / times[n, None], pick
        )

    @cached_property
    def _diffuse_flux(self) -> tuple[Samples, Array]:
        samples = Patch(self.cuts.roi).samples()
        intensity = diffuse_intensity(self.model, samples.directions)
        return samples, intensity * samples.solid_angle[:, None]

    @cached_property
    def _source_light(self) -> tuple[Array, Array]:
        """The sources within reach, and their flux and then the bodies' by (width, energy)."""
        sky, near = self.model.sky, sources_near(self.model, self.cuts.roi)
        light = sky.source_flux[near, None] * self.model.response.psf_weights.astype(np.float32)
        return near, np.concatenate([light, *(b.flux[None] for b in sky.bodies)], dtype=np.float32)

    def _sources(self, count: int, boosts: Array | None) -> ExpectedEvents:
        sky, response, roi = self.model.sky, self.model.response, self.cuts.roi
        near, light = self._source_light
        numbers = np.append(near, len(sky.source_flux) + np.arange(len(sky.bodies)))
        importance = (light @ self._typical_area().astype(np.float32)).astype(float)
        # What can hardly reach the ROI needs few trials.
        outside = np.maximum(separation(sky.source_directions[near], roi.centre) - roi.radius, 0)
        importance[: len(near)] /= 1 + (outside[:, None] / response.psf_widths) ** 4
        if boosts is not None:
            importance *= boosts[numbers, None]
        where, when, out, round_, pick = self.uniforms(count)
        cell, times = _chosen(importance.ravel(), where)
        row, width = np.divmod(cell, len(response.psf_widths))
        pointing, scale = self._pointing(when), 1 / times
        centres = np.concatenate([sky.source_directions[near], np.zeros((len(sky.bodies), 3))])[row]
        for n, body in enumerate(sky.bodies, start=len(near)):
            centres[row == n] = body.track(pointing[row == n])
            scale[row == n] *= body.brightness(pointing.time[row == n])
        directions = offset_by(
            centres, gaussian_radius(out, response.psf_widths[width]), 360 * round_
        )

        def flux(rows: Array) -> Array:
            return light[row[rows], width[rows]] * scale[rows, None]

        return self._seen(pointing, directions, [SKY], flux, pick, numbers[row])

    def _pointing(self, when: Array) -> Pointing:
        return self.spacecraft.at(self.gti.time_at(when * self.gti.duration))

    def _typical_area(self) -> Array:
        area = self.model.response.area.values.mean(axis=(0, 1))
        return area * bin_shares(self.model, self.cuts.energy)

    def _seen(
        self,
        pointing: Pointing,
        directions: Array,
        components: list[int],
        strength: Callable[[Array], Array],
        pick: Array,
        source: Array | None = None,
    ) -> ExpectedEvents:
        """The trials inside the cuts, to each of which `pick` gives one energy."""
        cuts, model = self.cuts, self.model
        rows = np.flatnonzero(
            cuts.contains(directions)
            & _within(dot(directions, pointing.z_axis), cuts.theta & Range(0, 90))
            & _within(dot(directions, pointing.zenith), cuts.zenith)
        )
        pointing, directions = pointing[rows], directions[rows]
        counts = component_rates(model, self.spacecraft, pointing, directions)[:, components]
        counts *= (strength(rows) * bin_shares(model, cuts.energy) * self.gti.duration)[:, None]
        counts = counts.reshape(len(rows), len(components) * len(model.energy_bins))
        trial, cell, along, weight = _picked(np.abs(counts), pick[rows], self.rarest)
        part, energy_bin = np.divmod(cell, len(model.energy_bins))
        bins = model.energy_bins.clipped(cuts.energy)[energy_bin]
        energy = 1 / (along / bins.low + (1 - along) / bins.high)
        found = ExpectedEvents(
            Points.of(model, pointing[trial], directions[trial], energy),
            # The paper's residual sky can be negative.
            weight * np.sign(counts[trial, cell]),
            np.array(components)[part],
            np.full(len(trial), NO_SOURCE) if source is None else source[rows[trial]],
        )
        return found[found.weight != 0]


def _picked(counts: Array, pick: Array, rarest: float) -> tuple[Array, ...]:
    """Events from counts of shape (trial, cell): their trials, cells, places in those, and weights.

    Each trial picks one cell. A cell that too few would pick is left out, and picks its own trials.
    """
    totals, fewest = counts.sum(axis=0), int(rarest * len(counts))
    is_rare = (totals > 0) & (totals * len(counts) < fewest * totals.sum())
    common = counts * ~is_rare
    running = np.cumsum(common, axis=1)
    height = pick * running[:, -1]
    own = np.arange(len(counts)), np.argmax(running > height[:, None], axis=1)
    along = np.clip(ratio(running[own] - height, common[own]), 1e-6, 1 - 1e-6)
    events = [(*own, along, running[:, -1])]
    for cell in np.flatnonzero(is_rare):
        where, along = even_uniforms(fewest)[:2]
        trials = _chosen(counts[:, cell], where)[0]
        events.append(
            (trials, np.full(fewest, cell), along, np.full(fewest, totals[cell] / fewest))
        )
    return tuple(map(np.concatenate, zip(*events, strict=True)))


def _chosen(importance: Array, uniform: Array) -> tuple[Array, Array]:
    """A cell for each number, and how many times that cell is chosen on average."""
    importance = importance + 1e-300
    running = np.cumsum(importance)
    cell = np.minimum(np.searchsorted(running, uniform * running[-1], "right"), len(running) - 1)
    return cell, importance[cell] / running[-1] * len(uniform)


def _within(cosine: Array, angles: Range) -> Array:
    return (cosine >= np.cos(np.radians(angles.high))) & (cosine <= np.cos(np.radians(angles.low)))
