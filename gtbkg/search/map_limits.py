"""A follow-up's upper limits, over the background that gtbkgburst would use.

The search holds the sources in its region at their usual flux, with no error, so that it lists their
flares. A limit over that background would be too low beside a blazar that has faded.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.dataset.background_map import BackgroundMap
from gtbkg.dataset.dataset import Dataset
from gtbkg.dataset.tabulation import background_map
from gtbkg.model.budget import IRREDUCIBLE
from gtbkg.model.sources import variabilities
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.limits import flux_limits, region_limit
from gtbkg.search.prior import Prior
from gtbkg.selection.known_sources import CONFUSION_RADIUS
from gtbkg.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class MapLimits:
    """Limits in cm⁻² s⁻¹, at the confidence `level`, from the `field` of the dataset that was `searched`.

    `fitted` has the same events, over a model in which the `held` sources were adjusted like any
    other. Those are numbers of catalogued sources. `thinned` takes most of a bright source's events
    out of a field.
    """

    searched: Dataset
    fitted: Dataset
    held: Array
    field: SearchEvents
    thinned: Callable[[SearchEvents], SearchEvents]
    level: float

    def at(self, positions: Array) -> Array:
        """Return the limit at each unit vector.

        On a known source it is a limit on the excess over its usual flux, as gtbkgburst's is.
        """
        adjustment, sky = self.fitted.adjustment, self.fitted.selection.model.sky
        scaled = np.intersect1d(
            self.held, adjustment.scaled_sources if adjustment else self.held[:0]
        )
        cosines = positions @ sky.source_directions[scaled].T
        on_source = (cosines > np.cos(np.radians(CONFUSION_RADIUS))).any(axis=1)
        limits = np.zeros(len(positions))
        if on_source.any():
            usual = self._with_background(self.searched, self.field)
            limits[on_source] = flux_limits(*usual, positions[on_source], self.level)
        if not on_source.all():
            limits[~on_source] = flux_limits(*self._fitted, positions[~on_source], self.level)
        return limits

    def anywhere_in(self, prior: Prior) -> float:
        """Return the limit on a source anywhere in the observed part of a prior, or NaN."""
        return region_limit(*self._fitted, prior, self.level).flux

    @cached_property
    def _fitted(self) -> tuple[SearchEvents, BackgroundMap]:
        field = self.field
        if self.fitted.adjustment or self.searched.adjustment:
            field = field.over(self.fitted.photons.background / self.searched.photons.background)
        return self._with_background(self.fitted, field)

    def _with_background(
        self, dataset: Dataset, field: SearchEvents
    ) -> tuple[SearchEvents, BackgroundMap]:
        """The field's own error has all but the held sources' scatter, so that is added."""
        model = self.fitted.selection.model
        scatter = variabilities(model)
        if adjustment := self.fitted.adjustment:
            free = adjustment.parameters.sources
            scatter[free] = np.hypot(adjustment.source_errors, IRREDUCIBLE * scatter[free])
        scatter *= np.isin(np.arange(len(scatter)), self.held)
        background = background_map(dataset, field)
        places = model.sky.source_directions
        return self.thinned(field), replace(background, scatter=scatter, places=places)
