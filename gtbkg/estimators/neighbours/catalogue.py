"""The catalogued sources, and the Sun, that may be freed beside a target."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.neighbours.evidence import may_hide_a_flare
from gtbkg.estimators.neighbours.field_fit import FieldFit
from gtbkg.estimators.neighbours.free_source import Neighbour, known_neighbour
from gtbkg.estimators.neighbours.seeds import Seeds
from gtbkg.model.sources import variabilities
from gtbkg.response.tabulated import SearchEvents
from gtbkg.selection.known_sources import band_fluxes
from gtbkg.sky.frames import separation
from gtbkg.utils.ranges import Range

# A bright source this far (degrees) outside the ROI can still fill it.
_FURTHEST = 10.0
_MOST_CLOSE_VARIABLES = 2
# A target below this TS gets a limit, which a hidden flare could only raise.
_LEAST_TARGET_TS = 9.0


class NearbyCatalogue:
    """The model's sources whose photons may be among a dataset's `events`, but for the numbers `held`."""

    def __init__(self, dataset: Dataset, events: SearchEvents, held: Collection[int]) -> None:
        model = dataset.selection.model
        self._events = events
        self._usual_fluxes = band_fluxes(dataset.selection)
        self._variabilities = variabilities(model)
        places = model.sky.source_directions[: len(model.sky.source_flux)]
        is_near = separation(places, dataset.roi.centre) < dataset.roi.radius + _FURTHEST
        is_near = np.append(is_near & events.covers(places), np.ones(len(model.sky.bodies), bool))
        numbers = np.flatnonzero(is_near & (self._usual_fluxes > 0)).tolist()
        found = (known_neighbour(model, number) for number in numbers if number not in held)
        self._sources = [one for one in found if one]
        self._fixed = {
            one: one.position(dataset.span) for one in self._sources if not one.track.speed
        }

    def seeds(self, span: Range, known: Mapping[Neighbour, float]) -> Seeds:
        """Return a seed between two METs for each of them, and for each source `known` with its TS."""
        sources = [
            one for one in dict.fromkeys([*self._sources, *known]) if one.is_fitted_over(span)
        ]
        places = [self._fixed[one] if one in self._fixed else one.position(span) for one in sources]
        positions = np.reshape(places, (-1, 3))
        usual = [0.0 if one.number is None else self._usual_fluxes[one.number] for one in sources]
        known_ts = [known.get(one, 0.0) for one in sources]
        seeds = Seeds(positions, [*sources], np.array(usual), np.array(known_ts))
        return seeds[self._events.covers(positions)]

    def close_variables(self, field: FieldFit, seeds: Seeds) -> list[Neighbour]:
        """Return the brightest sources among the seeds whose flares could hide under the fit's target."""
        if not field.target or field.gain_of(field.target) < _LEAST_TARGET_TS:
            return []
        scatter = [
            self._variabilities[one.number] if one in self._fixed else 0 for one in seeds.sources
        ]
        close = seeds[
            may_hide_a_flare(
                separation(seeds.positions, field.target.neighbour.position(field.span)),
                np.array(scatter),
                seeds.usual_flux * field.target.exposure,
                field.counts_of(field.target),
            )
        ]
        brightest = np.argsort(-close.usual_flux)[:_MOST_CLOSE_VARIABLES]
        return [one for row in brightest if (one := close.sources[row])]
