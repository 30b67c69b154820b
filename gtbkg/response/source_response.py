"""The response to a point source, averaged over the real pointing and seen through the selection."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gtbkg.arrays import Array, chunks, distinct, expand, ratio
from gtbkg.errors import ParameterError
from gtbkg.lat.bins import Bins
from gtbkg.lat.frames import offset_by, unit_vectors
from gtbkg.lat.irfs.caldb import Irfs, TypeResponse
from gtbkg.lat.irfs.grid import IrfGrid
from gtbkg.lat.pointing import Pointing
from gtbkg.response.energy_grid import subdivided
from gtbkg.selection import limits
from gtbkg.selection.selection import Selection
from gtbkg.selection.timeline import Timeline
from gtbkg.selection.window import moving_axes

_BINS_PER_DECADE = 30
# True energies reach this factor past the channels, within the IRFs' range (MeV).
_MARGIN, _IRF_RANGE = 4.0, (6.0, 3e6)
# Degrees of motion per step, and the zenith angle at which the Earth hides a source.
_STEP, _HORIZON = 0.5, 113.0
_AZIMUTHS = 48


@dataclass(frozen=True, eq=False)
class SourceResponse:
    """`matrix` is in cm² with shape (intervals, true energy, channel), to be used with EXPOSURE."""

    irfs: str
    true_energy: Bins
    matrix: Array


def source_response(selection: Selection, irfs: Irfs, exposure: Array) -> SourceResponse:
    """`source_exposure` per second of each interval's EXPOSURE."""
    observation, rois = selection.observation, selection.rois
    if rois.algorithm == "CIRCLE" and not observation.cuts.circles and rois.centre == (0, 0):
        raise ParameterError(
            "rspfile needs the source's position, and there is no ROI. Give ra, dec and rad."
        )
    size = len(exposure) * len(selection.channels) * len(true_energies(_channels(selection), irfs))
    limits.check_size(len(exposure), limits.TYPE_I_FILES, "responses", "rspfile")
    limits.check_size(size, limits.MAP_VALUES, "matrix elements", "rspfile")
    true, matrix = source_exposure(selection, irfs)
    return SourceResponse(irfs.name, true, ratio(matrix, exposure[:, None, None]))


def _channels(selection: Selection) -> Bins:
    return selection.channels.clipped(selection.observation.cuts.energy)


