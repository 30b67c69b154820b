"""Finding a burst in its error circle: its position, and its significance after the trials."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from gtbkg.arrays import Array
from gtbkg.burst.search import SIMULATIONS, Search, TsMap, post_trial_sigma
from gtbkg.errors import warn
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import separation
from gtbkg.response.track import FixedPosition
from gtbkg.selection.narrowing import in_circle, in_intervals
from gtbkg.unbinned.criteria import Criteria
from gtbkg.unbinned.dataset import Dataset
from gtbkg.unbinned.location import Location, locate
from gtbkg.unbinned.power_law_fit import photon_index


@dataclass(frozen=True, eq=False)
class SearchResult:
    """`significance` is in sigmas after the search's trials. Without a detection there is no `location`."""

    position: FixedPosition
    location: Location | None
    significance: float
    ts_map: TsMap


def search_circle(
    dataset: Dataset, circle: Circle, rad: float, criteria: Criteria, shows_progress: bool
) -> tuple[Dataset, SearchResult]:
    """Return the dataset of `rad` degrees round the best position within `circle`, and the result."""
    reach = circle.radius
    wide = in_circle(dataset.selection, replace(circle, radius=reach + rad))
    search = Search(in_intervals(wide), circle)
    score, peak = search.best(search.field)
    simulated = search.simulated(SIMULATIONS, dataset.background.error, shows_progress)
    sigma = post_trial_sigma(score, simulated)

    # A burst just outside the circle is still placed where it is.
    keep = Search(search.selection, replace(circle, radius=reach + rad / 4)).kept_inside
    location = fitted_location(dataset, peak, rad, criteria, keep)
    best = FixedPosition.towards(location.position)
    moved = dataset.round(best, rad)
    ts = moved.response(best).fitted(moved.whole, criteria).fits[0].ts
    # The search holds the background fixed, which overrates a burst that swamps it.
    sigma = min(sigma, ts**0.5)
    if not criteria.detects(ts, sigma):
        best = FixedPosition.towards(search.kept_inside(location.position[None])[0])
        return dataset.round(best, rad), SearchResult(best, None, sigma, search.ts_map(peak))
    if separation(location.position, circle.centre) > 0.98 * reach:
        warn(
            f"The best position is at or beyond the edge of the {reach:g}° that were searched. "
            "Check ra and dec, or raise locerr."
        )
    return moved, SearchResult(best, location, sigma, search.ts_map(peak))


def fitted_location(
    dataset: Dataset, start: Array, rad: float, criteria: Criteria, keep: Callable[[Array], Array]
) -> Location:
    """Return the best position near the unit vector `start`, and its error.

    The events are those within `rad` degrees of it, and `keep` bounds the position, as for `locate`.
    """
    position = FixedPosition.towards(start)
    near = dataset.round(position, rad)
    response = near.response(position)
    first = response.fitted(near.whole, replace(criteria, tsmin=min(criteria.tsmin, 9)))
    return locate(response, photon_index(criteria, first.fits[0]), rad, keep)
