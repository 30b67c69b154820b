"""The model's rate integrated over good time: the exposure to the sky, and the counts of the rest.

These are integrals of `model.rate.component_rates` inside the angle cuts. The acceptance and the orbit
factor are evaluated at a `Timeline`'s nodes, and the livetime and the efficiency in every FT2 row.
"""

from dataclasses import replace

import numpy as np

from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.bins import Bins
from gtbkg.model.acceptance_sums import as_one_job, sum_over_directions, sum_over_times
from gtbkg.model.components import SKY, Model
from gtbkg.model.rate import efficiency_lines, orbit_factor
from gtbkg.model.table import Table
from gtbkg.selection.timeline import Timeline
from gtbkg.utils.arrays import Array

# Months of rates would fill the memory.
_NODES_AT_ONCE = 20_000


def sky_exposure(
    model: Model, timeline: Timeline, directions: Array, angle_cuts: AngleCuts
) -> Array:
    """Return the exposure in cm² s towards J2000 unit vectors, with shape (directions, energy bin).

    It is for photons of a typical spectrum measured in each bin. For gtexpcube2's exposure at each
    bin's centre, give the model `for_true_exposure`.
    """
    return counts_by_direction(model, timeline, directions, angle_cuts)[:, SKY]


def counts_by_direction(
    model: Model, timeline: Timeline, directions: Array, angle_cuts: AngleCuts
) -> Array:
    """Return the integral over all the good time, with shape (directions, component, energy bin).

    ISO and LIMB are in counts per steradian. SKY is the exposure in cm² s.
    """
    weights = time_weights(model, timeline)
    return sum_over_times(model, timeline.nodes, directions, angle_cuts, weights)


def counts_by_interval(
    model: Model,
    timeline: Timeline,
    intervals: Bins,
    directions: Array,
    angle_cuts: AngleCuts,
    solid_angle: Array,
    sky_flux: Array,
    body_rates: Array | float = 0.0,
) -> Array:
    """Return the counts from all the directions together, with shape (intervals, component, energy bin).

    Each direction stands for a `solid_angle` (sr), in which the sky has `sky_flux` (cm⁻² s⁻¹, with shape
    (directions, energy bin)). `body_rates` (nodes, energy bin) are the Sun's and the Moon's flux × area.
    """
    weights = np.empty((len(directions), 3, len(model.energy_bins)))
    weights[:] = solid_angle[:, None, None]
    weights[:, SKY] = sky_flux
    body_rates = np.broadcast_to(body_rates, (len(timeline.nodes), len(model.energy_bins)))
    counts = np.zeros((len(intervals), *weights.shape[1:]))
    with as_one_job(len(timeline.nodes) * len(directions)):
        for nodes, part in timeline.parts(_NODES_AT_ONCE):
            rates = sum_over_directions(model, part.nodes, directions, angle_cuts, weights)
            rates[:, SKY] += body_rates[nodes]
            rates *= orbit_factor(model, part.nodes)
            part.add_integral(counts, intervals, rates, efficiency_lines(model))
    return counts


def time_weights(model: Model, timeline: Timeline) -> Array:
    """Return orbit factor × efficiency × livetime (s), with shape (nodes, component, energy bin).

    The sum over the timeline's nodes of the acceptance times these is the rate's integral over time.
    """
    effective_livetime = timeline.effective_livetime(efficiency_lines(model))
    return orbit_factor(model, timeline.nodes) * effective_livetime


def for_true_exposure(model: Model) -> Model:
    """Return a model whose `sky_exposure` is gtexpcube2's: the CALDB's area, with no drift."""
    return replace(
        model,
        isotropic=replace(model.isotropic, occultation=None),
        response=replace(model.response, area=model.response.true_area),
        drift=Table.constant(np.ones(len(model.energy_bins))),
    )
