"""Finding the neighbours that the data of each interval call for.

Sources are added one at a time. The response table proposes the most promising place, and the exact
response decides. See "Neighbours" in docs/method.md.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.dataset.tabulation import search_events
from gtbkg.estimators.neighbours.catalogue import NearbyCatalogue
from gtbkg.estimators.neighbours.evidence import (
    KNOWN_TS,
    POSITION_TS,
    TargetPrior,
    evidence,
    least_ts,
    unlikeliness,
)
from gtbkg.estimators.neighbours.excess_scan import Excesses, ExcessScan, Trial
from gtbkg.estimators.neighbours.field_fit import FieldFit, Member
from gtbkg.estimators.neighbours.free_source import FreeSource, Neighbour
from gtbkg.estimators.neighbours.seeds import Seeds, unexplained_places
from gtbkg.response.tabulated import SearchEvents
from gtbkg.selection.known_sources import CONFUSION_RADIUS
from gtbkg.sky.frames import separation
from gtbkg.sources.track import FixedPosition
from gtbkg.stats.likelihood import BackgroundCounts
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.dates import DAY
from gtbkg.utils.memo import recalled
from gtbkg.utils.ranges import Range

_MOST_NEIGHBOURS, _MOST_TRIALS = 12, 24
# Catalogued sources are tried this close (degrees) to the target, and so many of the brightest further
# out. An excess anywhere is compared with those within the last distance of it.
_CLOSE, _BRIGHTEST, _SAME_EXCESS = 4.0, 25, 3.0
# The table follows the PSF this far (degrees).
_REACH = 12.0
# Without a target, every source has the threshold of one so many degrees from it.
_MAP_DISTANCE = 6.0
# A flaw in the PSF leaves smudges round a source. Their TS stays under this share of its counts.
_TS_PER_COUNT = 0.005
# A flare to so many times the usual flux is no likelier than a new source.
_GREAT_FLARE = 200.0
# A seed is off its peak, so it is followed up from this share of the TS that is needed.
_OFF_PEAK = 0.75
# Two sources must gain this TS over one in another place, and so must that over the given place.
_TWO_SOURCES = 16.0
# A target at a given position has no trials in position, so it needs only this TS beside a neighbour.
_BESIDE_GIVEN = 7.0
# An uncatalogued neighbour may be moved this far (degrees).
_NEIGHBOURS_LEEWAY = 2.0
# The LAT's positions are no better than this (degrees).
_SYSTEMATIC = 0.1
# A source with less TS than this may be a fluctuation, and is forgotten.
_REMEMBERED_TS = 20.0
# A source of this TS is bright.
_BRIGHT_TS, _FEW_PHOTONS = 40.0, 4.0
# The table's TS may be as little as this share of the exact one.
_TABLES_SHARE = 0.97
# Sources that fit within this TS of each other cannot be told apart.
_ALIKE = 4.0
# In a long dataset a response is made for one interval at a time, until that has cost as much as the
# whole would. One costs as much as so many seconds of the whole.
_REQUEST = 200_000.0


class NeighbourFinder:
    """Fits the field of a dataset in any interval, and remembers the sources that it has found.

    Parameters
    ----------
    dataset : Dataset
    prior : TargetPrior
    known : dict
        The sources that were found before, with the TS of each. They need little evidence.
    held : collection of int
        The numbers of the model's sources that stay at their usual flux, since the target may be them.
    """

    def __init__(
        self,
        dataset: Dataset,
        prior: TargetPrior,
        known: Mapping[Neighbour, float],
        held: Collection[int] = (),
    ) -> None:
        self.dataset = dataset
        self._prior = prior
        self._held = held
        self.known = {one: ts for one, ts in known.items() if one.number not in held}
        self._sources: dict[tuple[Neighbour, Range | None], FreeSource] = {}
        self._requests: Counter[Neighbour] = Counter()

    def fit(
        self,
        span: Range,
        rows: slice,
        predicted: BackgroundCounts,
        target: FreeSource | None,
        only_known: bool = False,
    ) -> FieldFit:
        """Return the fit of the target and its neighbours to the photons' `rows`, between two METs.

        With `only_known`, only the bright sources that were found before are tried.
        """
        field = FieldFit(span, rows, predicted)
        if (
            rows.stop == rows.start
            or not predicted.counts > 0
            or (only_known and max(self.known.values(), default=0) <= _BRIGHT_TS)
        ):
            return field
        if target:
            field = field.plus(target, as_target=True)
        scan = ExcessScan(self._events[rows], span)
        listed = self._catalogue.seeds(span, self.known)
        seeds = (
            listed[listed.known_ts > _BRIGHT_TS]
            if only_known
            else self._first_seeds(listed, scan, field)
        )
        for _ in range(_MOST_TRIALS):
            if not len(seeds) or len(field.neighbours) == _MOST_NEIGHBOURS:
                break
            found = scan.excesses(field, seeds)
            promise = self._promise(field, seeds, found)
            if promise[best := int(np.argmax(promise))] < 1:
                break
            source = seeds.sources[best]
            if source and found.deficit[best] > found.ts[best]:
                changed = self._with_source(field, source, 1.0)
            elif source and (only_known or promise[best] == 1):
                changed = self._with_source(field, source, float(seeds.flares(found.flux)[best]))
            else:
                changed = self._with_excess(scan, field, seeds.positions[best], listed)
            field = changed or field
            is_kept = (promise > 0.3) & (np.arange(len(seeds)) != best)
            if not changed:
                is_kept &= separation(seeds.positions, seeds.positions[best]) > 1
            seeds = _not_fitted(seeds[is_kept], field)
        if not (only_known or self._prior.is_found):
            # Freed only when the data called for it, these would leave the target's errors too small.
            for one in self._catalogue.close_variables(field, _not_fitted(listed, field)):
                field = field.plus_usual_spectrum(self.source(one, span))
        for one, ts in field.gains.items():
            if ts > self.known.get(one, _REMEMBERED_TS):
                self.known[one] = ts
        return field

    def source(self, neighbour: Neighbour, span: Range) -> FreeSource:
        """Return a response to a source that covers the time between two METs."""
        self._requests[neighbour] += 1
        observation = self.dataset.observation
        is_repaid = (
            not observation.is_long
            or self._requests[neighbour] * _REQUEST > observation.gti.duration
        )
        key = neighbour, None if is_repaid else span
        return recalled(self._sources, key, lambda _: FreeSource.of(self.dataset, *key))

    @cached_property
    def _events(self) -> SearchEvents:
        return search_events(self.dataset, _REACH, 2.0)

    @cached_property
    def _catalogue(self) -> NearbyCatalogue:
        return NearbyCatalogue(self.dataset, self._events, self._held)

    def _first_seeds(self, listed: Seeds, scan: ExcessScan, field: FieldFit) -> Seeds:
        """The likeliest of the listed sources. A flare of any other is found by its events."""
        roi = self.dataset.roi
        centre = field.target.neighbour.position(field.span) if field.target else roi.centre
        if field.target:
            is_bright = listed.usual_flux >= np.sort(listed.usual_flux)[-_BRIGHTEST:].min(
                initial=np.inf
            )
            listed = listed[
                is_bright | listed.is_known | (separation(listed.positions, centre) < _CLOSE)
            ]
        return listed + Seeds.anonymous(unexplained_places(scan.events, field, centre, roi))

    def _needed(self, field: FieldFit, positions: Array, flares: Array, is_known: Array) -> Array:
        """The TS that frees a source at each unit vector."""
        distance = np.full(len(positions), _MAP_DISTANCE)
        if field.target:
            distance = separation(positions, field.target.neighbour.position(field.span))
        needed = least_ts(distance, flares, is_known)
        if not field.members:
            return needed
        away = [separation(positions, one.neighbour.position(field.span)) for one in field.members]
        counts = np.array([field.counts_of(one) for one in field.members])[np.argmin(away, axis=0)]
        is_new = (flares > _GREAT_FLARE) & ~is_known
        return np.maximum(needed, _TS_PER_COUNT * counts * is_new)

    def _promise(self, field: FieldFit, seeds: Seeds, found: Excesses) -> Array:
        """Each seed's TS over that which it needs, if that is under 1, and otherwise 1 more than its TS.

        It is just 1 for a source that adds nothing to the fit, but may be the target's rival.
        """
        flares = seeds.flares(found.flux)
        needed = self._needed(field, seeds.positions, flares, seeds.is_known)
        share = np.array([1 if one else _OFF_PEAK for one in seeds.sources])
        promise = np.maximum(found.ts, found.deficit) / share / needed
        promise = np.where(promise < 1, promise, 1 + np.maximum(found.ts, found.deficit))
        if field.target is None:
            return np.maximum(promise, seeds.known_ts > _BRIGHT_TS)
        to_beat = self._ts_to_beat(field, flares, seeds.known_ts)
        return np.maximum(
            promise, np.minimum((found.alone + _ALIKE / 2) / _TABLES_SHARE / to_beat, 1)
        )

    def _ts_to_beat(self, field: FieldFit, flares: Array, known_ts: Array) -> Array:
        """The TS without the target above which a neighbour is as good an account of its photons."""
        assert field.target is not None
        flux = float(ratio(field.counts_of(field.target), field.target.exposure))
        own = field.gain_of(field.target)
        least = np.where(known_ts > 0, 2 * KNOWN_TS, _TWO_SOURCES)
        # A few photons may always be a bright source's, so it is fitted if only to test the target.
        is_suspect = (known_ts > _BRIGHT_TS) & (field.counts_of(field.target) < _FEW_PHOTONS)
        return np.where(
            is_suspect, least, np.maximum(own + self._prior.margin(flares, flux), least)
        )

    def _with_excess(
        self, scan: ExcessScan, field: FieldFit, seed: Array, listed: Seeds
    ) -> FieldFit | None:
        """The fit with the source of the excess above a seed added or moved there, or None."""
        free = scan.climbed(field, seed)
        near = _not_fitted(
            listed[separation(listed.positions, free.position) < _SAME_EXCESS], field
        )
        source, flare = None, np.inf
        if len(near):
            source, flare = _identified(free, near, scan.trials(field, near.positions))
        if source and (source in self.known or not self._prior.is_found):
            return self._with_source(field, source, flare)
        position = source.position(field.span) if source else free.position
        needed = self._needed(field, position[None], np.array([flare]), np.array([False]))[0]
        if (
            field.target
            and separation(position, field.target.neighbour.position(field.span)) < _CLOSE
        ):
            needed = min(needed, POSITION_TS)
        # The exact response is slow.
        if free.ts < needed - 1:
            return None
        two = self._with_source(field, source or Neighbour(FixedPosition.towards(position)), flare)
        return (two and self._with_one_moved(scan, field, two, free.ts)) or two

    def _with_source(self, field: FieldFit, neighbour: Neighbour, flare: float) -> FieldFit | None:
        """The fit with one more source, if the exact response calls for it."""
        source = self.source(neighbour, field.span)
        larger = field.plus(source)
        added = larger.members[-1]
        is_known = neighbour in self.known
        position = neighbour.position(field.span)[None]
        needed = self._needed(field, position, np.array([flare]), np.array([is_known]))[0]
        # Each further part of a spectrum gains about 1 by chance.
        if self._evidence(larger, added, field, is_known) >= needed + len(added.templates) - 2:
            return larger
        if field.target is None:
            return larger if self.known.get(neighbour, 0) > _BRIGHT_TS else None
        others = field.without(field.target)
        alone = self._evidence(larger.without(field.target), added, others, is_known)
        if alone < self._ts_to_beat(field, np.array(flare), np.array(self.known.get(neighbour, 0))):
            return None
        is_alike = alone > _TWO_SOURCES and abs(alone - field.gain_over(others)) < _ALIKE
        return replace(larger, is_confused=field.is_confused or is_alike)

    def _with_one_moved(
        self, scan: ExcessScan, field: FieldFit, two: FieldFit, ts: float
    ) -> FieldFit | None:
        """The fit with a source moved to the excess of `ts` that `two` has added, if that does as well."""
        added = two.members[-1]
        place = added.neighbour.position(field.span)
        movable = [one for one in field.members if one.neighbour.number is None]
        distances = [separation(one.neighbour.position(field.span), place) for one in movable]
        if min(distances, default=np.inf) > _SAME_EXCESS + self._prior.leeway:
            return None
        member = movable[int(np.argmin(distances))]
        is_target = member is field.target
        others = field.without(member)
        before = member.neighbour.position(field.span)
        centre, one_ts, _ = scan.climbed(others, place)
        if scan.trials(others, before[None])[0].ts + ts > one_ts / _TABLES_SHARE + 3 * _TWO_SOURCES:
            return None
        away = float(separation(centre, before))
        drift = member.neighbour.track.speed * np.ptp(field.span) / DAY / 2
        leeway = self._prior.leeway + drift if is_target else _NEIGHBOURS_LEEWAY
        if away > leeway:
            return None
        one = others.plus(
            self.source(Neighbour(FixedPosition.towards(centre)), field.span), is_target
        )
        is_given = is_target and not self._prior.is_found
        # The target's own photons pull a single source's position inside the leeway.
        if is_given and separation(place, before) > leeway and two.gain_over(one) > POSITION_TS:
            return None
        needed = _BESIDE_GIVEN if is_given else _TWO_SOURCES
        needed += min(len(part.templates) for part in (member, added))
        if min(self._evidence(two, part, one) for part in (member, added)) > needed:
            return None
        self.known.pop(member.neighbour, None)
        is_off = is_target and away > _SYSTEMATIC and one.gain_over(field) > POSITION_TS
        return replace(one, is_moved=field.is_moved or is_off)

    def _evidence(
        self, field: FieldFit, member: Member, other: FieldFit, is_known: bool = False
    ) -> float:
        return evidence(field, member, other, self.dataset.photons[field.rows], is_known)


def _not_fitted(seeds: Seeds, field: FieldFit) -> Seeds:
    fitted = {one.neighbour for one in field.members}
    return seeds[np.array([one not in fitted for one in seeds.sources], bool)]


def _identified(free: Trial, near: Seeds, trials: list[Trial]) -> tuple[Neighbour | None, float]:
    """The listed source that an excess is, if there is one, and its flux over its usual one."""
    flares = near.flares(np.array([one.flux for one in trials]))
    lost = free.ts - np.array([one.ts for one in trials])
    # Close to a listed source, a systematic error or a stray photon is likelier than a second source.
    lost *= np.interp(
        separation(near.positions, free.position), [_SYSTEMATIC, CONFUSION_RADIUS], [0, 1]
    )
    cost = lost + np.where(near.is_known, -1, unlikeliness(flares))
    best = int(np.argmin(cost))
    return (near.sources[best], float(flares[best])) if cost[best] < POSITION_TS else (None, np.inf)
