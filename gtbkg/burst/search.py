"""Searching an error circle for a burst, and how often the background alone would do as well.

Speed matters more here than the last few per cent of TS, so the search uses the model's own response.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.arrays import Array
from gtbkg.errors import ModelError
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import east_north, normalised, offset_by
from gtbkg.model.components import SKY
from gtbkg.model.event_rates import EventPoints, EventRates
from gtbkg.model.expected_events import ExpectedEventSampler
from gtbkg.model.radial_profiles import gaussian_profiles
from gtbkg.model.rebin import bin_shares
from gtbkg.model.table import Axis, Table
from gtbkg.progress import progress
from gtbkg.response.exposure import counts_by_direction
from gtbkg.response.fisheye import undo_fisheye
from gtbkg.response.power_law import PowerLaws
from gtbkg.response.source_irfs import model_irfs
from gtbkg.selection.selection import Selection
from gtbkg.stats.significance import sigma_of
from gtbkg.unbinned.ts_field import TsField

_INDICES, _USUAL_INDEX = np.array([1.2, 2.0, 2.8, 4.0]), slice(1, 2)
# The search starts from so many of the most telling events, and climbs from the best few.
_MOST_SEEDS, _CLIMBERS, _CLIMBS = 300, 4, 4
# Of the simulated searches, so many of the highest set the level of the tail.
SIMULATIONS, _IN_TAIL = 200, 20
# Fitting the flux and the index slows that tail a little, on this scale.
_SLOWING = 10.0
_PIXELS = 61
_NO_SCORE = -100.0


@dataclass(frozen=True, eq=False)
class TsMap:
    """`values` (north, east) lie `step` degrees apart in the ARC projection about the circle's centre."""

    circle: Circle
    step: float
    values: Array


