"""Whether the photons of a detection at a fixed position really come from there."""

from dataclasses import dataclass

import numpy as np

from gtbkg.burst.association import Association, association
from gtbkg.burst.location import Location
from gtbkg.burst.position_search import fitted_location
from gtbkg.burst.roi import Roi, in_intervals
from gtbkg.burst.search import Search
from gtbkg.burst.settings import Criteria
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import lon_lat, separation, unit_vectors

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


def photon_offset(roi: Roi, interval: Bins, flux: float, criteria: Criteria) -> Offset | None:
    """Return where the photons of one interval centre, or None if that is the ROI's centre.

    `flux` (cm⁻² s⁻¹) is the one fitted at the centre.
    """
    roi = roi.during(interval)
    selection, given = roi.selection, unit_vectors(*roi.selection.rois.centre)
    if not selection.model.response.psf_weights.any():
        return None
    radius = selection.rois.bounds().radius
    search = Search(
        in_intervals(selection), Circle(*selection.rois.centre, min(radius + _BEYOND_ROI, 60))
    )
    peak = search.best(search.field)[1]
    at_given, at_peak = search.field.ts(np.array([given, peak]))[0]
    if at_peak < at_given + _LEAST_GAIN or separation(peak, given) < _LEAST_OFFSET / 2:
        return None
    location = fitted_location(roi, peak, radius, criteria, search.kept_inside)
    away = float(separation(location.position, given))
    if away < max(_LEAST_OFFSET, _RADII * location.r90):
        return None
    return Offset(location, away, association(selection, location.position, location.r90, flux))
