"""The model integrated over good time, at a set of directions or over them."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, chunks, ratio
from gtbkg.estimate.patterns import as_one_job, over_directions, over_moments
from gtbkg.lat import efficiency as lat
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Range
from gtbkg.lat.frames import sphere_points
from gtbkg.lat.pointing import Pointing
from gtbkg.model.components import ISO, SKY, Model
from gtbkg.model.table import Table
from gtbkg.model.terms import ORBIT_TERMS
from gtbkg.selection.timeline import Timeline
from gtbkg.selection.window import Window

# Directions for integrating over the whole sky, about 4.5° apart.
_SPHERE_POINTS = 2000
# Months of rates would fill the memory.
_NODES_AT_ONCE = 20_000


def counts_by_interval(
    model: Model,
    timeline: Timeline,
    intervals: Bins,
    directions: Array,
    window: Window,
    solid_angle: Array,
    sky_flux: Array,
    moving: Array | float = 0.0,
) -> Array:
    """Counts of shape (intervals, 3, energy) from directions with these solid angles and fluxes.

    `moving` is the further rate at each node of what does not keep its place on the sky.
    """
    weights = np.empty((len(directions), 3, len(model.energy_bins)))
    weights[:] = solid_angle[:, None, None]
    weights[:, SKY] = sky_flux
    moving = np.broadcast_to(moving, (len(timeline.nodes), len(model.energy_bins)))
    counts = np.zeros((len(intervals), *weights.shape[1:]))
    with as_one_job(len(timeline.nodes) * len(directions)):
        for nodes, part in timeline.parts(_NODES_AT_ONCE):
            rates = over_directions(model, part.nodes, directions, window, weights)
            rates[:, SKY] += moving[nodes]
            rates *= moment_factors(model, part.nodes)
            rows = np.flatnonzero(
                (intervals.high > part.middle[0]) & (intervals.low <= part.middle[-1])
            )
            counts[rows] += _over_time(model, part, intervals[rows], rates)
    return counts


def _over_time(model: Model, timeline: Timeline, intervals: Bins, rates: Array) -> Array:
    counts = np.empty((len(intervals), *rates.shape[1:]))
    for bins in chunks(rates.shape[2], 1_000_000 // max(len(timeline.middle), 1)):
        pieces = timeline.at_pieces(rates[..., bins]) * timeline.livetime[:, None, None]
        pieces *= efficiency(model, timeline.live_fraction, bins)
        counts[..., bins] = timeline.summed(pieces, intervals)
    return counts


def counts_by_direction(
    model: Model, timeline: Timeline, directions: Array, window: Window
) -> Array:
    """Shape (directions, 3, energy): counts per steradian, except that SKY is exposure in cm² s."""
    return over_moments(model, timeline.nodes, directions, window, moment_weights(model, timeline))


def moment_weights(model: Model, timeline: Timeline) -> Array:
    """What multiplies each pattern in a sum over the good time, with shape (nodes, 3, energy)."""
    livetime, live_fraction = timeline.node_weights()
    weights = moment_factors(model, timeline.nodes) * efficiency(model, live_fraction)
    return weights * livetime[:, None, None]


def for_true_exposure(model: Model) -> Model:
    """A model whose SKY pattern is the exposure that gtexpcube2 would compute."""
    return replace(
        model,
        isotropic=replace(model.isotropic, occultation=None),
        response=replace(model.response, area=model.response.true_area),
        drift=Table.constant(np.ones(len(model.energy_bins))),
    )


def moment_factors(model: Model, pointing: Pointing) -> Array:
    """What multiplies each pattern at each moment, with shape (moments, 3, energy)."""
    factors = model.drift.at(pointing.time).astype(float)[:, None].repeat(3, axis=1)
    for term in ORBIT_TERMS:
        factors[:, term.component] *= term.table(model).at(pointing.mcilwain_l)
    if model.isotropic.occultation is not None:
        visible = model.isotropic.occultation.at(pointing.rocking)
        factors[:, ISO] *= ratio(visible, _pattern_in_view(model, pointing))
    return factors


def efficiency(model: Model, live_fraction: Array, bins: slice = slice(None)) -> Array:
    """The correction for pile-up, with shape (moments, 3, energy)."""
    photons = model.response.efficiency
    lines = np.stack([model.isotropic.efficiency, photons, photons], axis=1)[..., bins]
    return lat.efficiency(lines, live_fraction)


def _pattern_in_view(model: Model, pointing: Pointing) -> Array:
    """The isotropic pattern's integral within the model's own zenith cut."""
    area = 4 * np.pi / _SPHERE_POINTS
    window = Window(np.degrees(np.sqrt(area)), Range(0, model.validity.zmax))
    weights = np.full((_SPHERE_POINTS, 3, len(model.energy_bins)), area)
    return over_directions(model, pointing, sphere_points(_SPHERE_POINTS), window, weights)[:, ISO]
