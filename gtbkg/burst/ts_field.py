"""TS as a function of the source's position, from tabulated profiles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.burst.likelihood import best_counts
from gtbkg.lat.frames import normalised
from gtbkg.response.profiles import DROPS, steps_at

_PAIRS_AT_ONCE = 100_000
# A slope is taken over so many steps, and no nearer than 0.03°.
_SLOPE_STEPS, _FIRST_STEP = 20, 500


@dataclass(frozen=True, eq=False)
class TsField:
    """An event's odds for one source count are its `strength` × its row of `profiles` / `exposure`.

    `strength` has shape (index, event), and `exposure` gives (position, index). If there are
    `shares`, of shape (position, event), they divide the odds too.
    """

    directions: Array
    profiles: Array
    row: Array
    strength: Array
    exposure: Callable[[Array], Array]
    shares: Callable[[Array], Array] | None = None

    def only(self, events: Array) -> TsField:
        return replace(
            self,
            directions=self.directions[events],
            row=self.row[events],
            strength=self.strength[:, events],
        )

    def ts(self, positions: Array, indices: slice = slice(None)) -> tuple[Array, Array]:
        """TS and the source's counts at each position, for the best of these indices."""
        found = np.zeros((2, len(positions)))
        for block in chunks(len(positions), _PAIRS_AT_ONCE // max(self.strength[indices].size, 1)):
            found[:, block] = self._fitted(positions[block], indices)[:2]
        return found[0], found[1]

    def climbed(self, positions: Array, steps: int, keep: Callable[[Array], Array]) -> Array:
        """The peaks above these positions, by expectation-maximisation. `keep` bounds each move."""
        for _ in range(steps):
            pulls = self._pulls(positions)[1]
            positions = keep(normalised(pulls @ self.directions + 1e-9 * positions))
        return positions

    def peaks(self, positions: Array) -> tuple[Array, Array]:
        """TS at these peaks, and roughly the solid angle of each."""
        ts, pulls = self._pulls(positions)
        return ts, 2 * np.pi / (pulls.sum(axis=1) + 1e-30)

    def _pulls(self, positions: Array) -> tuple[Array, Array]:
        """TS, and each event's chance of being the source's × how fast its PSF falls there."""
        ts, counts, odds, cells = self._fitted(positions, slice(None))
        # Where nothing is fitted yet, a trace of a source shows which way to go.
        odds *= np.maximum(counts, 0.1)[:, None]
        step = np.minimum(cells - self.row * len(DROPS), len(DROPS) - _SLOPE_STEPS - 1)
        # Within the PSF's flat top, single precision would hide its slope.
        step = np.maximum(step, _FIRST_STEP)
        near, far = (self.profiles[self.row, n] + 1e-30 for n in (step, step + _SLOPE_STEPS))
        sharpness = np.log(near / far) / (DROPS[step + _SLOPE_STEPS] - DROPS[step])
        return ts, odds / (1 + odds) * np.maximum(sharpness, 0)

    def _fitted(self, positions: Array, indices: slice) -> tuple[Array, ...]:
        cells = steps_at(positions @ self.directions.T) + self.row * len(DROPS)
        exposure = self.exposure(positions)[:, indices].astype(np.float32)
        odds = self.profiles.take(cells)[:, None] * self.strength[indices]
        odds /= exposure[..., None]
        if self.shares:
            odds /= self.shares(positions)[:, None]
        # Single precision must hold their squares.
        counts = best_counts(np.minimum(odds, np.float32(1e15), out=odds))
        ts = 2 * (np.log1p(counts[..., None] * odds).sum(axis=-1, dtype=float) - counts)
        best = np.arange(len(positions)), ts.argmax(axis=1)
        return np.maximum(ts[best], 0), counts[best], odds[best], cells
