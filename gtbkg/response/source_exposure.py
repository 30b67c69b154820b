"""The response to a point source, averaged over the real pointing and seen through the selection."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.errors import ParameterError, warn
from gtbkg.lat.angle_cuts import moving_axes
from gtbkg.lat.bins import Bins
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.lat.gti import Gti
from gtbkg.lat.irfs.caldb import Irfs, TypeResponse, load_irfs
from gtbkg.lat.irfs.grid import IrfGrid
from gtbkg.lat.pointing import Pointing
from gtbkg.response.fisheye import towards_boresight
from gtbkg.response.viewing_cells import viewing_cells
from gtbkg.selection import limits
from gtbkg.selection.selection import Selection
from gtbkg.sky.frames import offset_by, separation, unit_vectors
from gtbkg.sources.energy_grid import subdivided
from gtbkg.utils.arrays import Array, chunks, linear_weights, ratio

_BINS_PER_DECADE = 30
# With more good time than this (s) there are half as many, since each event keeps a value for each.
_WEEKS = 2e6
# True energies reach this factor past the channels, within the IRFs' range (MeV).
_MARGIN, _IRF_RANGE = 4.0, (6.0, 3e6)
# Degrees of motion per step, and the zenith angle at which the Earth hides a source.
_STEP, HORIZON = 0.5, 113.0
# Beyond this angle from the boresight (degrees), the area is under a tenth of that on axis.
FIELD_OF_VIEW = 70.0
# With less area than this (cm²) at every energy, a source is out of view.
LEAST_AREA = 1.0
# A long observation takes longer steps, and those that see the source alike share the PSF's containment.
_LONG_STEP = 2.4
_AZIMUTHS, _VALUES_AT_ONCE = 48, 2_000_000
# The Sun moves 0.1° in this time (s).
_SUN_STILL = 8640.0
# fisheye_gain takes so many equal shares of the livetime.
_SAMPLES = 100
# The fisheye shifts (degrees) at which the cuts are applied to the PSF. Others are interpolated.
SHIFTS = np.array([0, 1, 2.5, 5, 10, 20])


@dataclass(frozen=True, eq=False)
class ResponseMatrices:
    """`matrix` is in cm² with shape (intervals, true energy, channel), to be used with EXPOSURE."""

    irfs: str
    true_energy: Bins
    matrix: Array

    @property
    def is_in_view(self) -> Array:
        """Whether the source has exposure in each interval."""
        return self.matrix.sum(axis=2).max(axis=1) > LEAST_AREA


def source_response(selection: Selection, irfs: Irfs, exposure: Array) -> ResponseMatrices:
    """The response matrices of an OGIP file: `source_exposure` over each interval's `exposure` (s)."""
    observation, rois = selection.observation, selection.rois
    if rois.roialg == "CIRCLE" and not observation.cuts.circles and rois.centre == (0, 0):
        raise ParameterError(
            "rspfile needs the source's position, and there is no ROI. Give ra, dec and rad."
        )
    true = true_energies(_channels(selection), irfs)
    size = len(exposure) * len(selection.channels) * len(true)
    limits.check_size(len(exposure), limits.TYPE_I_FILES, "responses", "rspfile")
    limits.check_size(size, limits.MAP_VALUES, "matrix elements", "rspfile")
    if selection.source and selection.source.is_sun and len(observation.gti):
        matrix = sum(_exposures_to_sun(selection, irfs))
    else:
        matrix = source_exposure(selection, irfs, unit_vectors(*rois.centre))[1]
    return ResponseMatrices(irfs.name, true, ratio(matrix, exposure[:, None, None]))


def _exposures_to_sun(selection: Selection, irfs: Irfs) -> Iterator[Array]:
    """`source_exposure` in each part of the time in which the Sun is taken to stand still."""
    observation = selection.observation
    for start in np.arange(*observation.gti.span, _SUN_STILL):
        if len(gti := observation.gti & Gti.union(start, start + _SUN_STILL)):
            part = replace(selection, observation=replace(observation, gti=gti))
            yield source_exposure(
                part, irfs, sun_direction(np.array(np.mean(gti.span))), observation.is_long
            )[1]


def _channels(selection: Selection) -> Bins:
    return selection.channels.clipped(selection.observation.cuts.energy)


def true_energy_bins(selection: Selection, irfs: Irfs) -> Bins:
    """Return the bins of true energy on which a source is fitted to a selection's events."""
    per_decade = _BINS_PER_DECADE / (2 if selection.observation.gti.duration > _WEEKS else 1)
    return true_energies(_channels(selection), irfs, per_decade)


