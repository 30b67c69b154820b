"""Monte Carlo sampling of a model's events.

A trial is a time in the good time and a direction from one of an `Emitter`'s cells. Its counts are the
model's rate there over the probability of trying it, so their mean over trials is the predicted count.
gtbkgsim thins trials to whole events, and `expected_events` keeps them as weighted ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.cuts import Cuts
from gtbkg.lat.gti import Gti
from gtbkg.lat.pointing import Pointing
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.model.emitters import Emitter
from gtbkg.model.rate import component_rates
from gtbkg.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Proposals:
    """Times (in `pointing`), J2000 unit vectors and cells, with the `probability` of picking each cell."""

    emitter: Emitter
    pointing: Pointing
    directions: Array
    cells: Array
    probability: Array

    def __getitem__(self, rows: Array) -> Proposals:
        columns = self.pointing, self.directions, self.cells, self.probability
        return Proposals(self.emitter, *(column[rows] for column in columns))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Sampler:
    """A model, and the observation whose events are wanted. The caller applies the `cuts` to trials."""

    model: Model
    spacecraft: Spacecraft
    gti: Gti
    cuts: Cuts

    def trials(
        self, emitter: Emitter, importance: Array, when: Array, uniforms: Array
    ) -> Proposals:
        """Return trials at the fractions `when` of the good time, placed by `uniforms` (3, trials).

        Each of the emitter's cells is tried in proportion to its `importance`.
        """
        pointing = self.spacecraft.at(self.gti.time_at(when * self.gti.duration))
        cells, probability = picked(importance, uniforms[0])
        directions = emitter.directions(cells, pointing, uniforms[1:])
        return Proposals(emitter, pointing, directions, cells, probability)

    def counts(self, trials: Proposals, orbit: Array | None = None) -> Array:
        """Return each trial's estimate of all the emitter's counts in the good time.

        The shape is (trials, the emitter's components, energy bin). `orbit` is as in `component_rates`.
        """
        emitter, pointing = trials.emitter, trials.pointing
        rates = component_rates(self.model, self.spacecraft, pointing, trials.directions, orbit)
        seconds = self.gti.duration * emitter.brightness(trials.cells, pointing.time)
        fluence = emitter.flux(trials.cells) * (seconds / trials.probability)[:, None]
        return rates[:, emitter.components] * fluence[:, None]


def picked(importance: Array, uniform: Array) -> tuple[Array, Array]:
    """Return the cell that each number from 0 to 1 picks, and the probability of picking that cell.

    Probabilities are in proportion to `importance`, or equal if that is zero throughout.
    """
    importance = importance + 1e-300
    running = np.cumsum(importance)
    cells = np.minimum(np.searchsorted(running, uniform * running[-1], "right"), len(running) - 1)
    return cells, importance[cells] / running[-1]
