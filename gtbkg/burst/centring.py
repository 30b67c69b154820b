"""Whether the photons of a detection at a fixed position really come from there."""

from dataclasses import dataclass

from gtbkg.dataset.dataset import Dataset
from gtbkg.dataset.tabulation import search_field
from gtbkg.estimators.bayes_factor import fit_positions
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.position import Location
from gtbkg.lat.bins import Bins
from gtbkg.search.bright_sources import without_crowding
from gtbkg.search.candidate import WindowFit
from gtbkg.search.peaks import Search
from gtbkg.search.prior import ErrorCircle
from gtbkg.search.windows import Windows
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import lon_lat, separation
from gtbkg.sources.association import Association, association
from gtbkg.stats.likelihood import BackgroundCounts
from gtbkg.utils.arrays import Array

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
    dataset: Dataset,
    given: Array,
    interval: Bins,
    background: BackgroundCounts,
    flux: float,
    criteria: Criteria,
) -> Offset | None:
    """Return where the photons of one interval centre, or None if that is the `given` unit vector.

    `flux` (cm⁻² s⁻¹) is the one fitted there, and `background` is the interval's.
    """
    dataset = dataset.during(interval)
    selection, (start, stop) = dataset.selection, interval.span
    radius, (ra, dec) = selection.rois.bounds().radius, map(float, lon_lat(given))
    bounds = Circle(ra, dec, min(radius + _BEYOND_ROI, 60))
    field = without_crowding(search_field(dataset, background, radius, criteria.ulindex))
    anywhere = ErrorCircle(bounds, 10 * bounds.radius)
    peak = next(Search(field, Windows(start, stop, start), anywhere).candidates(), None)
    if peak is None or separation(peak.position, given) < _LEAST_OFFSET / 2:
        return None
    if peak.ts < fit_positions(field, given[None], start, stop).ts.max() + _LEAST_GAIN:
        return None
    found = WindowFit.of(dataset, peak.position, interval, radius, criteria)
    location = found.located(radius, criteria, bounds)
    away = float(separation(location.position, given))
    if away < max(_LEAST_OFFSET, _RADII * location.r90):
        return None
    return Offset(location, away, association(selection, location.position, location.r90, flux))