def source_exposure(
    selection: Selection, irfs: Irfs, source: Array, is_long: bool = False, true: Bins | None = None
) -> tuple[Bins, Array]:
    """The true energies, and the exposure (cm² s) to a point source at a J2000 unit vector.

    It is livetime × effective area × the PSF's share inside the ROI and the cuts × energy dispersion,
    with shape (intervals, true energy, channel). The zenith and theta cuts act on the PSF after its
    fisheye shift. The ROI does not, since the CALDB's containment about the source includes that.
    `is_long` marks a part of a long observation, which takes the same faster form as the whole.
    `true` are the true energies, if not those that follow from the channels.
    """
    observation, channels = selection.observation, _channels(selection)
    true = true or true_energies(channels, irfs)
    shape = len(observation.intervals), len(true), len(channels)
    rings = _rings(selection, float(separation(source, selection.rois.bounds().centre)))
    azimuths = 360 * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS
    rays = offset_by(source, ((rings[1:] + rings[:-1]) / 2)[:, None], azimuths)
    in_roi = (
        np.stack([region.contains(rays) for region, _ in selection.rois.groups], axis=-1)
        / _AZIMUTHS
    )
    group = selection.rois.per_channel(
        [np.full(len(c), n) for n, (_, c) in enumerate(selection.rois.groups)]
    )

    is_long = is_long or observation.is_long
    timeline = observation.timeline(_LONG_STEP if is_long else _STEP)
    energy = true.log_centre
    exposure, efficiency_line = np.zeros(shape), irfs.efficiency(energy)[..., None]
    by_type = [
        (
            np.diff(part.psf.containment(energy, part.psf.grid.cos_theta, rings), axis=-1),
            part.migration(energy, part.psf.grid.cos_theta, channels.low, channels.high),
        )
        for part in irfs.types
    ]

    def within_cuts(pointing: Pointing) -> Array:
        """The PSF's share inside the ROI and the cuts, with shape (time sample, type, energy, ROI)."""
        passed, cos_theta = (
            _passing_rings(selection, pointing, source, rays, in_roi),
            pointing.z_axis @ source,
        )
        shares = [
            _contained(
                np.tensordot(part.psf.grid.cos_weights(cos_theta), in_ring, 1),
                part.psf.fisheye_shift(energy, cos_theta[:, None]),
                passed,
            )
            for part, (in_ring, _) in zip(irfs.types, by_type, strict=True)
        ]
        return np.stack(shares, axis=1)

    nodes, lowest = timeline.nodes, min(part.area.grid.cos_edges[0] for part in irfs.types)
    is_seen = (nodes.z_axis @ source >= lowest) & (separation(nodes.zenith, source) < HORIZON)
    if not is_seen.any():
        return true, exposure
    size = _VALUES_AT_ONCE // max(shape[1] * shape[2], rays.size)
    if is_long:
        seen, cell = nodes[np.flatnonzero(is_seen)], np.zeros(len(nodes), int)
        is_round = bool((in_roi == in_roi[:, :1]).all())
        typical, cell[is_seen] = viewing_cells(seen, source, observation.cuts, rings[-1], is_round)
        by_cell = np.concatenate(
            [within_cuts(seen[typical[n]]) for n in chunks(len(typical), size)]
        )
        size = _VALUES_AT_ONCE // (8 * shape[1] * shape[2])
    for rows, stretch in timeline.parts(size):
        if not len(in_view := np.flatnonzero(is_seen[rows])):
            continue
        pointing, at_nodes = stretch.nodes[in_view], np.zeros((len(stretch.nodes), *shape[1:]))
        contained = by_cell[cell[rows][in_view]] if is_long else within_cuts(pointing)
        for n, (part, (_, migration)) in enumerate(zip(irfs.types, by_type, strict=True)):
            area, by_angle = source_area(part, pointing, source, energy)
            at_nodes[in_view] += (
                area[..., None] * contained[:, n][..., group] * np.tensordot(by_angle, migration, 1)
            )
        stretch.add_integral(exposure, observation.intervals, at_nodes, efficiency_line)
    return true, np.maximum(exposure, 0)


def true_energies(channels: Bins, irfs: Irfs | None, per_decade: float = _BINS_PER_DECADE) -> Bins:
    """The bins of true energy (MeV) that a source's response to these channels is computed on.

    With energy dispersion they reach well past the channels. Without it a bin falls whole in one
    channel, so they keep the channels' edges.
    """
    if irfs is None or irfs.types[0].dispersion is None:
        return subdivided(np.append(channels.low, channels.high).astype("f4"), _BINS_PER_DECADE)
    low, high = np.clip([channels.span.low / _MARGIN, channels.span.high * _MARGIN], *_IRF_RANGE)
    return Bins.from_edges(np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2))


