"""A localisation on the sky, as a probability density over HEALPix pixels of any sizes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.sky.circle import WHOLE_SKY, Circle
from gtbkg.sky.frames import separation
from gtbkg.sky.pixels import HealpixPixels
from gtbkg.utils.arrays import Array, chunks, expand

# Places along the NESTED curve are counted in pixels of this order (0.2″), which floats hold exactly.
BASE_ORDER = 20
BASE_AREA = np.pi / 3 / 4**BASE_ORDER
# A Galactic map's pixels are split by so many more orders to share them among equatorial ones.
_SPLITS = 3


@dataclass(frozen=True, eq=False)
class SkyMap:
    """Stretches from `low` to `high` along the NESTED curve, in order, each with a `probability`.

    Those sum to 1. `trigtime` is the MET of the event and `name` its OBJECT, if the file gives them.
    """

    low: Array
    high: Array
    probability: Array
    is_galactic: bool = False
    trigtime: float | None = None
    name: str = ""

    @classmethod
    def even_within(cls, circles: tuple[Circle, ...]) -> SkyMap:
        """Return a map of one density over the pixels whose centres lie inside all these circles."""
        smallest = min((circle.radius for circle in circles), default=180)
        order = 6 if smallest > 3 else 8
        pixels = np.arange(12 * 4**order)
        centres = HealpixPixels(2**order, True, False).centres(pixels)
        outside = np.max(
            [separation(centres, c.centre) - c.radius for c in circles or [WHOLE_SKY]], 0
        )
        kept, size = pixels[outside <= max(float(outside.min()), 0.0)], 4.0 ** (BASE_ORDER - order)
        return cls(kept * size, (kept + 1) * size, np.full(len(kept), 1 / len(kept)))

    @property
    def area(self) -> float:
        """The solid angle that has any probability, in square degrees."""
        return float((self.high - self.low).sum() * BASE_AREA * np.degrees(1) ** 2)

    @property
    def likeliest(self) -> Array:
        """The J2000 unit vector in the middle of the densest part."""
        points = self.credible(0.01).sample(200)
        return points[np.argmax(points @ points.mean(axis=0))]

    def density(self, directions: Array) -> Array:
        """Return the probability per steradian at J2000 unit vectors of shape (n, 3)."""
        place = self._pixels(BASE_ORDER).locate(directions)
        row = np.maximum(np.searchsorted(self.low, place, "right") - 1, 0)
        return self._densities[row] * ((place >= self.low[row]) & (place < self.high[row]))

    def sample(self, count: int) -> Array:
        """Return so many evenly spread J2000 unit vectors, each for an equal share of the probability."""
        # An offset that changes from point to point keeps them from lining up with the pixels.
        rank = np.arange(count)
        share = (rank + (0.5 + 0.6180339887 * rank) % 1) / count
        row = np.minimum(np.searchsorted(self._running, share, "right"), len(self.low)) - 1
        along = np.minimum((share - self._running[row]) / self.probability[row], 1 - 1e-9)
        place = self.low[row] + np.floor(along * (self.high - self.low)[row])
        return self._pixels(BASE_ORDER).centres(place.astype(np.int64))

    def density_bounding(self, levels: Array | float) -> Array:
        """Return the least density (per steradian) within the smallest regions of these probabilities."""
        order = self._densest_first
        inside = np.searchsorted(np.cumsum(self.probability[order]), np.asarray(levels) - 1e-12)
        return self._densities[order[np.minimum(inside, len(order) - 1)]]

    def credible(self, level: float) -> SkyMap:
        """Return the smallest region that holds this probability, scaled to sum to 1.

        Pixels as dense as its edge are all kept, so a map of one density stays whole.
        """
        kept = self._densities >= self.density_bounding(level) * (1 - 1e-9)
        probability = self.probability[kept] / self.probability[kept].sum()
        return replace(self, low=self.low[kept], high=self.high[kept], probability=probability)

    def pixels_touched(self, order: int) -> Array:
        """Return the equatorial NESTED pixels of this order that hold any probability, sorted."""
        if not self.is_galactic:
            return self._own_pixels(order)
        return np.unique(self._turned(order)[0])

    def probability_in(self, pixels: Array, order: int) -> Array:
        """Return the probability in each of these sorted equatorial NESTED pixels."""
        if not self.is_galactic:
            return self._own_probability(pixels, order)
        found, probability = self._turned(order)
        row = np.minimum(np.searchsorted(pixels, found), len(pixels) - 1)
        return np.bincount(row, probability * (pixels[row] == found), len(pixels))

    def _own_pixels(self, order: int) -> Array:
        size = 4.0 ** (BASE_ORDER - order)
        first, last = (self.low // size).astype(np.int64), (-(-self.high // size)).astype(np.int64)
        row, offset = expand(last - first)
        return np.unique(first[row] + offset)

    def _own_probability(self, pixels: Array, order: int) -> Array:
        ends = np.array([pixels, pixels + 1]) * 4.0 ** (BASE_ORDER - order)
        row = np.maximum(np.searchsorted(self.low, ends, "right") - 1, 0)
        along = np.clip((ends - self.low[row]) / (self.high - self.low)[row], 0, 1)
        return np.maximum(np.diff(self._running[row] + along * self.probability[row], axis=0)[0], 0)

    def _turned(self, order: int) -> tuple[Array, Array]:
        """Small parts of a Galactic map: the equatorial pixel of each, and its probability."""
        fine = max(order, min(order + _SPLITS, 9))
        parts, equatorial = self._own_pixels(fine), HealpixPixels(2**order, True, False)
        found = [
            equatorial.locate(self._pixels(fine).centres(parts[block]))
            for block in chunks(len(parts), 500_000)
        ]
        return np.concatenate(found), self._own_probability(parts, fine)

    def _pixels(self, order: int) -> HealpixPixels:
        return HealpixPixels(2**order, True, self.is_galactic)

    @cached_property
    def _densities(self) -> Array:
        return self.probability / ((self.high - self.low) * BASE_AREA)

    @cached_property
    def _densest_first(self) -> Array:
        return np.argsort(-self._densities)

    @cached_property
    def _running(self) -> Array:
        return np.append(0, np.cumsum(self.probability))
