"""The model's rate at single events: at each one's time, direction and energy."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.estimate.patterns import at_pairs
from gtbkg.estimate.rates import efficiency, moment_factors
from gtbkg.estimate.sky_light import diffuse_intensity
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import dot, east_north
from gtbkg.lat.pointing import Pointing
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import SKY, Model
from gtbkg.response.profiles import gaussian_profiles, separation_index

# Sources further outside a region than this (degrees) add nothing to it.
SOURCE_REACH = 25.0


@dataclass(frozen=True, eq=False)
class Points:
    """Events, real or expected, with their model bin and the conditions that they met.

    `up` and `east` are the cosines to the zenith and to the east.
    """

    time: Array
    directions: Array
    energy: Array
    energy_bin: Array
    mcilwain_l: Array
    cos_theta: Array
    up: Array
    east: Array

    @classmethod
    def of(cls, model: Model, pointing: Pointing, directions: Array, energy: Array) -> Points:
        axes = pointing.z_axis, pointing.zenith, east_north(pointing.zenith)[0]
        energy_bin = np.searchsorted(model.energy_edges[1:-1], energy)
        cosines = (dot(axis, directions) for axis in axes)
        return cls(pointing.time, directions, energy, energy_bin, pointing.mcilwain_l, *cosines)

    @classmethod
    def joined(cls, parts: list[Points]) -> Points:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array | slice) -> Points:
        return Points(*(getattr(self, column.name)[rows] for column in fields(self)))


def response_at(
    model: Model, spacecraft: Spacecraft, pointing: Pointing, directions: Array
) -> Array:
    """Per steradian and elapsed second, but cm² for SKY: shape (moments, 3, energy)."""
    live = spacecraft.live_fraction[spacecraft.row_at(pointing.time)]
    if model.isotropic.occultation is None:
        factors = moment_factors(model, pointing)
    else:
        # The paper's model is integrated over the sky at each moment, so moments share one.
        _, first, which = np.unique(pointing.time // 20, return_index=True, return_inverse=True)
        factors = moment_factors(model, pointing[first])[which]
    factors *= at_pairs(model, pointing, directions)
    return factors * efficiency(model, live) * live[:, None, None]


@dataclass(frozen=True, eq=False)
class EventRates:
    """`components` (event, 3) are per steradian, elapsed second and model bin.

    `area` is what turns an intensity into such a rate, and `bodies` (event, body) are parts of SKY.
    """

    model: Model
    points: Points
    components: Array
    area: Array
    bodies: Array

    @classmethod
    def of(cls, model: Model, spacecraft: Spacecraft, points: Points, bounds: Circle) -> EventRates:
        """The points lie inside `bounds`."""
        rates, diffuse = np.zeros((len(points), 3)), np.zeros(len(points))
        bodies = np.zeros((len(points), len(model.sky.bodies)))
        for block in chunks(len(points), 10_000):
            part = points[block]
            pointing, own = spacecraft.at(part.time), (np.arange(len(part)), part.energy_bin)
            rates[block] = response_at(model, spacecraft, pointing, part.directions).swapaxes(1, 2)[
                own
            ]
            diffuse[block] = diffuse_intensity(model, part.directions)[own]
            for n, body in enumerate(model.sky.bodies):
                profile = gaussian_profiles(model.response.psf_widths, body.flux)
                step = separation_index(dot(body.track(pointing), part.directions))
                bodies[block, n] = profile[part.energy_bin, step] * body.brightness(part.time)
        area = rates[:, SKY].copy()
        for rows, light in _source_light(model, points, sources_near(model, bounds)):
            diffuse[rows] += light.sum(axis=1)
        rates[:, SKY] *= diffuse + bodies.sum(axis=1)
        return cls(model, points, rates, area, bodies * area[:, None])

    @property
    def total(self) -> Array:
        """Never quite zero, since an event was seen there."""
        return np.maximum(self.components.sum(axis=1), 1e-12)

    def of_sources(self, sources: Array) -> Array:
        """The part of SKY that each of these gives, with shape (event, source)."""
        found = np.zeros((len(self.points), len(sources)))
        for rows, light in _source_light(self.model, self.points, sources):
            found[rows] = light * self.area[rows, None]
        return found

    def counts_of_sources(self, sources: Array) -> Array:
        """How many of the events the model ascribes to each."""
        weights = self.area / self.total
        parts = _source_light(self.model, self.points, sources)
        return sum((weights[rows] @ light for rows, light in parts), np.zeros(len(sources)))


def sources_near(model: Model, bounds: Circle) -> Array:
    reach = Circle(bounds.ra, bounds.dec, bounds.radius + SOURCE_REACH)
    return np.flatnonzero(reach.contains(model.sky.source_directions))


def _source_light(model: Model, points: Points, sources: Array) -> Iterator[tuple[Array, Array]]:
    """Rows of the points, and each source's intensity at them."""
    profiles = gaussian_profiles(model.response.psf_widths, model.response.psf_weights)
    across = np.ascontiguousarray(model.sky.source_directions[sources].T)
    for k in np.flatnonzero(np.bincount(points.energy_bin)):
        in_bin, flux = np.flatnonzero(points.energy_bin == k), model.sky.source_flux[sources, k]
        for block in chunks(len(in_bin), 50_000 // max(len(sources), 1)):
            light = profiles[k].take(separation_index(points.directions[in_bin[block]] @ across))
            yield in_bin[block], np.multiply(light, flux, out=light)