def source_exposure(selection: Selection, irfs: Irfs) -> tuple[Bins, Array]:
    """Livetime × effective area × the PSF's share inside the ROI and the cuts × energy dispersion.

    Returns the true energies, and cm² s with shape (intervals, true energy, channel).
    """
    observation, channels = selection.observation, _channels(selection)
    true = true_energies(channels, irfs)
    shape = len(observation.intervals), len(true), len(channels)
    source = unit_vectors(*selection.rois.centre)
    rings = _rings(selection)
    azimuths = 360 * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS
    rays = offset_by(source, ((rings[1:] + rings[:-1]) / 2)[:, None], azimuths)
    in_roi = (
        np.stack([region.contains(rays) for region, _ in selection.rois.groups], axis=-1)
        / _AZIMUTHS
    )
    group = selection.rois.per_channel(
        [np.full(len(c), n) for n, (_, c) in enumerate(selection.rois.groups)]
    )

    timeline = observation.timeline(_STEP)
    weights = _node_weights(timeline, observation.intervals)
    energy = true.log_centre
    counts = np.zeros((shape[0], shape[1] * shape[2]))
    for part in irfs.types:
        cos_nodes = part.psf.grid.cos_theta
        in_ring = np.diff(part.psf.containment(energy, cos_nodes, rings), axis=-1)
        migration = part.migration(energy, cos_nodes, channels.low, channels.high)
        for block in chunks(len(timeline.nodes), 2_000_000 // max(counts.shape[1], rays.size)):
            pointing = timeline.nodes[block]
            area, mix = source_area(part, pointing, source, energy)
            passed = (_passes(selection, pointing, rays).transpose(1, 0, 2) @ in_roi).transpose(
                1, 0, 2
            )
            contained = np.tensordot(mix, in_ring, 1) @ passed
            at_nodes = area[..., None] * contained[..., group] * np.tensordot(mix, migration, 1)
            for weight, efficiency in zip(weights, irfs.efficiency(energy), strict=True):
                counts += weight[:, block] @ (at_nodes * efficiency[:, None]).reshape(len(area), -1)
    return true, np.maximum(counts, 0).reshape(shape)


def true_energies(channels: Bins, irfs: Irfs | None) -> Bins:
    """Without dispersion a bin falls whole in one channel, so it must not straddle two."""
    if irfs is None or irfs.types[0].dispersion is None:
        return subdivided(np.append(channels.low, channels.high).astype("f4"), _BINS_PER_DECADE)
    low, high = np.clip([channels.span.low / _MARGIN, channels.span.high * _MARGIN], *_IRF_RANGE)
    return Bins.from_edges(
        np.geomspace(low, high, int(_BINS_PER_DECADE * np.log10(high / low)) + 2)
    )


def livetime_by_angle(selection: Selection, grid: IrfGrid, sources: Array) -> Array:
    """The time that each source spends in view, within the cuts: shape (source, grid's cos θ)."""
    timeline = selection.observation.timeline(4 * _STEP)
    passed = _passes(selection, timeline.nodes, sources[None])[:, 0].T
    cos_theta = sources @ timeline.nodes.z_axis.T
    times = timeline.node_weights()[0] * passed * (cos_theta > grid.cos_edges[0])
    return np.array([t @ grid.cos_weights(c) for t, c in zip(times, cos_theta, strict=True)])


def _rings(selection: Selection) -> Array:
    """Edges of rings round the source, with one at every circular ROI's radius."""
    reach = min(selection.rois.bounds().radius, 90.0)
    radii = np.zeros(0) if selection.rois.radii is None else np.minimum(selection.rois.radii, reach)
    return distinct(
        np.concatenate([np.linspace(0, reach, 41), np.geomspace(reach / 1000, reach, 30), radii])
    )


def source_area(
    part: TypeResponse, pointing: Pointing, source: Array, energy: Array
) -> tuple[Array, Array]:
    """The area (moments, energy), and the weights that mix the PSF grid's angles at each moment."""
    theta, phi, zenith, _ = pointing.angles(source)
    cos_theta = np.cos(np.radians(theta))
    area = (
        part.area(energy, cos_theta)
        * part.area.azimuth_factor(energy, cos_theta, phi[:, None])[:, 0]
    )
    return area * (zenith < _HORIZON)[:, None], part.psf.grid.cos_weights(cos_theta)


def _passes(selection: Selection, pointing: Pointing, rays: Array) -> Array:
    """How far each ray passes the zenith and theta cuts at each moment."""
    axes = moving_axes(pointing)
    passed = np.ones((len(pointing), *rays.shape[:2]), np.float32)
    for axis, offset, slope in selection.observation.window(_STEP).edges():
        passed *= np.clip(offset + slope * np.tensordot(axes[int(axis)], rays, (1, 2)), 0, 1)
    return passed


def _node_weights(timeline: Timeline, intervals: Bins) -> list[sparse.csc_array]:
    """Shape (intervals, nodes): livetime, and livetime × live fraction."""
    first, last = (
        np.searchsorted(timeline.middle, ends) for ends in (intervals.low, intervals.high)
    )
    interval, offset = expand(last - first)
    piece = first[interval] + offset
    node, along = timeline.node[piece], timeline.along[piece]
    where = np.tile(interval, 2), np.append(node, node + 1)
    return [
        sparse.csc_array(
            (np.append(time * (1 - along), time * along), where),
            (len(intervals), len(timeline.nodes)),
        )
        for time in (timeline.livetime[piece], (timeline.livetime * timeline.live_fraction)[piece])
    ]
