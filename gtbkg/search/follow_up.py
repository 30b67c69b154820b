"""A trigger's follow-up over its sky map: candidates, maps of TS and limits, and the coverage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.background.adjust.adjustment import Adjustment
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.background.estimate.prediction import Prediction
from gtbkg.dataset.background_map import BackgroundMap
from gtbkg.dataset.dataset import Dataset
from gtbkg.dataset.tabulation import background_map, search_events
from gtbkg.errors import InputError, held_warnings
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.neighbours.free_source import Neighbour
from gtbkg.estimators.neighbours.listing import ListedSource, measured_source
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.events import Events
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.lat.pointing import Pointing
from gtbkg.model.budget import IRREDUCIBLE
from gtbkg.model.components import Model
from gtbkg.model.sources import usual_fluxes, variabilities
from gtbkg.response.source_irfs import caldb_if_any, model_irfs
from gtbkg.search.bright_sources import downsample_bright_source
from gtbkg.search.candidate import Candidate
from gtbkg.search.catalogued import catalogued_fluxes
from gtbkg.search.driver import search
from gtbkg.search.limits import region_limit
from gtbkg.search.mapped_field import MappedField, map_finder
from gtbkg.search.maps import Coverage, PixelMaps
from gtbkg.search.settings import SearchSettings
from gtbkg.search.windows import Windows
from gtbkg.selection import limits
from gtbkg.selection.angles import angles_at
from gtbkg.selection.known_sources import CONFUSION_RADIUS
from gtbkg.selection.narrowing import in_circle
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle, enclosing_circle
from gtbkg.sky.frames import lon_lat, offset_by
from gtbkg.sky.pixels import HealpixPixels
from gtbkg.sky.skymap import SkyMap
from gtbkg.sources.track import FixedPosition
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

_MOST_PIXELS = 1_000_000


@dataclass(frozen=True, eq=False)
class SearchedSky:
    """A `skymap`, its credible region as the `prior`, and the NESTED `pixels` that this touches.

    `bounds` holds the part that the FT1's own `cuts` allow. Without a map from the user, the
    `skymap` is even over the FT1's ROI.
    """

    skymap: SkyMap
    is_given: bool
    prior: SkyMap
    pixels: Array
    bounds: Circle
    cuts: Cuts


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The `candidates` are best first. `flux_limit` (cm⁻² s⁻¹) is the whole map's, or NaN.

    `prediction` is the background of the whole field that was searched, and the maps' background has
    the `sources` fitted too. `catalogued` has each of the region's catalogued sources in the time that
    was searched, and then in any earlier times. `photon_energy` is the mean, in erg, for the
    limits' spectrum.
    """

    sky: SearchedSky
    prediction: Prediction
    irfs: Irfs
    criteria: Criteria
    windows: Windows
    candidates: list[Candidate]
    rad: float
    sources: list[ListedSource]
    catalogued: list[list[ListedSource]]
    maps: PixelMaps
    coverage: Coverage
    flux_limit: float
    photon_energy: float

    @property
    def selection(self) -> Selection:
        return self.prediction.selection

    @property
    def trigger(self) -> float:
        return self.windows.trigger

    @property
    def span(self) -> tuple[float, float]:
        return self.windows.start, self.windows.stop

    @property
    def covered(self) -> Range:
        """The first and the last MET of the search that have data."""
        return self.selection.observation.gti.seen_part(Range(*self.span))

    @cached_property
    def trigger_angles(self) -> tuple[float, float] | None:
        """θ and the zenith angle (degrees) of a given map's likeliest position at the trigger."""
        if not self.sky.is_given:
            return None
        return angles_at(self.selection.observation, self.sky.skymap.likeliest, self.trigger)

    @property
    def pointing_at_trigger(self) -> Pointing | None:
        """The attitude and the zenith then, or None if the FT2's rows that were read have a gap there."""
        spacecraft, time = self.selection.observation.spacecraft, np.array([self.trigger])
        return spacecraft.at(time) if spacecraft.coverage.widened(1e-3).contains(time)[0] else None


def searched_sky(skymap: SkyMap | None, settings: SearchSettings, events: Events) -> SearchedSky:
    """Return the part of the sky to search, or raise if the FT1 holds none of it."""
    cuts, order = events.cuts, settings.hpx_order
    whole = skymap or SkyMap.even_within(cuts.circles)
    prior = whole.credible(settings.credible)
    count = prior.area / HealpixPixels(2**order, True, False).width ** 2
    limits.check_size(count, _MOST_PIXELS, "pixels", f"hpx_order={order}")
    fine = HealpixPixels(2**6, True, False)
    points = np.vstack([fine.centres(prior.pixels_touched(6)), prior.sample(5000)])
    if not len(inside := points[cuts.contains(points)]):
        ra, dec = lon_lat(whole.likeliest)
        raise InputError(
            f"The {settings.credible:.0%} region of skymap, which peaks at RA, Dec = {ra:.1f}, {dec:.1f}, "
            f"lies outside the ROI of {events.name}, {cuts.roi}. Give the events of that part of "
            "the sky."
        )
    bounds = enclosing_circle(inside, fine.width)
    return SearchedSky(whole, skymap is not None, prior, prior.pixels_touched(order), bounds, cuts)


