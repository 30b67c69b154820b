"""A source's best position under the full response, its error radii, and what those do to its flux."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.estimators.ts_field import TsField
from gtbkg.response.event_response import EventResponse
from gtbkg.response.exact import ExactResponse
from gtbkg.response.truncation import passing_fractions
from gtbkg.sky.frames import offset_by
from gtbkg.utils.arrays import Array, chunks, ratio

# Only so many of the hardest events are used. The rest add nothing to a position.
_MOST_EVENTS = 3000
# The likelihood is integrated on rings round the best position, the first of this radius (degrees).
_RINGS, _AZIMUTHS, _SMALLEST = 60, 24, 5e-4
# The last ring has the ROI's radius, within these limits. It must not depend on the prior error
# circle, which would cap the radii.
_LARGEST = 12.0, 45.0
# The rings are centred on the maximum when they hold no TS that is this much higher.
_AT_PEAK, _MOST_MOVES = 0.15, 4
_SAMPLES = 200
# Events less likely than this to be the source's say nothing of its flux's error.
_LEAST_PROBABILITY = 0.01


@dataclass(frozen=True, eq=False)
class Location:
    """The best `position`, and the radii (degrees) that hold the source with 68% and 90% probability.

    `samples` (sample, 3) are equally likely positions. `ts` is the likelihood's map, at the
    points `grid` (point, 3) on rings round the position. All of those are unit vectors.
    If it `is_beyond_irfs`, the position is only the nearest that has a response, and gives no flux.
    """

    position: Array
    r68: float
    r90: float
    samples: Array
    grid: Array
    ts: Array
    is_beyond_irfs: bool = False


def locate(
    response: ExactResponse,
    spectral_weights: Array,
    rate: Array,
    probability: Array,
    start: Array,
    rad: float,
    keep: Callable[[Array], Array],
) -> Location:
    """Return the position that maximises the likelihood, from the unit vector `start`, and its error.

    `spectral_weights` are the source's spectrum, and `rad` is the ROI's radius in degrees. At each
    event, `rate` is that of the background and the neighbours over the predicted background's, and
    `probability` is roughly the chance that it is the source's.
    `keep` brings unit vectors (position, 3) back within the region where the position may lie.

    The radii hold 68% and 90% of the likelihood, integrated over the source's counts and over
    the sky, as far as the ROI's radius. For a few photons those are nearer right than
    contours of TS, which assume a Gaussian.
    """
    energy = response.at_events.photons.points.energy
    rows = np.argsort(-energy, kind="stable")[:_MOST_EVENTS]
    events = response.at_events.only(rows)
    share = max(float(ratio(probability[rows].sum(), probability.sum(), 1)), 0.01)
    exposure = max(share * float(response.history.cumulative[-1] @ spectral_weights), 1e-3)
    profiles = events.radial_profiles(spectral_weights)
    field = TsField(
        events.corrected_directions, profiles / (exposure * rate[rows, None]).astype(np.float32)
    )
    position = field.maximised(keep(start[None]), 25, keep)[0]
    field = replace(field, passing=passing_fractions(events, profiles, response.position))

    largest = np.clip(rad, *_LARGEST)
    edges = np.append(0, np.geomspace(_SMALLEST, largest, _RINGS))
    turns = np.arange(_AZIMUTHS) + 0.618 * np.arange(_RINGS)[:, None]
    # That maximum ignored the cuts, so the rings move to their own best point until it is their centre.
    for moves_left in range(_MOST_MOVES, -1, -1):
        grid = offset_by(position, (edges[1:] + edges[:-1])[:, None] / 2, 360 * turns / _AZIMUTHS)
        grid = grid.reshape(-1, 3)
        ts, counts = field.ts(grid)
        best = keep(grid[None, ts.argmax()])
        if not moves_left or field.ts(best)[0][0] < ts[0] + _AT_PEAK:
            break
        position = best[0]
    # The second factor is the likelihood's width in the source's counts, which are not known.
    density = np.exp((ts - ts.max()) / 2) * np.sqrt(2 * np.pi * counts + 1)
    running = np.cumsum(density * np.diff(edges**2).repeat(_AZIMUTHS))
    running /= running[-1]
    r68, r90 = np.interp([0.68, 0.9], np.append(0, running[_AZIMUTHS - 1 :: _AZIMUTHS]), edges)
    samples = grid[np.searchsorted(running, (np.arange(_SAMPLES) + 0.5) / _SAMPLES)]
    return Location(position, float(r68), float(r90), samples, grid, ts)


def flux_error_from_position(
    response: ExactResponse,
    location: Location,
    spectral_weights: Array,
    probability: Array,
    rows: Sequence[slice],
) -> Array:
    """Return the fractional error that the position's error gives to the flux in each interval.

    Add it in quadrature to that of a fit at the fixed position. It matters beside a cut and at the
    edge of the field of view, where the exposure changes quickly with the position.

    `response` is that of the fit, with the source at `location.position`. `probability` is the
    chance that each photon comes from the source, and `rows` are each interval's photons.

    At another position each photon stands for more or less flux, by the inverse of the change in its
    effective area and in the share of its PSF that passes the cuts (a Horvitz-Thompson estimate). The
    error is the rms over `location.samples` of the logarithm of the change in their sum.
    """
    errors = np.zeros(len(rows))
    stride = 1 + int(probability.sum()) // _MOST_EVENTS
    # A bright source's photons are thinned, but each interval keeps enough of its own.
    chosen = [own.start + np.flatnonzero(probability[own] > _LEAST_PROBABILITY) for own in rows]
    chosen = [own[:: min(stride, 1 + len(own) // 100)] for own in chosen]
    used = np.unique(np.concatenate([np.zeros(0, int), *chosen]))
    flux = np.zeros((len(location.samples), len(used)), np.float32)
    for block in chunks(len(used), _MOST_EVENTS):
        part = response.at_events.only(used[block])
        passing = passing_fractions(part, part.radial_profiles(spectral_weights), location.position)
        flux[:, block] = 1 / (passing(location.samples) * _area_ratio(part, location))
    for n, own in enumerate(chosen):
        weights = probability[own]
        change = ratio(flux[:, np.searchsorted(used, own)] @ weights, weights.sum(), 1)
        errors[n] = np.sqrt(np.mean(np.log(change) ** 2))
    return errors


def _area_ratio(events: EventResponse, location: Location) -> Array:
    """Each event's effective area from each sample over that from the best position: (sample, event)."""
    cos_theta = np.vstack([location.position, location.samples]) @ events.photons.pointing.z_axis.T
    energy = events.photons.points.energy
    area = np.sum([part.area.at_pairs(energy, cos_theta) for part in events.irfs.types], axis=0)
    return np.clip(ratio(area[1:], area[0], 1), 0.01, 100)