def fisheye_gain(selection: Selection, irfs: Irfs, sources: Array, energy: Array) -> Array:
    """The exposure within the zenith and theta cuts with the fisheye shift, over that without it.

    The shape is (energy, source), for true energies in MeV and `sources` that are unit vectors. It is
    for a program whose PSF is symmetric, and is taken from a sample of the observation's times.
    """
    timeline, reach = selection.observation.timeline(4 * _STEP), _rings(selection)[-1]
    rings, azimuths = reach * np.linspace(0, 1, 21) ** 2, np.arange(0, 360, 15.0)
    in_roi = np.full((len(rings) - 1, len(azimuths), 1), 1 / len(azimuths))
    in_ring = [np.diff(t.psf.containment(energy, t.psf.grid.cos_theta, rings)) for t in irfs.types]
    livetime, gain = timeline.node_weights()[0], np.ones((len(energy), len(sources)))
    lowest = min(part.area.grid.cos_edges[0] for part in irfs.types)
    for n, source in enumerate(sources):
        running = np.cumsum(livetime * (timeline.nodes.z_axis @ source >= lowest))
        if not running.any():
            continue
        picked = np.searchsorted(running, running[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
        nodes, times = np.unique(picked, return_counts=True)
        pointing = timeline.nodes[nodes]
        rays = offset_by(source, ((rings[1:] + rings[:-1]) / 2)[:, None], azimuths)
        passed = _passing_rings(selection, pointing, source, rays, in_roi)
        exposure = np.zeros((2, len(energy)))
        for part, shares in zip(irfs.types, in_ring, strict=True):
            area, by_angle = source_area(part, pointing, source, energy)
            psf = np.tensordot(by_angle, shares, 1)
            shift = part.psf.fisheye_shift(energy, (pointing.z_axis @ source)[:, None])
            exposure[0] += times @ (area * _contained(psf, shift, passed)[..., 0])
            exposure[1] += times @ (area * (psf @ passed[0])[..., 0])
        gain[:, n] = ratio(exposure[0], exposure[1], 1)
    return gain


def livetime_by_angle(selection: Selection, grid: IrfGrid, sources: Array) -> Array:
    """The livetime (s) that each source spends within the cuts, with shape (source, grid's cos θ).

    `sources` are unit vectors. The cuts are applied to their own directions, as gtltcube does.
    """
    timeline = selection.observation.timeline(4 * _STEP)
    angle_cuts = selection.observation.angle_cuts(_STEP)
    passed = angle_cuts.passes_all(moving_axes(timeline.nodes), sources).T
    cos_theta = sources @ timeline.nodes.z_axis.T
    times = timeline.node_weights()[0] * passed * (cos_theta > grid.cos_edges[0])
    return np.array([t @ grid.cos_weights(c) for t, c in zip(times, cos_theta, strict=True)])


def _rings(selection: Selection, offset: float = 0.0) -> Array:
    """Edges of rings round the source, which is `offset` degrees from the ROI's centre.

    There is one at every circular ROI's radius.
    """
    reach = min(selection.rois.bounds().radius + offset, 90.0)
    radii = np.zeros(0) if selection.rois.radii is None else np.minimum(selection.rois.radii, reach)
    return np.unique(
        np.concatenate([np.linspace(0, reach, 41), np.geomspace(reach / 1000, reach, 30), radii])
    )


def source_area(
    part: TypeResponse, pointing: Pointing, source: Array, energy: Array
) -> tuple[Array, Array]:
    """One event type's effective area towards a source, and where the source is on the PSF's grid.

    The area is in cm², with shape (time sample, energy), and is zero behind the Earth. The second
    array, of shape (time sample, cos θ node), interpolates the PSF's tables to the source's angle.
    """
    theta, phi, zenith, _ = pointing.angles(source)
    cos_theta = np.cos(np.radians(theta))
    area = (
        part.area(energy, cos_theta)
        * part.area.azimuth_factor(energy, cos_theta, phi[:, None])[:, 0]
    )
    return area * (zenith < HORIZON)[:, None], part.psf.grid.cos_weights(cos_theta)


def _contained(in_ring: Array, shift: Array, passed: list[Array]) -> Array:
    """The share of the PSF that passes, after a `shift` (time sample, energy): one for each ROI."""
    by_shift = linear_weights(shift.ravel(), SHIFTS).T.reshape(-1, *shift.shape, 1)
    contained = np.zeros((*shift.shape, passed[0].shape[-1]))
    for weight, in_cuts in zip(by_shift, passed, strict=True):
        contained += weight * (in_ring @ in_cuts)
    return contained


def _passing_rings(
    selection: Selection, pointing: Pointing, source: Array, rays: Array, in_roi: Array
) -> list[Array]:
    """For each of SHIFTS, the share of each ring in the cuts and the ROI: (time sample, ring, ROI)."""
    # Shifting the rays towards the boresight is turning the cuts' axes the other way.
    turned = towards_boresight(
        moving_axes(pointing), source, pointing.z_axis, -SHIFTS[:, None, None]
    )
    cuts = selection.observation.angle_cuts(_STEP)
    return [(cuts.passes_all(axes, rays).swapaxes(0, 1) @ in_roi).swapaxes(0, 1) for axes in turned]


def compute_response(prediction: Prediction) -> ResponseMatrices:
    """Return the response to a point source at the ROI's centre, from the CALDB's IRFs."""
    selection = prediction.selection
    assert selection.pixels is None, "a map has no response"
    if not selection.observation.cuts.contains(unit_vectors(*selection.rois.centre)[None]).all():
        warn("rspfile is for a source at ra and dec, which lie outside the ROI. Check them.")
    irfs = load_irfs(selection.irfs, selection.observation.cuts.event_class)
    return source_response(selection, irfs, prediction.exposure)
