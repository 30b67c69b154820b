"""The one fitted field over which a search's maps of TS and of limits are made."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.dataset.background_map import BackgroundMap
from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.neighbours.evidence import TargetPrior
from gtbkg.estimators.neighbours.field_fit import FieldFit, Member
from gtbkg.estimators.neighbours.finder import NeighbourFinder
from gtbkg.estimators.neighbours.free_source import associated_neighbour
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.candidate import Candidate
from gtbkg.search.prior import Prior
from gtbkg.stats.likelihood import BackgroundCounts
from gtbkg.utils.ranges import Range


@dataclass(frozen=True, eq=False)
class MappedField:
    """Events over a background that holds the fitted sources, and that background's counts.

    Attributes
    ----------
    events : SearchEvents
    background : BackgroundMap
    fit : FieldFit
    held : list of Member
        The fit's sources that are in the background. The others are new, and are what the maps show.
    """

    events: SearchEvents
    background: BackgroundMap
    fit: FieldFit
    held: list[Member]

    @classmethod
    def of(
        cls,
        finder: NeighbourFinder,
        events: SearchEvents,
        background: BackgroundMap,
        span: Range,
        searched: Prior,
    ) -> MappedField:
        """Return the field between two METs, from the events and the background of the finder's dataset.

        An uncatalogued source is left out of the background if it is in the region that was `searched`.
        """
        rows = slice(*np.searchsorted(events.time, span))
        events, background = events.during(*span), background.during(*span)
        predicted = BackgroundCounts(float(background.counts.sum()), events.error)
        fit = finder.fit(span, rows, predicted, None)
        held = [
            one
            for one in fit.members
            if one.neighbour.number is not None
            or not searched.density(one.neighbour.position(span)[None])[0]
        ]
        if not held:
            return cls(events, background, fit, held)
        added = np.sum([fit.rate_of(one) for one in held], axis=0)
        rate = fit.base + added
        # The events, weighted by their chance to be those sources', stand for their counts.
        counts = added / fit.total
        own = counts > 1e-3
        replaced = [one.neighbour.number for one in held if one.usual_counts]
        background = background.changed(
            replaced, events.time[own], events.measured[own], counts[own]
        )
        events = replace(
            events.over(rate), freed=added / rate, expected=events.expected + counts.sum()
        )
        return cls(events, background, fit, held)


def map_finder(
    dataset: Dataset, candidates: list[Candidate], held: Collection[int] = ()
) -> NeighbourFinder:
    """Return the finder of a map's sources, which knows the catalogued ones that the search saw flare."""
    known = {
        other: ts
        for one in candidates
        for other, ts in one.neighbours.items()
        if other.number is not None
    }
    for one in candidates:
        flaring = one.association if one.is_known else None
        if flaring and (
            source := associated_neighbour(dataset.selection, flaring, one.track.direction)
        ):
            known[source] = one.ts
    return NeighbourFinder(dataset, TargetPrior(), known, held)
