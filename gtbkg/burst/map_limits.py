"""A follow-up's upper limits, over the known sources at the flux that the adjustment found.

The search holds the sources in its region at their usual flux, with no error, so that it lists their
flares. A limit over that background would be too low beside a blazar that has faded.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.adjust.adjustment import SourceFit
from gtbkg.arrays import Array
from gtbkg.model.budget import IRREDUCIBLE
from gtbkg.model.sources import with_scaled_sources
from gtbkg.search.background_map import BackgroundMap
from gtbkg.search.dataset_field import background_map
from gtbkg.search.field import Field
from gtbkg.search.limits import flux_limits, region_limit
from gtbkg.search.region import Prior
from gtbkg.unbinned.association import CONFUSION_RADIUS
from gtbkg.unbinned.dataset import Dataset


@dataclass(frozen=True, eq=False)
class MapLimits:
    """Limits in cm⁻² s⁻¹, at the confidence `level`, from the search's `field` of a `dataset`.

    `thinned` takes most of a bright source's events out of such a field. `variability` is the usual
    scatter of each catalogued source that the search holds steady, and 0 for the others.
    """

    dataset: Dataset
    field: Field
    thinned: Callable[[Field], Field]
    variability: Array
    level: float

    def at(self, positions: Array) -> Array:
        """Return the limit at each unit vector.

        On a known source it is a limit on the excess over its usual flux, as gtbkgburst's is.
        """
        sources = self.dataset.selection.model.sky.source_directions[list(self._fits)]
        on_source = (positions @ sources.T > np.cos(np.radians(CONFUSION_RADIUS))).any(axis=1)
        limits = np.zeros(len(positions))
        if on_source.any():
            limits[on_source] = flux_limits(*self._usual, positions[on_source], self.level)
        if not on_source.all():
            limits[~on_source] = flux_limits(*self._fitted, positions[~on_source], self.level)
        return limits

    def anywhere_in(self, prior: Prior) -> float:
        """Return the limit on a source anywhere in the observed part of a prior, or NaN."""
        return region_limit(*self._fitted, prior, self.level).flux

    @cached_property
    def _fits(self) -> dict[int, SourceFit]:
        """The Sun and the Moon move, so they stay at their usual flux."""
        fits = self.dataset.adjustment.targets if self.dataset.adjustment else {}
        return {number: fit for number, fit in fits.items() if number < len(self.variability)}

    @cached_property
    def _usual(self) -> tuple[Field, BackgroundMap]:
        return self._with_background(self.dataset, self.field)

    @cached_property
    def _fitted(self) -> tuple[Field, BackgroundMap]:
        if not self._fits:
            return self._usual
        usual, factors = self.dataset, np.array([fit.factor for fit in self._fits.values()])
        model = with_scaled_sources(usual.selection.model, np.array(list(self._fits)), factors)
        fitted = Dataset(replace(usual.selection, model=model), usual.irfs, False, None)
        change = (usual.photons.background / fitted.photons.background).astype(np.float32)
        return self._with_background(fitted, replace(self.field, scale=self.field.scale * change))

    def _with_background(self, dataset: Dataset, field: Field) -> tuple[Field, BackgroundMap]:
        scatter = self.variability.copy()
        for number, fit in self._fits.items():
            usual = scatter[number]
            # The fit's own prior was wider than the usual scatter.
            error = fit.error * usual / np.hypot(fit.error, usual)
            scatter[number] = np.hypot(error, IRREDUCIBLE * usual)
        places = dataset.selection.model.sky.source_directions
        background = replace(background_map(dataset, field), scatter=scatter, places=places)
        return self.thinned(field), background
