"""The response across a map, for gammapy, which applies the PSF first and the exposure after."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.background.exposure import for_true_exposure, sky_exposure
from gtbkg.background.lattice import Lattice
from gtbkg.background.sampled_map import SampledMap
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.bins import Bins
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.model.components import Model, map_energy
from gtbkg.model.coordinates import COS_THETA, TAN_PHI
from gtbkg.model.table import Table
from gtbkg.response.source_exposure import fisheye_gain, livetime_by_angle, true_energies
from gtbkg.response.source_irfs import model_irfs
from gtbkg.selection.selection import Selection
from gtbkg.sky.frames import offset_by
from gtbkg.sources.energy_grid import exposure_at
from gtbkg.utils.arrays import Array, linear_weights, ratio

# The PSF is traced at every so many of its radii, and at these azimuths.
_STRIDE, _AZIMUTHS = 5, np.arange(0, 360, 22.5)
# In a map of greater radius, a source's gain is no guide to what lies between it and the next.
_WIDEST = 33.0


@dataclass(frozen=True, eq=False)
class MapResponse:
    """The exposure (cm² s), with shape (true energy, pixel) and 0 outside the ROI, and the IRFs.

    The PSF's `containment` has shape (true energy, radius, source), and the energy dispersion's
    `migration` has shape (true energy, channel, source).
    """

    true_energy: Bins
    exposure: Array
    containment: Array
    migration: Array


def map_response(
    selection: Selection, irfs: Irfs | None, sampled: SampledMap, sources: Array, radii: Array
) -> MapResponse:
    """Return a map's response, with the PSF at the unit vectors `sources` and at `radii` in degrees.

    Without `irfs`, the model's own area and PSF are used, and there is no energy dispersion.
    """
    model, observation, pixels = selection.model, selection.observation, sampled.pixels
    channels = selection.channels.clipped(observation.cuts.energy)
    true = true_energies(channels, irfs)
    energy = true.log_centre
    if irfs:
        containment, migration = _blurring(selection, irfs, sources, energy, radii, channels)
    else:
        across = linear_weights(np.log(energy), np.log(model.energy_bins.log_centre))
        containment = (across @ model.response.containment(radii).T)[..., None]
        migration = ((energy[:, None] >= channels.low) & (energy[:, None] < channels.high))[
            ..., None
        ]

    edges = radii[::_STRIDE]
    rays = offset_by(sources[:, None, None], (edges[1:] + edges[:-1])[:, None] / 2, _AZIMUTHS)
    landed = (sampled.locate(rays.reshape(-1, 3)) >= 0).reshape(rays.shape[:-1])
    spacing = sampled.lattice_spacing()
    points = np.concatenate([sampled.samples.directions, sources, rays[landed]])
    lattice = Lattice.around(points, sampled.bounds.centre, spacing)
    model = _with_area(model, irfs, true)
    cut, uncut = (
        sky_exposure(model, observation.timeline(spacing), lattice.nodes, angle_cuts)
        for angle_cuts in (observation.angle_cuts(spacing), AngleCuts(spacing))
    )
    if not irfs:
        cut, uncut = exposure_at(energy, model.energy_bins, np.array([cut, uncut]))

    def on_rays(values: Array) -> Array:
        """The sum over each source's PSF, with shape (true energy, source)."""
        traced = np.zeros((*landed.shape, len(true)), np.float32)
        traced[landed] = lattice.interpolate(values, slice(len(points) - landed.sum(), None))
        return (traced.sum(axis=2).T * np.diff(containment[:, ::_STRIDE], axis=1)).sum(axis=1)

    # The cuts act where a photon is measured, but the area is that of where it came from. Far off
    # axis that is 10% or more at 100 MeV, and only the migration can carry it.
    at_sources = lattice.interpolate(uncut, np.arange(len(sources)) + len(sampled.pixel)).T
    gain = ratio(at_sources * on_rays(ratio(cut, uncut)), on_rays(cut), 1.0)
    gain *= fisheye_gain(selection, irfs or model_irfs(selection.model), sources, energy)
    if sampled.bounds.radius > _WIDEST:
        is_target = sources @ sampled.bounds.centre > np.cos(np.radians(1))
        gain[:, ~(is_target & (sampled.bounds.radius < 90))] = 1
    summed = sampled.integrate(lambda rows: lattice.interpolate(cut, rows), len(true))
    half = np.full(pixels.size, 0.5)
    exposure = ratio(summed.T, pixels.points(np.arange(pixels.size), half, half)[1])
    return MapResponse(true, exposure, containment, migration * gain[:, None])


def _blurring(
    selection: Selection, irfs: Irfs, sources: Array, energy: Array, radii: Array, channels: Bins
) -> list[Array]:
    """The containment and the migration, averaged over event types and each source's angles."""
    weights, contained, migration = [], [], []
    for part in irfs.types:
        cos = part.psf.grid.cos_theta
        # A trace of the whole field of view stands in for a source that was never seen.
        livetime = livetime_by_angle(selection, part.psf.grid, sources) + 1e-9
        weights.append(part.area(energy, cos)[..., None] * livetime.T[:, None])
        contained.append(part.psf.containment(energy, cos, radii))
        migration.append(part.migration(energy, cos, channels.low, channels.high))
    weight = np.concatenate(weights)
    share = ratio(weight, weight.sum(axis=0))
    return [np.einsum("aes,aex->exs", share, np.concatenate(x)) for x in (contained, migration)]


def _with_area(model: Model, irfs: Irfs | None, true: Bins) -> Model:
    """A model whose effective area is the CALDB's in the `true` bins, or else its own true area."""
    own = replace(model.response, area=model.response.source_area())
    model = replace(for_true_exposure(model.without_sky()), response=own)
    if not irfs:
        return model
    energy, cos, phi = true.log_centre, COS_THETA.nodes, np.degrees(np.arctan(TAN_PHI.nodes))
    areas = [
        t.area(energy, cos)[:, None] * t.area.azimuth_factor(energy, cos, phi) for t in irfs.types
    ]
    model = map_energy(model, lambda values: values[..., [0] * len(true)])
    area = Table((COS_THETA, TAN_PHI), np.sum(areas, axis=0))
    response = replace(model.response, area=area, efficiency=irfs.efficiency(energy))
    return replace(model, response=response, energy_edges=np.append(true.low, true.high[-1]))
