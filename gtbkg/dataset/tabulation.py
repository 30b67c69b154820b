"""A dataset as a search takes it: its field of events, and its background as a map."""

from functools import partial
from itertools import pairwise

import numpy as np

from gtbkg.dataset.background_map import BackgroundMap
from gtbkg.dataset.dataset import Dataset
from gtbkg.lat.event_class import ANY_TYPE
from gtbkg.model.expected_events import ExpectedEventSampler
from gtbkg.response.event_response import background_of_type
from gtbkg.response.fisheye import undo_fisheye
from gtbkg.response.response_table import SEARCHED_INDICES, ResponseTable, cos_theta_bins
from gtbkg.response.tabulated import SearchEvents
from gtbkg.response.tabulated_exposure import Exposure, Steps
from gtbkg.selection.observation import Observation
from gtbkg.sky.frames import dot
from gtbkg.utils.arrays import Array, chunks, ratio
from gtbkg.utils.memo import remembered

# The PSF is followed no further than this (degrees), however wide the ROI.
_WIDEST_REACH = 20.0
# The attitude is held for a degree of motion, or for up to four in searches longer than this (s).
_LONG, _COARSEST_STEP = 20_000.0, 4.0
# So much good time (s) is stepped through at once, which bounds the memory.
_AT_ONCE = 2e6
# A background map has about so many points within the reach of any position, and these in all.
_POINTS_IN_REACH, _POINTS = 1000, (2000, 60_000)


def search_events(dataset: Dataset, rad: float, ulindex: float) -> SearchEvents:
    """Return the dataset's events and response, for sources with an ROI of `rad` degrees each.

    `ulindex` is the photon index of upper limits.
    """
    return remembered(dataset, (rad, ulindex), partial(_tabulated, dataset, rad, ulindex))


def _tabulated(dataset: Dataset, rad: float, ulindex: float) -> SearchEvents:
    photons = dataset.photons
    observation = dataset.observation
    irfs = dataset.irfs
    points = photons.points
    types = photons.types
    steps = _steps(observation)
    by_type = bool(np.any(types != ANY_TYPE))
    if (ulindex, by_type) not in dataset.tables:
        dataset.tables[ulindex, by_type] = ResponseTable.of(
            irfs,
            np.append(SEARCHED_INDICES, ulindex),
            observation.cuts.energy,
            dataset.band,
            _live_fraction(observation),
            by_type,
        )
    table = dataset.tables[ulindex, by_type]
    rows, scale, sharpness = table.rows(points.energy, types, points.cos_theta)
    scale *= observation.spacecraft.live_fraction_at(points.time) / background_of_type(
        photons, irfs
    )
    scale *= _own_azimuth_factors(dataset, table, rows)
    return SearchEvents(
        time=points.time,
        measured=points.directions,
        directions=undo_fisheye(
            irfs, points.directions, points.energy, photons.pointing.z_axis, types=types
        ),
        rows=rows,
        scale=scale.astype(np.float32),
        sharpness=sharpness.astype(np.float32),
        weight=np.ones(len(rows), np.float32),
        exposure=Exposure(table, steps, observation.cuts, min(rad, _WIDEST_REACH)),
        expected=dataset.background.counts,
        error=dataset.background.error,
    )


def _steps(observation: Observation) -> Steps:
    step = float(np.clip(observation.gti.duration / _LONG, 1, _COARSEST_STEP))
    if observation.gti.duration < _AT_ONCE:
        return Steps.of(observation.timeline(step))
    edges = observation.gti.time_at(np.arange(0, observation.gti.duration, _AT_ONCE))
    spans = pairwise([*edges, observation.gti.span[1]])
    return Steps.joined(Steps.of(observation.during(*span).timeline(step)) for span in spans)


def _live_fraction(observation: Observation) -> float:
    """The mean over the livetime."""
    spacecraft, gti = observation.spacecraft, observation.gti
    livetime = spacecraft.live_fraction * (
        gti.elapsed(spacecraft.stop) - gti.elapsed(spacecraft.start)
    )
    return float(ratio(livetime @ spacecraft.live_fraction, livetime.sum(), 1))


def _own_azimuth_factors(dataset: Dataset, table: ResponseTable, rows: Array) -> Array:
    """The area's factor for azimuth at each event's own energy and type, over the table's mean one."""
    photons, energy = dataset.photons, table.energy.log_centre
    x, y, z = dot(photons.pointing.axes()[:3], photons.points.directions)
    phi, factors = np.degrees(np.arctan2(y, x)), np.zeros(len(rows))
    for number, part in enumerate(dataset.irfs.types):
        own = np.flatnonzero((photons.types == number) | (photons.types == ANY_TYPE))
        for events in (own[block] for block in chunks(len(own), 20_000)):
            by_energy = part.area.azimuth_factor(energy, z[events], phi[events, None])[:, 0]
            factors[events] += by_energy[np.arange(len(events)), rows[events] % len(energy)]
    factors /= np.where(photons.types == ANY_TYPE, len(dataset.irfs.types), 1)
    return factors / table.azimuth_factor(slice(None), cos_theta_bins(z), x, y)


def background_map(dataset: Dataset, field: SearchEvents) -> BackgroundMap:
    """Return the dataset's background as weighted points, fine enough for the field's reach."""
    model, observation = dataset.selection.model, dataset.selection.observation
    if not len(observation.gti):
        return BackgroundMap(np.zeros(0), np.zeros((0, 3)), np.zeros(0), np.zeros(0, int))
    whole, each = 1 - np.cos(np.radians([observation.cuts.roi.radius, field.exposure.reach]))
    sampler = ExpectedEventSampler(model, observation.spacecraft, observation.gti, observation.cuts)
    events = sampler.events(int(np.clip(_POINTS_IN_REACH * whole / each, *_POINTS)))
    return BackgroundMap(events.points.time, events.points.directions, events.weight, events.source)
