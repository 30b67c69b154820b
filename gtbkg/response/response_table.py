"""A power-law point source's response, tabulated so that any position costs one look-up an event.

A search tries thousands of positions, where the `ExactResponse` takes a tenth of a
second for each. The table averages the area's dependence on azimuth over the spectrum, and takes the
efficiency at one live fraction. `tests/response/test_search_response.py` holds the two together.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.efficiency import efficiency
from gtbkg.lat.event_class import ANY_TYPE
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.response.fisheye import fisheye_shift
from gtbkg.response.source_exposure import SHIFTS, true_energies
from gtbkg.sources.shapes import PowerLaw
from gtbkg.utils.arrays import Array, linear_weights, ratio
from gtbkg.utils.ranges import Range

# The photon indices that a search tries, which are a table's first planes. Its last is for limits.
SEARCHED_INDICES = np.array([1.4, 2.0, 2.7, 3.6])
SEARCHED = slice(len(SEARCHED_INDICES))
_BINS_PER_DECADE = 12
# Bins of the source's cos θ. The first stands for every angle at which the LAT records nothing.
_LOWEST_COS, _COS_STEP = 0.18, 0.02
COS_THETA = _LOWEST_COS + _COS_STEP * (np.arange(41) + 0.5)
# Bins of tan φ, with the azimuth φ folded into 0-45° by the LAT's square symmetry.
_AZIMUTHS = 10
_PHI = np.degrees(np.arctan((np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS))
# The edges of rings round the source, in degrees: 4% apart, out to 90°.
_INNERMOST, _RING_STEP, _RINGS = 0.01, 0.04, 229
_EDGES = np.append(0, _INNERMOST * np.exp(_RING_STEP * np.arange(_RINGS)))
RING_RADII = (_EDGES[1:] + _EDGES[:-1]) / 2
_SOLID_ANGLES = -2 * np.pi * np.diff(np.cos(np.radians(_EDGES)))


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """`density` is in cm² sr⁻¹ for a source of 1 photon cm⁻² s⁻¹, per bin of measured `energy`.

    Its shape is (photon index, row, COS_THETA, ring). A row is an event type and an energy bin.
    `by_azimuth` (photon index, COS_THETA, tan φ) is a factor on it, with a mean of 1. `fisheye`
    (row, COS_THETA) is the PSF's shift towards the boresight in radians, over sin θ.
    """

    indices: Array
    energy: Bins
    density: Array
    by_azimuth: Array
    fisheye: Array

    @classmethod
    def of(
        cls,
        irfs: Irfs,
        indices: Array,
        measured: Range,
        band: Range,
        live_fraction: float,
        by_type: bool,
    ) -> ResponseTable:
        """Tabulate area × dispersion × PSF for events at `measured` MeV, and fluxes in `band`.

        The event types are summed unless `by_type`.
        """
        count = max(int(np.ceil(_BINS_PER_DECADE * np.log10(measured.high / measured.low))), 2)
        energy = Bins.from_edges(np.geomspace(*measured, count + 1))
        true = true_energies(energy, irfs)
        spectra = PowerLaw(true, band).weights(indices[:, None]).T * efficiency(
            irfs.efficiency(true.log_centre), np.array(live_fraction)
        )
        shape = len(indices), count, len(COS_THETA), _RINGS
        density = np.zeros((len(irfs.types) if by_type else 1, *shape), np.float32)
        by_azimuth = np.zeros((len(indices), len(COS_THETA), _AZIMUTHS))
        for number, part in enumerate(irfs.types):
            grid, area = part.psf.grid, part.area(true.log_centre, COS_THETA)
            migration = part.migration(true.log_centre, grid.cos_theta, energy.low, energy.high)
            psf = np.diff(part.psf.containment(grid.energy, grid.cos_theta, _EDGES)) / _SOLID_ANGLES
            to_nodes = grid.energy_weights(true.log_centre)
            azimuth = part.area.azimuth_factor(true.log_centre, COS_THETA, _PHI) - 1
            for n, mix in list(enumerate(grid.cos_weights(COS_THETA)))[1:]:
                counts = (spectra * area[n])[:, None] * np.tensordot(mix, migration, 1).T
                density[number * by_type, :, :, n] += counts @ to_nodes @ np.tensordot(mix, psf, 1)
                by_azimuth[:, n] += counts.sum(axis=1) @ azimuth[n].T
        density = np.concatenate(density, axis=1)
        by_azimuth = 1 + ratio(by_azimuth, (density.sum(axis=1) @ _SOLID_ANGLES)[..., None])
        fisheye = _fisheye(irfs, energy, by_type)
        return cls(indices, energy, density, by_azimuth.astype(np.float32), fisheye)

    def rows(self, energy: Array, types: Array, cos_theta: Array) -> tuple[Array, Array, Array]:
        """Return each event's row, and two corrections from its bin's energy to its own.

        The first, of shape (index, event), turns `density` into one per MeV. The second is the solid
        angle of the bin's PSF over that of the event's. `types` number the IRFs' event types, and
        are negative where those are not told apart.
        """
        bins = np.searchsorted(self.energy.high[:-1], energy)
        rows = bins + np.maximum(types, 0) * len(self.energy)
        place = energy / self.energy.log_centre[bins]
        counts = np.log(self.density @ _SOLID_ANGLES.astype(np.float32) + 1e-30).swapaxes(1, 2)
        slope = self._slope(counts)[:, np.maximum(cos_theta_bins(cos_theta), 1), rows] - 1
        slope = np.clip(slope, -self.indices[:, None] - 3, 3 - self.indices[:, None])
        narrowing = self._slope(self._by_ring @ np.log(RING_RADII))[rows].clip(-1.5, 0.5)
        return rows, place**slope / self.energy.width[bins], place ** (-2 * narrowing)

    def _slope(self, values: Array) -> Array:
        """The derivative in ln(energy) of values whose last axis is the rows."""
        by_type = values.reshape(*values.shape[:-1], -1, len(self.energy))
        return np.gradient(by_type, np.log(self.energy.log_centre), axis=-1).reshape(values.shape)

    def at(self, planes: slice, rows: Array, cos_bins: Array, squared: Array) -> Array:
        """Return `density` for these indices, at squared angles (radians²) from the PSF's centre.

        `rows`, `cos_bins` and `squared` broadcast together, and the index goes before their shape.
        """
        squared = np.maximum(squared, np.float32(1e-12))
        ring = (np.log(squared) / 2 - np.float32(np.log(np.radians(_INNERMOST)))) / _RING_STEP + 1
        cells = (rows * len(COS_THETA) + cos_bins) * _RINGS
        cells += np.clip(ring, 0, _RINGS - 1).astype(np.intp)
        return self.density[planes].reshape(len(self.indices[planes]), -1).take(cells, axis=1)

    def azimuth_factor(self, planes: slice, cos_bins: Array, x: Array, y: Array) -> Array:
        """Return `by_azimuth` for these indices, from a source's cosines to the LAT's x and y axes."""
        x, y = np.abs(x), np.abs(y)
        bins = (_AZIMUTHS * np.minimum(x, y) / (np.maximum(x, y) + 1e-6)).astype(np.intp)
        factors = self.by_azimuth[planes]
        return factors.reshape(len(factors), -1).take(cos_bins * _AZIMUTHS + bins, axis=1)

    @cached_property
    def area_by_ring(self) -> Array:
        """The cm² in each ring, with the rows shared among SHIFTS: (index, shift, COS_THETA, ring)."""
        shifts = np.degrees(self.fisheye * np.sqrt(1 - COS_THETA**2))
        shares = linear_weights(shifts.ravel(), SHIFTS).reshape(*shifts.shape, -1)
        by_angle = shares.transpose(1, 2, 0).astype(np.float32) @ self.density.swapaxes(1, 2)
        return by_angle.swapaxes(1, 2) * _SOLID_ANGLES

    @cached_property
    def widths(self) -> Array:
        """The σ in degrees of a Gaussian with the core of each row's PSF, which holds 39%."""
        return RING_RADII[np.argmax(np.cumsum(self._by_ring, axis=1) >= 0.39, axis=1)]

    @cached_property
    def _by_ring(self) -> Array:
        """The share of each row's PSF in each ring, over all angles from the boresight."""
        counts = self.density[0].sum(axis=1) * _SOLID_ANGLES
        return ratio(counts, counts.sum(axis=1, keepdims=True))


def cos_theta_bins(cos_theta: Array) -> Array:
    """Return the bin of COS_THETA that holds each value."""
    return np.clip((cos_theta - _LOWEST_COS) / _COS_STEP, 0, len(COS_THETA) - 1).astype(np.intp)


def _fisheye(irfs: Irfs, energy: Bins, by_type: bool) -> Array:
    numbers = np.arange(len(irfs.types)) if by_type else np.array([ANY_TYPE])
    grids = np.meshgrid(numbers, energy.log_centre, COS_THETA, indexing="ij")
    types, energies, cos_theta = (grid.ravel() for grid in grids)
    shift = np.radians(fisheye_shift(irfs, energies, cos_theta, types))
    return (shift / np.sqrt(1 - cos_theta**2)).reshape(-1, len(COS_THETA)).astype(np.float32)


def plane_of(index: float) -> slice:
    """Return the table's one plane whose photon index, among SEARCHED_INDICES, is nearest this."""
    plane = int(np.argmin(np.abs(SEARCHED_INDICES - index)))
    return slice(plane, plane + 1)
