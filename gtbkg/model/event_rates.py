"""The background's rate at single events, from a model, an FT2 and the events alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.pointing import Pointing
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import SKY, Body, Model
from gtbkg.model.radial_profiles import gaussian_profiles, separation_index
from gtbkg.model.rate import component_rates
from gtbkg.model.rebin import Rebin
from gtbkg.model.sky_intensity import diffuse_intensity, sources_near
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import dot, east_north
from gtbkg.utils.arrays import Array, chunks

_WHOLE_SKY = Circle(0.0, 0.0, 180.0)


@dataclass(frozen=True, eq=False)
class EventPoints:
    """The points at which a model is evaluated for some events, real or simulated.

    Each has a MET, a J2000 unit vector, a measured energy (MeV) and the model's bin for that.
    `cos_theta`, `up` and `east` are its cosines to the boresight, the zenith and the east.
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
    def of(cls, model: Model, pointing: Pointing, directions: Array, energy: Array) -> EventPoints:
        """Return the points of events, given the spacecraft's `pointing` at each one's time."""
        axes = pointing.z_axis, pointing.zenith, east_north(pointing.zenith)[0]
        energy_bin = np.searchsorted(model.energy_edges[1:-1], energy)
        cosines = (dot(axis, directions) for axis in axes)
        return cls(pointing.time, directions, energy, energy_bin, pointing.mcilwain_l, *cosines)

    @classmethod
    def joined(cls, parts: list[EventPoints]) -> EventPoints:
        """Return these sets of points, one after another."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array | slice) -> EventPoints:
        return EventPoints(*(getattr(self, column.name)[rows] for column in fields(self)))


@dataclass(frozen=True, eq=False)
class EventRates:
    """The model's rate at events, in counts per steradian and elapsed second in each one's energy bin.

    `components` has shape (event, component). `bodies` (event, body) are the Sun's and the Moon's parts
    of SKY. `area` is effective area × efficiency × live fraction (cm²), which turns a celestial
    intensity into such a rate.
    """

    model: Model
    points: EventPoints
    components: Array
    area: Array
    bodies: Array

    @classmethod
    def of(
        cls, model: Model, spacecraft: Spacecraft, points: EventPoints, bounds: Circle = _WHOLE_SKY
    ) -> EventRates:
        """Return the rates at points inside `bounds`. Sources far outside that circle are left out."""
        rates, intensity = np.zeros((len(points), 3)), np.zeros(len(points))
        bodies = np.zeros((len(points), len(model.sky.bodies)))
        for block in chunks(len(points), 10_000):
            part = points[block]
            pointing, rows = spacecraft.at(part.time), np.arange(len(part))
            in_all_bins = component_rates(model, spacecraft, pointing, part.directions)
            rates[block] = in_all_bins[rows, :, part.energy_bin]
            intensity[block] = diffuse_intensity(model, part.directions)[rows, part.energy_bin]
            for n, body in enumerate(model.sky.bodies):
                bodies[block, n] = _body_intensity(model, body, pointing, part)
        area = rates[:, SKY].copy()
        for rows, by_source in _source_intensities(model, points, sources_near(model, bounds)):
            intensity[rows] += by_source.sum(axis=1)
        rates[:, SKY] *= intensity + bodies.sum(axis=1)
        return cls(model, points, rates, area, bodies * area[:, None])

    @property
    def total(self) -> Array:
        """The sum of the components. It is never quite zero, since an event was seen there."""
        return np.maximum(self.components.sum(axis=1), 1e-12)

    def per_mev(self, spectrum: Array | None = None) -> Array:
        """Return the total rate in counts s⁻¹ sr⁻¹ MeV⁻¹ at each event's own energy.

        Within an energy bin the rate follows `spectrum`, the counts in all the model's bins of the
        region that the events are from. Without one it follows the isotropic component's.
        """
        model, points = self.model, self.points
        if spectrum is None:
            spectrum = model.isotropic.rate.values.mean(axis=0, dtype=float)
        spectrum, shape = np.maximum(spectrum, 1e-30), np.zeros(len(points))
        for block in chunks(len(points), 20_000):
            slivers = Bins(points.energy[block] * (1 - 1e-5), points.energy[block])
            rebin = Rebin(model, slivers)
            shape[block] = rebin(spectrum[rebin.bins]) / slivers.width
        shape /= spectrum[points.energy_bin]
        return self.total * np.maximum(shape, 0.05 / model.energy_bins.width[points.energy_bin])

    def of_sources(self, sources: Array) -> Array:
        """Return the part of SKY that comes from each of these catalogued sources: (event, source)."""
        return _catalogued(self.model, self.points, sources) * self.area[:, None]

    def counts_of_sources(self, sources: Array) -> Array:
        """Return, for each of these catalogued sources, the sum of the events' chances to be from it."""
        weights = self.area / self.total
        parts = _source_intensities(self.model, self.points, sources)
        return sum((weights[rows] @ by_source for rows, by_source in parts), np.zeros(len(sources)))


def source_intensities(
    model: Model, spacecraft: Spacecraft, points: EventPoints, numbers: Array
) -> Array:
    """Return these sources' photons cm⁻² s⁻¹ sr⁻¹ in each point's energy bin: shape (point, source).

    The numbers count the catalogued sources, and go on to the Sun and the Moon.
    """
    found, count = np.zeros((len(points), len(numbers))), len(model.sky.source_flux)
    found[:, numbers < count] = _catalogued(model, points, numbers[numbers < count])
    for n in np.flatnonzero(numbers >= count):
        body = model.sky.bodies[numbers[n] - count]
        found[:, n] = _body_intensity(model, body, spacecraft.at(points.time), points)
    return found


def _body_intensity(model: Model, body: Body, pointing: Pointing, points: EventPoints) -> Array:
    profile = gaussian_profiles(model.response.psf_widths, body.flux)
    index = separation_index(dot(body.track(pointing), points.directions))
    return profile[points.energy_bin, index] * body.brightness(points.time)


def _catalogued(model: Model, points: EventPoints, sources: Array) -> Array:
    found = np.zeros((len(points), len(sources)))
    for rows, by_source in _source_intensities(model, points, sources):
        found[rows] = by_source
    return found


def _source_intensities(
    model: Model, points: EventPoints, sources: Array
) -> Iterator[tuple[Array, Array]]:
    """Blocks of the points' rows, each with the intensities (row, source) in photons cm⁻² s⁻¹ sr⁻¹."""
    sizes, kind = np.unique(model.sky.sizes_of(sources), return_inverse=True)
    weights = model.response.widened_psf(sizes)
    shapes = gaussian_profiles(model.response.psf_widths, np.eye(len(model.response.psf_widths)))
    starts = kind * shapes.shape[1]
    positions = np.ascontiguousarray(model.sky.source_directions[sources].T)
    for k in np.flatnonzero(np.bincount(points.energy_bin)):
        in_bin, flux = np.flatnonzero(points.energy_bin == k), model.sky.source_flux[sources, k]
        profiles = weights[..., k].astype(np.float32) @ shapes
        for block in chunks(len(in_bin), 50_000 // max(len(sources), 1)):
            index = separation_index(points.directions[in_bin[block]] @ positions)
            if len(sizes) > 1:
                index += starts
            psf = profiles.take(index)
            yield in_bin[block], np.multiply(psf, flux, out=psf)
