"""TS as a function of the source's position, from tabulated profiles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.burst.likelihood import best_counts
from gtbkg.estimate.profiles import DROPS, steps_at
from gtbkg.lat.frames import normalised

_PAIRS_AT_ONCE = 100_000
_SLOPE_STEPS = 6


@dataclass(frozen=True, eq=False)
class TsField:
    """An event's odds for one source count are its `strength` × its row of `profiles` / `exposure`.

    `strength` has shape (index, event), and `exposure` gives (position, index).
    """

    directions: Array
    profiles: Array
    row: Array
    strength: Array
    exposure: Callable[[Array], Array]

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
            _, counts, odds, cells = self._fitted(positions, slice(None))
            # Where nothing is fitted yet, a single count shows which way to go.
            odds *= np.maximum(counts, 0.1)[:, None]
            step = np.minimum(cells % len(DROPS), len(DROPS) - _SLOPE_STEPS - 1)
            near, far = (self.profiles[self.row, n] + 1e-30 for n in (step, step + _SLOPE_STEPS))
            sharpness = np.log(near / far) / (DROPS[step + _SLOPE_STEPS] - DROPS[step])
            pulls = odds / (1 + odds) * np.maximum(sharpness, 0)
            positions = keep(normalised(pulls @ self.directions + 1e-9 * positions))
        return positions

    def _fitted(self, positions: Array, indices: slice) -> tuple[Array, ...]:
        cells = steps_at(positions @ self.directions.T) + self.row * len(DROPS)
        exposure = self.exposure(positions)[:, indices].astype(np.float32)
        odds = self.profiles.take(cells)[:, None] * self.strength[indices]
        odds /= exposure[..., None]
        # Single precision must hold their squares.
        counts = best_counts(np.minimum(odds, np.float32(1e15), out=odds))
        ts = 2 * (np.log1p(counts[..., None] * odds).sum(axis=-1, dtype=float) - counts)
        best = np.arange(len(positions)), ts.argmax(axis=1)
        return np.maximum(ts[best], 0), counts[best], odds[best], cells
