"""Whether the photons of a detection at a fixed position really come from there."""

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.burst.position_search import fitted_location
from gtbkg.burst.search import Search
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import lon_lat, separation
from gtbkg.selection.narrowing import in_intervals
from gtbkg.unbinned.association import Association, association
from gtbkg.unbinned.criteria import Criteria
from gtbkg.unbinned.dataset import Dataset
from gtbkg.unbinned.location import Location

# Another position must raise TS by this much, which chance does once in 3,000 trials.
_LEAST_GAIN = 16.0
# It must also lie this many 90% radii away, and further (degrees) than the LAT's own systematics.
_RADII, _LEAST_OFFSET = 1.5, 0.15
# A source this far (degrees) outside the ROI can still fill it.
_BEYOND_ROI = 10.0


@dataclass(frozen=True, eq=False)
class Offset:
    """Where the photons centre, `separation` degrees from the given position, and what is known there."""

    location: Location
    separation: float
    association: Association | None

    def describe(self) -> str:
        """Return a clause that says where the photons centre."""
        ra, dec = lon_lat(self.location.position)
        known = f", the position of {self.association.subject}" if self.association else ""
        return (
            f"the photons are centred {self.separation:.2g} deg away, at RA, Dec = {ra:.3f}, "
            f"{dec:.3f} +- {self.location.r68:.2g} deg{known}"
        )


def photon_offset(
    dataset: Dataset, given: Array, interval: Bins, flux: float, criteria: Criteria
) -> Offset | None:
    """Return where the photons of one interval centre, or None if that is the `given` unit vector.

    `flux` (cm⁻² s⁻¹) is the one fitted there.
    """
    dataset = dataset.during(interval)
    selection = dataset.selection
    if not selection.model.response.psf_weights.any():
        return None
    radius = selection.rois.bounds().radius
    ra, dec = map(float, lon_lat(given))
    search = Search(in_intervals(selection), Circle(ra, dec, min(radius + _BEYOND_ROI, 60)))
    peak = search.best(search.field)[1]
    at_given, at_peak = search.field.ts(np.array([given, peak]))[0]
    if at_peak < at_given + _LEAST_GAIN or separation(peak, given) < _LEAST_OFFSET / 2:
        return None
    location = fitted_location(dataset, peak, radius, criteria, search.kept_inside)
    away = float(separation(location.position, given))
    if away < max(_LEAST_OFFSET, _RADII * location.r90):
        return None
    return Offset(location, away, association(selection, location.position, location.r90, flux))
