"""The parts of a model that events come from, each divided into cells that a `Sampler` picks among."""

from abc import ABC, abstractmethod

import numpy as np

from gtbkg.lat.pointing import Pointing
from gtbkg.model.components import SKY, Model
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L, sky_cell_areas
from gtbkg.model.gaussians import gaussian_radius
from gtbkg.model.sky_intensity import diffuse_intensity
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import from_galactic, offset_by, separation
from gtbkg.utils.arrays import Array

# The source number of what does not come from a catalogued source, the Sun or the Moon.
NO_SOURCE = -1
# The half-angle in degrees of a cone that holds the whole field of view.
_FIELD_OF_VIEW = 86.0
# Nodes of the diffuse map this far (degrees) outside an ROI may still send events into it.
_MAP_MARGIN = 2.0


class Emitter(ABC):
    """A source of events of some `components`, in `size` cells.

    A trial takes three numbers from 0 to 1: one picks the cell, and two place it there. An emitter
    depends on only the last `numbers_used` of them.
    """

    components: tuple[int, ...] = (SKY,)
    size = 1
    numbers_used = 3

    @abstractmethod
    def flux(self, cells: Array) -> Array:
        """Return what turns `component_rates` into these cells' counts per second: (cells, energy bin).

        For SKY that is a flux in photons cm⁻² s⁻¹, and otherwise a solid angle.
        """

    @abstractmethod
    def directions(self, cells: Array, pointing: Pointing, uniforms: Array) -> Array:
        """Return a J2000 unit vector in each trial's cell, from `uniforms` of shape (2, trials)."""

    def count_rates(self, area: Array) -> Array:
        """Return each cell's |flux| × `area` (cm², by energy bin), summed over energy."""
        return np.abs(self.flux(np.arange(self.size))) @ area

    def brightness(self, cells: Array, time: Array) -> Array:
        """Return the factor on each trial's flux at its MET."""
        return np.ones(len(cells))

    def widths_outside(self, roi: Circle) -> Array:
        """Return how far each cell is outside the ROI, in widths of the Gaussian that blurs it, or 0."""
        return np.zeros(self.size)

    def sources(self, cells: Array) -> Array:
        """Return the number of each cell's source, as in `PointEmitter`, or NO_SOURCE."""
        return np.full(len(cells), NO_SOURCE)


class UniformEmitter(Emitter):
    """ISO or LIMB, tried evenly over the ROI, or over the field of view if that is smaller."""

    numbers_used = 2

    def __init__(self, model: Model, roi: Circle, components: tuple[int, ...]) -> None:
        self.components, self._roi, self._bins = components, roi, len(model.energy_bins)
        self._cap = 1 - np.cos(np.radians(min(roi.radius, _FIELD_OF_VIEW)))

    def flux(self, cells: Array) -> Array:
        return np.full((len(cells), self._bins), 2 * np.pi * self._cap)

    def directions(self, cells: Array, pointing: Pointing, uniforms: Array) -> Array:
        centre = self._roi.centre if self._roi.radius < _FIELD_OF_VIEW else pointing.z_axis
        distance = np.degrees(np.arccos(1 - self._cap * uniforms[0]))
        return offset_by(centre, distance, 360 * uniforms[1])


class DiffuseEmitter(Emitter):
    """The diffuse sky in and round an ROI. A cell is a node of the model's Galactic grid."""

    def __init__(self, model: Model, roi: Circle) -> None:
        lon, lat = np.meshgrid(GALACTIC_L.nodes, GALACTIC_B.nodes)
        nodes = from_galactic(lon.ravel(), lat.ravel())
        near = np.flatnonzero(separation(nodes, roi.centre) < roi.radius + _MAP_MARGIN)
        self.size, self._lon, self._lat = len(near), lon.take(near), lat.take(near)
        solid_angle = sky_cell_areas()[near // GALACTIC_L.size]
        self._flux = diffuse_intensity(model, nodes[near]) * solid_angle

    def flux(self, cells: Array) -> Array:
        return self._flux[cells]

    def directions(self, cells: Array, pointing: Pointing, uniforms: Array) -> Array:
        # A triangular spread round each node gives the map's bilinear interpolation.
        from_end = np.sqrt(2 * np.minimum(uniforms, 1 - uniforms))
        along_l, along_b = np.where(uniforms <= 0.5, from_end - 1, 1 - from_end)
        lon = self._lon[cells] + along_l * GALACTIC_L.step
        return from_galactic(lon, self._lat[cells] + along_b * GALACTIC_B.step)


class PointEmitter(Emitter):
    """Sources seen through the model's PSF. A cell is one Gaussian of one source.

    `numbers` count the catalogued sources, and go on to the Sun and the Moon. They are in order.
    """

    def __init__(self, model: Model, numbers: Array) -> None:
        sky = model.sky
        self._numbers, self._response = numbers, model.response
        self._widths = model.response.psf_widths
        self.size = len(numbers) * len(self._widths)
        fixed, moving = np.split(numbers, [np.searchsorted(numbers, len(sky.source_flux))])
        self._fixed_flux, self._fixed = sky.source_flux[fixed], sky.source_directions[fixed]
        sizes, self._kind = np.unique(np.append(0, sky.sizes_of(fixed)), return_inverse=True)
        self._kind = self._kind[1:]
        self._psfs = model.response.widened_psf(sizes)
        bodies = (sky.bodies[number - len(sky.source_flux)] for number in moving)
        self._bodies = dict(enumerate(bodies, start=len(fixed)))

    def flux(self, cells: Array) -> Array:
        row, gaussian = np.divmod(cells, len(self._widths))
        flux, is_fixed = self._response.psf_weights[gaussian], row < len(self._fixed)
        fixed = row[is_fixed]
        flux[is_fixed] = self._psfs[self._kind[fixed], gaussian[is_fixed]] * self._fixed_flux[fixed]
        for n, body in self._bodies.items():
            flux[row == n] = body.flux[gaussian[row == n]]
        return flux

    def directions(self, cells: Array, pointing: Pointing, uniforms: Array) -> Array:
        row, gaussian = np.divmod(cells, len(self._widths))
        centres = np.concatenate([self._fixed, np.zeros((len(self._bodies), 3))])[row]
        for n, body in self._bodies.items():
            centres[row == n] = body.track(pointing[row == n])
        distance = gaussian_radius(uniforms[0], self._widths[gaussian])
        return offset_by(centres, distance, 360 * uniforms[1])

    def count_rates(self, area: Array) -> Array:
        fixed = self._fixed_flux @ (self._response.psf_weights * area).T
        sized = np.flatnonzero(self._kind)
        fixed[sized] = np.einsum(
            "sk,swk->sw", self._fixed_flux[sized] * area, self._psfs[self._kind[sized]]
        )
        return np.append(fixed, [body.flux @ area for body in self._bodies.values()])

    def brightness(self, cells: Array, time: Array) -> Array:
        row, factor = cells // len(self._widths), np.ones(len(cells))
        for n, body in self._bodies.items():
            factor[row == n] = body.brightness(time[row == n])
        return factor

    def widths_outside(self, roi: Circle) -> Array:
        outside = np.maximum(separation(self._fixed, roi.centre) - roi.radius, 0)
        return np.outer(np.append(outside, np.zeros(len(self._bodies))), 1 / self._widths).ravel()

    def sources(self, cells: Array) -> Array:
        return self._numbers[cells // len(self._widths)]
