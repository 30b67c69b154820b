"""The test statistic (TS) of a point source as a function of its position, from tabulated PSFs.

The background is held fixed, so that TS = 2 × max over N of [Σ ln(1 + N × s) - N], where N is the
source's expected counts and s is each event's signal-to-background ratio for one count.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.lat.frames import normalised
from gtbkg.model.radial_profiles import SEPARATION_GRID, separation_index
from gtbkg.unbinned.likelihood import best_counts

_PAIRS_AT_ONCE = 100_000
# A PSF's slope is taken over so many points of SEPARATION_GRID, and no nearer its centre than 0.03°.
_SLOPE_POINTS, _FIRST_POINT = 20, 500


@dataclass(frozen=True, eq=False)
class TsField:
    """Events, and what gives each one's signal-to-background ratio for a source at any position.

    For one source count that ratio is `weights` × the event's profile / `exposure` / `passing`.

    - `directions` (event, 3) are unit vectors, with the fisheye shift undone.
    - `profiles` (row, SEPARATION_GRID) are PSFs, and `profile_row` (event) says which is each event's.
    - `weights` (spectrum, event) hold the rest of the ratio, for each trial spectrum at unit flux.
    - `exposure` maps positions (position, 3) to counts per unit flux, of shape (position, spectrum).
    - `passing`, if given, maps them to the relative share of each event's PSF that passes the cuts,
      of shape (position, event).
    """

    directions: Array
    profiles: Array
    profile_row: Array
    weights: Array
    exposure: Callable[[Array], Array]
    passing: Callable[[Array], Array] | None = None

    def only(self, events: Array) -> TsField:
        """The field of the events with these row numbers. It must have no `passing`."""
        return replace(
            self,
            directions=self.directions[events],
            profile_row=self.profile_row[events],
            weights=self.weights[:, events],
        )

    def ts(self, positions: Array, spectra: slice = slice(None)) -> tuple[Array, Array]:
        """TS and the source's fitted counts at each position, for the best of these trial spectra."""
        found = np.zeros((2, len(positions)))
        for block in chunks(len(positions), _PAIRS_AT_ONCE // max(self.weights[spectra].size, 1)):
            found[:, block] = self._fitted(positions[block], spectra)[:2]
        return found[0], found[1]

    def maximised(self, positions: Array, steps: int, keep: Callable[[Array], Array]) -> Array:
        """The local maxima of TS that `steps` of expectation-maximisation reach from these positions.

        Each step is a weighted mean of the events' directions, so it ignores the gradients of
        `exposure` and `passing`. `keep` brings the positions back within bounds after each.
        """
        for _ in range(steps):
            precisions = self._precisions(positions)[1]
            positions = keep(normalised(precisions @ self.directions + 1e-9 * positions))
        return positions

    def peaks(self, positions: Array) -> tuple[Array, Array]:
        """TS at these local maxima, and the approximate solid angle (sr) of each one's likelihood."""
        ts, precisions = self._precisions(positions)
        return ts, 2 * np.pi / (precisions.sum(axis=1) + 1e-30)

    def _precisions(self, positions: Array) -> tuple[Array, Array]:
        """TS, and each event's probability of being the source's × its PSF's local 1 / σ²."""
        ts, counts, signal, cells = self._fitted(positions, slice(None))
        # Where nothing is fitted yet, a trace of a source shows which way to go.
        signal *= np.maximum(counts, 0.1)[:, None]
        grid, rows = SEPARATION_GRID, self.profile_row
        point = np.minimum(cells - rows * len(grid), len(grid) - _SLOPE_POINTS - 1)
        # Within the PSF's flat top, single precision would hide its slope.
        point = np.maximum(point, _FIRST_POINT)
        near, far = (self.profiles[rows, n] + 1e-30 for n in (point, point + _SLOPE_POINTS))
        slope = np.log(near / far) / (grid[point + _SLOPE_POINTS] - grid[point])
        return ts, signal / (1 + signal) * np.maximum(slope, 0)

    def _fitted(self, positions: Array, spectra: slice) -> tuple[Array, ...]:
        """TS, the counts, the signal-to-background ratios for one count, and the profiles' cells."""
        cells = separation_index(positions @ self.directions.T)
        cells += self.profile_row * len(SEPARATION_GRID)
        exposure = self.exposure(positions)[:, spectra].astype(np.float32)
        signal = self.profiles.take(cells)[:, None] * self.weights[spectra]
        signal /= exposure[..., None]
        if self.passing:
            signal /= self.passing(positions)[:, None]
        # Single precision must hold their squares.
        counts = best_counts(np.minimum(signal, np.float32(1e15), out=signal))
        ts = 2 * (np.log1p(counts[..., None] * signal).sum(axis=-1, dtype=float) - counts)
        best = np.arange(len(positions)), ts.argmax(axis=1)
        return np.maximum(ts[best], 0), counts[best], signal[best], cells
