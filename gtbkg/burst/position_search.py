"""Finding a burst in its error circle: its position, and its significance after the trials."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from gtbkg.arrays import Array, ratio
from gtbkg.burst.likelihood import photon_index
from gtbkg.burst.location import Location, locate
from gtbkg.burst.roi import Roi, in_circle, in_intervals
from gtbkg.burst.search import SIMULATIONS, Search, TsMap, post_trial_sigma
from gtbkg.burst.settings import Criteria
from gtbkg.errors import warn
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import separation


@dataclass(frozen=True, eq=False)
class SearchResult:
    """`significance` is in sigmas after the search's trials. Without a detection there is no `location`."""

    location: Location | None
    significance: float
    ts_map: TsMap


def search_circle(
    roi: Roi, rad: float, reach: float, criteria: Criteria, shows_progress: bool
) -> tuple[Roi, SearchResult]:
    """Return the ROI of `rad` degrees round the best position within `reach` degrees, and the result."""
    selection = roi.selection
    circle = Circle(*selection.rois.centre, reach)
    search = Search(in_intervals(in_circle(selection, replace(circle, radius=reach + rad))), circle)
    score, peak = search.best(search.field)
    usual = roi.predicted(None)
    error = float(ratio(usual.error(axis=1), usual.counts()[:, 0])[0])
    sigma = post_trial_sigma(score, search.simulated(SIMULATIONS, error, shows_progress))

    # A burst just outside the circle is still placed where it is.
    keep = Search(search.selection, replace(circle, radius=reach + rad / 4)).kept_inside
    location = fitted_location(roi, peak, rad, criteria, keep)
    moved = roi.moved(location.position, rad)
    ts = moved.fitted(moved.predicted(None), criteria).fits[0].ts
    # The search holds the background fixed, which overrates a burst that swamps it.
    sigma = min(sigma, ts**0.5)
    if not criteria.detects(ts, sigma):
        inside = search.kept_inside(location.position[None])[0]
        return roi.moved(inside, rad), SearchResult(None, sigma, search.ts_map(peak))
    if separation(location.position, circle.centre) > 0.98 * reach:
        warn(
            f"The best position is at or beyond the edge of the {reach:g}° that were searched. "
            "Check ra and dec, or raise locerr."
        )
    return moved, SearchResult(location, sigma, search.ts_map(peak))


def fitted_location(
    roi: Roi, start: Array, rad: float, criteria: Criteria, keep: Callable[[Array], Array]
) -> Location:
    """Return the best position near the unit vector `start`, and its error.

    The events are those within `rad` degrees of it, and `keep` bounds the position, as for `locate`.
    """
    near = roi.moved(start, rad)
    first = near.fitted(near.predicted(None), replace(criteria, tsmin=min(criteria.tsmin, 9)))
    index = photon_index(criteria, first.fits[0])
    return locate(near.photons, first.likelihoods[0].exposure, index, keep)