def follow_up(
    selection: Selection,
    sky: SearchedSky,
    settings: SearchSettings,
    criteria: Criteria,
    adjusting: Adjusting,
    offfile: Events | None,
    earlier: Sequence[Selection] = (),
) -> FollowUp:
    """Return the search of a `selection` with one channel and one interval, centred on `sky.bounds`.

    The region's catalogued sources are measured in the `earlier` selections too.
    """
    irfs = caldb_if_any(selection, "The search") or model_irfs(selection.model)
    start, stop = selection.observation.intervals.span
    windows = Windows(start, stop, selection.trigtime or 0, settings.mintime, settings.maxtime)
    bounds, rad = sky.bounds, settings.rad
    targets = _sources_in(selection, sky)

    def adjusted(held: Array, during: Selection = selection) -> Dataset:
        narrow = in_circle(during, replace(bounds, radius=rad))
        whole = Dataset.adjusted(narrow, irfs, adjusting, offfile, held, bounds.radius)
        return whole.recentred(
            FixedPosition(bounds.ra, bounds.dec), min(bounds.radius + rad, 180.0)
        )

    dataset = adjusted(targets)
    prediction = dataset.checked_prediction()
    candidates = search(dataset, sky.prior, windows, rad, criteria)
    # The maps are over the background that gtbkgburst would use, with the region's sources adjusted too.
    # Its warnings are those of the first adjustment. The Sun and the Moon stay at their usual flux.
    is_fixed = targets < len(selection.model.sky.source_flux)
    with held_warnings():
        fitted = adjusted(targets[~is_fixed]) if dataset.adjustment else dataset
    fitted.background = dataset.background
    events = search_events(fitted, rad, criteria.ulindex)
    background = _with_scatter(
        background_map(fitted, events), selection.model, fitted.adjustment, targets[is_fixed]
    )
    finder = map_finder(fitted, candidates)
    field = MappedField.of(finder, events, background, dataset.span, sky.prior)
    inside = _catalogued_in(selection.model, sky)
    others = [one for one in field.held if one.neighbour not in inside]
    sources = [measured_source(fitted, field.fit, one, criteria) for one in others]
    fluxes = [catalogued_fluxes(finder, field.fit, events, inside, criteria)]
    fluxes += [
        _earlier_fluxes(adjusted(targets, one), inside, rad, criteria) for one in earlier if inside
    ]
    new = [one for one in candidates if not one.is_known]
    brightest = max(new, key=lambda one: one.nphot).peak if new else None
    events = downsample_bright_source(field.events, brightest, windows)
    probability = sky.skymap.probability_in(sky.pixels, settings.hpx_order)
    maps = PixelMaps.of(
        events, field.background, criteria.cl, settings.hpx_order, sky.pixels, probability
    )
    coverage = Coverage.of(events, sky.skymap, sky.prior, settings.hpx_order, (start, stop))
    limit = region_limit(events, field.background, sky.prior, criteria.cl).flux
    energy = float(dataset.power_law.mean_energy(criteria.ulindex))
    return FollowUp(
        sky=sky,
        prediction=prediction,
        irfs=irfs,
        criteria=criteria,
        windows=windows,
        candidates=candidates,
        rad=rad,
        sources=sources,
        catalogued=[list(rows) for rows in zip(*fluxes, strict=True)],
        maps=maps,
        coverage=coverage,
        flux_limit=limit,
        photon_energy=energy,
    )


def _catalogued_in(model: Model, sky: SearchedSky) -> list[Neighbour]:
    """The catalogued sources in the searched region, the likeliest place first."""
    directions = model.sky.source_directions[: len(model.sky.source_flux)].astype(float)
    density = sky.prior.density(directions)
    numbers = np.lexsort((-model.sky.source_flux.sum(axis=1), -density))[
        : np.count_nonzero(density)
    ]
    return [
        Neighbour(FixedPosition.towards(model.sky.source_directions[n]), n)
        for n in numbers.tolist()
    ]


def _earlier_fluxes(
    dataset: Dataset, sources: list[Neighbour], rad: float, criteria: Criteria
) -> list[ListedSource]:
    finder = map_finder(dataset, [])
    field = finder.fit(dataset.span, slice(0, len(dataset.photons)), dataset.background, None)
    events = search_events(dataset, rad, criteria.ulindex)
    return catalogued_fluxes(finder, field, events, sources, criteria)


def _with_scatter(
    background: BackgroundMap, model: Model, adjustment: Adjustment | None, held: Array
) -> BackgroundMap:
    """The map with the errors of the catalogued sources that the search `held`, which its own lacks."""
    scatter = variabilities(model)
    if adjustment:
        free = adjustment.parameters.sources
        scatter[free] = np.hypot(adjustment.source_errors, IRREDUCIBLE * scatter[free])
    scatter *= np.isin(np.arange(len(scatter)), held)
    return replace(background, scatter=scatter, places=model.sky.source_directions)


def _sources_in(selection: Selection, sky: SearchedSky) -> Array:
    """The model's sources in the searched region, and the Sun and the Moon.

    The adjustment must not take their flares for background, since the search is to list them.
    """
    model = selection.model
    directions = model.sky.source_directions[: len(model.sky.source_flux)]
    near = np.flatnonzero(sky.bounds.contains(directions))
    around = offset_by(
        directions[near, None], np.array([0] + [CONFUSION_RADIUS] * 6), 60.0 * np.arange(7)
    )
    inside = sky.prior.density(around.reshape(-1, 3)).reshape(-1, 7).any(axis=1)
    return np.append(near[inside], np.arange(len(directions), len(usual_fluxes(model))))
