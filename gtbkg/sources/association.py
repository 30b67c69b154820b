"""The Sun, the Moon or the catalogued source that a position may belong to."""

from dataclasses import dataclass

import numpy as np

from gtbkg.model.sources import source_name, usual_fluxes
from gtbkg.selection.known_sources import CONFUSION_RADIUS, band_fluxes, separations_from
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array

# Any source this close (degrees) is at the position. Out to CONFUSION_RADIUS, so is one whose
# usual flux is this fraction of the measured one, since a blazar can flare a hundredfold.
_SAME_PLACE, _LEAST_FRACTION = 0.2, 0.01


@dataclass(frozen=True)
class Association:
    """A known source, `separation` degrees from the position.

    `usual_flux` (cm⁻² s⁻¹, in the analysis's band) is what the background holds of it.
    """

    name: str
    separation: float
    usual_flux: float

    def can_give(self, flux: float) -> bool:
        """Return whether a flare of this source could reach a flux (cm⁻² s⁻¹)."""
        return self.name == "Sun" or self.usual_flux > _LEAST_FRACTION * flux

    @property
    def subject(self) -> str:
        """The name as a sentence would use it."""
        return f"the {self.name}" if self.name in ("Sun", "Moon") else self.name


def association(
    selection: Selection, position: Array, radius: float, flux: float
) -> Association | None:
    """Return the likeliest known source at a position, or None if there is none.

    `radius` (degrees) is the position's 90% error, and `flux` (cm⁻² s⁻¹) is the flux or the upper
    limit there. The Sun comes first, and then the brightest source for its distance.
    """
    model, separations = selection.model, separations_from(selection, position)
    usual = band_fluxes(selection)
    is_body = np.arange(len(usual)) >= len(model.sky.source_flux)
    is_plausible = is_body | (usual > _LEAST_FRACTION * flux)
    reach = np.where(is_plausible, max(CONFUSION_RADIUS, 1.5 * radius), _SAME_PLACE)
    # A wide source is diffuse emission to a point source in front of it.
    separations[
        np.flatnonzero(model.sky.sizes_of(np.flatnonzero(~is_body)) > CONFUSION_RADIUS / 2)
    ] = 180
    near = np.flatnonzero((separations < reach) & usual_fluxes(model).any(axis=1))
    if not len(near):
        return None
    rank = usual[near] / np.hypot(separations[near], max(radius, 0.1)) ** 2
    rank[[source_name(model, int(number)) == "Sun" for number in near]] = np.inf
    best = near[np.argmax(rank)]
    return Association(source_name(model, int(best)), float(separations[best]), float(usual[best]))
