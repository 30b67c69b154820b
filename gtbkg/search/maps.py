"""Maps of a search: TS round a position, and TS, limits and coverage over a localisation's pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.dataset.background_map import BackgroundMap
from gtbkg.estimators.bayes_factor import fit_positions
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.limits import flux_limits
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import arc_offsets, offset_by
from gtbkg.sky.pixels import HealpixPixels
from gtbkg.sky.skymap import SkyMap
from gtbkg.utils.arrays import Array, chunks

_PIXELS = 61
_PIXELS_AT_ONCE = 50_000
# The coverage is worked out on pixels of at least this order (0.92°).
_COVERAGE_ORDER = 6


@dataclass(frozen=True, eq=False)
class TsMap:
    """`values` (north, east) lie `step` degrees apart in the ARC projection about the circle's centre."""

    circle: Circle
    step: float
    values: Array

    @classmethod
    def of(
        cls, field: SearchEvents, circle: Circle, start: float, stop: float, peaks: Array
    ) -> TsMap:
        """Map the TS between two METs, with NaN outside the circle and the field.

        A peak may be narrower than a pixel, so a pixel has the highest TS of its centre, of the
        sharp events in it, and of any of the unit vectors `peaks` (n, 3) in it.
        """
        step, field = 2 * circle.radius / _PIXELS, field.during(start, stop)
        grid = arc_grid(circle, _PIXELS).reshape(-1, 3)
        spots = np.vstack([grid, peaks, field.directions[field.widths < step]])
        spots = spots[circle.contains(spots) & field.covers(spots)]
        values = np.full((_PIXELS, _PIXELS), np.nan)
        if len(spots):
            cells = np.rint(np.array(arc_offsets(circle.centre, spots)) / step).astype(int)
            x, y = np.clip(cells + _PIXELS // 2, 0, _PIXELS - 1)
            np.fmax.at(values, (y, x), fit_positions(field, spots, start, stop).ts.max(axis=0))
        return cls(circle, step, values)


def arc_grid(circle: Circle, size: int) -> Array:
    """Return the centres of `size` × `size` ARC pixels that span a circle: shape (north, east, 3)."""
    north, east = (np.indices((size, size)) - (size - 1) / 2) * 2 * circle.radius / size
    return offset_by(circle.centre, np.hypot(east, north), np.degrees(np.arctan2(east, north)))


@dataclass(frozen=True, eq=False)
class PixelMaps:
    """Results for the whole time at the centres of sorted equatorial NESTED `pixels` of one `order`.

    `first_seen` is the MET at which each came into view. Where that is NaN, so are `ts` and
    `flux_limit` (cm⁻² s⁻¹).
    """

    order: int
    pixels: Array
    centres: Array
    probability: Array
    first_seen: Array
    ts: Array
    flux_limit: Array

    @classmethod
    def of(
        cls,
        field: SearchEvents,
        background: BackgroundMap,
        level: float,
        order: int,
        pixels: Array,
        probability: Array,
    ) -> PixelMaps:
        """Fit each pixel over the whole time, and set its limit at the confidence `level`."""
        centres = np.zeros((len(pixels), 3))
        first_seen, ts, limit = np.full((3, len(pixels)), np.nan)
        for block in chunks(len(pixels), _PIXELS_AT_ONCE):
            centres[block] = HealpixPixels(2**order, True, False).centres(pixels[block])
            first_seen[block] = field.exposure.first_in_view(centres[block])
            if len(seen := block.start + np.flatnonzero(np.isfinite(first_seen[block]))):
                ts[seen] = fit_positions(field, centres[seen], -np.inf, np.inf).ts.max(axis=0)
                limit[seen] = flux_limits(field, background, centres[seen], level)
        return cls(order, pixels, centres, probability, first_seen, ts, limit)

    @property
    def is_seen(self) -> Array:
        return np.isfinite(self.first_seen)

    def values_at(self, values: Array, directions: Array) -> Array:
        """Return one value per pixel at unit vectors of any shape, and NaN outside the pixels."""
        found = HealpixPixels(2**self.order, True, False).locate(directions.reshape(-1, 3))
        rows = np.minimum(np.searchsorted(self.pixels, found), len(self.pixels) - 1)
        return np.where(self.pixels[rows] == found, values[rows], np.nan).reshape(
            directions.shape[:-1]
        )


@dataclass(frozen=True, eq=False)
class Coverage:
    """A sky map's `probability` that had come into view by each of the METs `times`.

    `outside` is the probability that was to be searched, but lies beyond the file's ROI.
    """

    times: Array
    probability: Array
    outside: float

    @classmethod
    def of(
        cls,
        field: SearchEvents,
        skymap: SkyMap,
        region: SkyMap,
        order: int,
        span: tuple[float, float],
    ) -> Coverage:
        """Follow the pixels of this order, or finer ones, that a `region` of the map touches."""
        order = max(order, _COVERAGE_ORDER)
        pixels = region.pixels_touched(order)
        centres = HealpixPixels(2**order, True, False).centres(pixels)
        probability = skymap.probability_in(pixels, order)
        inside = field.exposure.cuts.contains(centres)
        first = np.clip(field.exposure.first_in_view(centres[inside]), *span)
        seen = np.isfinite(first)
        times, step = np.unique(np.append(first[seen], span), return_inverse=True)
        added = np.bincount(step[:-2], probability[inside][seen], len(times))
        return cls(times, np.minimum(np.cumsum(added), 1.0), float(probability[~inside].sum()))

    @property
    def total(self) -> float:
        return float(self.probability[-1])
