"""The test statistic (TS) of a point source as a function of its position, from tabulated PSFs.

The background is held fixed, so that TS = 2 × max over N of [Σ ln(1 + N × s) - N], where N is the
source's expected counts and s is each event's signal-to-background ratio for one count.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gtbkg.model.radial_profiles import SEPARATION_GRID, separation_index
from gtbkg.sky.frames import normalised
from gtbkg.stats.likelihood import fit_excess
from gtbkg.utils.arrays import Array, chunks

_PAIRS_AT_ONCE = 100_000
# A PSF's slope is taken over so many points of SEPARATION_GRID, and no nearer its centre than 0.03°.
_SLOPE_POINTS, _FIRST_POINT = 20, 500


@dataclass(frozen=True, eq=False)
class TsField:
    """Events, and what gives each one's signal-to-background ratio for a source at any position.

    `directions` (event, 3) are unit vectors, with the fisheye shift undone. `profiles` (event,
    SEPARATION_GRID) are the ratios for one source count. `passing`, if given, divides them: it maps
    positions (position, 3) to the relative share of each event's PSF that passes the cuts.
    """

    directions: Array
    profiles: Array
    passing: Callable[[Array], Array] | None = None

    def ts(self, positions: Array) -> tuple[Array, Array]:
        """Return TS and the source's fitted counts at each position."""
        found = np.zeros((2, len(positions)))
        for block in chunks(len(positions), _PAIRS_AT_ONCE // max(len(self.profiles), 1)):
            found[:, block] = self._fitted(positions[block])[:2]
        return found[0], found[1]

    def maximised(self, positions: Array, steps: int, keep: Callable[[Array], Array]) -> Array:
        """Return the local maxima of TS that `steps` of expectation-maximisation reach from these.

        Each step is a weighted mean of the events' directions, so it ignores the gradient of
        `passing`. `keep` brings the positions back within bounds after each.
        """
        for _ in range(steps):
            precisions = self._precisions(positions)
            positions = keep(normalised(precisions @ self.directions + 1e-9 * positions))
        return positions

    def _precisions(self, positions: Array) -> Array:
        """Each event's probability of being the source's × its PSF's local 1 / σ²."""
        _, counts, signal, point = self._fitted(positions)
        # Where nothing is fitted yet, a trace of a source shows which way to go.
        signal *= np.maximum(counts, 0.1)[:, None]
        grid, rows = SEPARATION_GRID, np.arange(len(self.profiles))
        # Within the PSF's flat top, single precision would hide its slope.
        point = np.clip(point, _FIRST_POINT, len(grid) - _SLOPE_POINTS - 1)
        near, far = (self.profiles[rows, n] + 1e-30 for n in (point, point + _SLOPE_POINTS))
        slope = np.log(near / far) / (grid[point + _SLOPE_POINTS] - grid[point])
        return signal / (1 + signal) * np.maximum(slope, 0)

    def _fitted(self, positions: Array) -> tuple[Array, ...]:
        """TS, the counts, the signal-to-background ratios for one count, and the profiles' points."""
        point = separation_index(positions @ self.directions.T)
        signal = self.profiles.take(point + np.arange(len(self.profiles)) * len(SEPARATION_GRID))
        if self.passing:
            signal /= self.passing(positions)
        # Single precision must hold their squares.
        counts, gain = fit_excess(np.minimum(signal, np.float32(1e15), out=signal))
        return np.maximum(2 * gain, 0), counts, signal, point