@dataclass(frozen=True, eq=False)
class Search:
    """The `selection` reaches well beyond the `circle` that is searched."""

    selection: Selection
    circle: Circle

    @cached_property
    def field(self) -> TsField:
        selection, observation = self.selection, self.selection.observation
        assert selection.events is not None
        table = selection.events.select(observation.cuts, observation.gti)
        table = table[np.lexsort((table.energy, table.time))]
        pointing = observation.spacecraft.at(table.time)
        return self._field_of(
            EventPoints.of(selection.model, pointing, table.directions, table.energy)
        )

    def best(self, field: TsField) -> tuple[float, Array]:
        """The score of the most significant peak, and where it is.

        The score is TS less twice the logarithm of the number of such peaks that the circle has room
        for. TS alone would overrate a lone hard photon, whose narrow PSF is tried in many places.
        """
        seeds = self._seeds(field)
        order = np.argsort(-field.ts(seeds, _USUAL_INDEX)[0], kind="stable")
        peaks = field.maximised(seeds[order[:_CLIMBERS]], _CLIMBS, self.kept_inside)
        ts, solid_angle = field.peaks(peaks)
        room = 2 * np.pi * (1 - np.cos(np.radians(self.circle.radius))) / solid_angle
        score = np.where(ts > 0, ts - 2 * np.log1p(room), _NO_SCORE)
        return float(score.max()), peaks[score.argmax()]

    def simulated(self, count: int, error: float, shows_progress: bool = False) -> Array:
        """The best score in so many draws of the background, whose level has this fractional error."""
        rng, observation = np.random.default_rng(0), self.selection.observation
        where = observation.spacecraft, observation.gti, observation.cuts
        expectation = ExpectedEventSampler(
            self.selection.model, *where, lambda n: rng.random((5, n))
        )
        size = 20 * np.abs(expectation.events(1000).weight).sum()
        # Each draw takes a few of one large pool of events, whose rates are then needed only once.
        pool = expectation.events(int(np.clip(size, 15_000, 200_000)))
        field, found = self._field_of(pool.points), []
        for _ in progress(range(count), "Simulating the search", shows_progress):
            drawn = rng.random(len(pool.weight)) < pool.weight * rng.normal(1, error)
            found.append(self.best(field.only(np.flatnonzero(drawn)))[0])
        return np.array(found)

    def ts_map(self, *peaks: Array) -> TsMap:
        """A peak may be narrower than a pixel, so a pixel has the highest TS met in it."""
        step, centre = 2 * self.circle.radius / _PIXELS, self.circle.centre
        north, east = (np.indices((_PIXELS, _PIXELS)) - _PIXELS // 2) * step
        pixels = offset_by(centre, np.hypot(east, north), np.degrees(np.arctan2(east, north)))
        inside = self._is_searched(pixels)
        values = np.full(inside.shape, np.nan)
        values[inside] = self.field.ts(pixels[inside])[0]
        spots = np.vstack([self._seeds(self.field), *peaks])
        x, y = np.rint(np.array(offsets_from(centre, spots)) / step).astype(int) + _PIXELS // 2
        cell = np.clip(y, 0, _PIXELS - 1), np.clip(x, 0, _PIXELS - 1)
        np.fmax.at(values, cell, self.field.ts(spots)[0])
        return TsMap(self.circle, step, values)

    def kept_inside(self, positions: Array) -> Array:
        """Any that have left the circle, put back on its edge."""
        centre, radius = self.circle.centre, np.radians(self.circle.radius)
        cosine = (positions @ centre)[:, None]
        edge = np.cos(radius) * centre + np.sin(radius) * normalised(
            positions - cosine * centre + 1e-30
        )
        return np.where(cosine < np.cos(radius), edge, positions)

    def _is_searched(self, positions: Array) -> Array:
        return self.circle.contains(positions) & self.selection.observation.cuts.contains(positions)

    def _seeds(self, field: TsField) -> Array:
        inside = np.flatnonzero(self.circle.contains(field.directions))
        height = (field.weights[_USUAL_INDEX][0] * field.profiles[field.profile_row, 0])[inside]
        chosen = inside[np.argsort(-height, kind="stable")[:_MOST_SEEDS]]
        return np.vstack([self.circle.centre, field.directions[chosen]])

    def _field_of(self, points: EventPoints) -> TsField:
        model, observation = self.selection.model, self.selection.observation
        if not model.response.psf_weights.any():
            raise ModelError("locerr: the model has no PSF to search with. Calibrate it with irfs.")
        rates = EventRates.of(model, observation.spacecraft, points, observation.cuts.roi)
        weights = self._shares[points.energy_bin].T * rates.area / rates.total
        profiles = gaussian_profiles(model.response.psf_widths, model.response.psf_weights)
        z_axis = observation.spacecraft.at(points.time).z_axis
        directions = undo_fisheye(model_irfs(model), points.directions, points.energy, z_axis)
        return TsField(
            directions, profiles, points.energy_bin, weights.astype(np.float32), self._exposure
        )

    @cached_property
    def _shares(self) -> Array:
        return PowerLaws(self.selection.model.energy_bins, self.selection.channels.span).weights(
            _INDICES
        )

    def _exposure(self, positions: Array) -> Array:
        return self._exposure_table.at(*offsets_from(self.circle.centre, positions))

    @cached_property
    def _exposure_table(self) -> Table:
        """The mean over the PSF's core, so that a position just behind a cut is not left with none."""
        model, observation = self.selection.model, self.selection.observation
        spacing = float(np.clip(self.circle.radius / 6, 2, 4))
        half = math.ceil(self.circle.radius / spacing) + 1
        axis = Axis(-half * spacing, spacing, 2 * half + 1)
        east, north = np.meshgrid(axis.nodes, axis.nodes, indexing="ij")
        nodes = offset_by(
            self.circle.centre, np.hypot(east, north), np.degrees(np.arctan2(east, north))
        )
        exposure = counts_by_direction(
            model,
            observation.timeline(spacing),
            nodes.reshape(-1, 3),
            observation.angle_cuts(spacing),
        )[:, SKY]
        exposure = exposure * bin_shares(model, observation.cuts.energy) @ self._shares
        padded = np.pad(exposure.reshape(*east.shape, -1), [(1, 1), (1, 1), (0, 0)], "edge")
        around = (padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]) / 4
        exposure = (padded[1:-1, 1:-1] + around) / 2
        # Where the LAT hardly looked, a stray event must not pass for a bright source.
        return Table((axis, axis), np.maximum(exposure, 0.02 * exposure.max(axis=(0, 1)) + 1e-3))


def offsets_from(centre: Array, positions: Array) -> tuple[Array, Array]:
    """Degrees east and north in the ARC projection."""
    east, north = (positions @ axis for axis in east_north(centre))
    sine = np.hypot(east, north) + 1e-30
    scale = np.degrees(np.arctan2(sine, positions @ centre)) / sine
    return east * scale, north * scale


def post_trial_sigma(score: float, simulated: Array) -> float:
    """Beyond the simulations, the chance falls as exp(-score / 2), as that of a Bayes factor does.

    They set its level. If they held too few events for that, it is the most that a lone photon allows.
    """
    start = np.sort(simulated)[-_IN_TAIL - 1]
    chance = np.log((np.sum(simulated >= min(score, start)) + 1) / (len(simulated) + 1))
    beyond = max(score - start, 0)
    tail = chance + np.log1p(beyond / _SLOWING) - beyond / 2
    return float(sigma_of(np.minimum(tail if start > _NO_SCORE else -1 - score / 2, chance)))
