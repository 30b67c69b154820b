"""The measured flux of each other source that was fitted, for the table SOURCES."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult, fit_power_law
from gtbkg.estimators.neighbours.field_fit import FieldFit, Member
from gtbkg.estimators.neighbours.finder import NeighbourFinder
from gtbkg.estimators.neighbours.free_source import Neighbour, associated_neighbour
from gtbkg.model.sources import source_name
from gtbkg.selection.known_sources import band_fluxes
from gtbkg.sky.frames import separation
from gtbkg.sources.association import Association
from gtbkg.sources.track import FixedPosition
from gtbkg.stats.measurement import Measurement
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range


@dataclass(frozen=True)
class ListedSource:
    """A source's power law or limit between the METs `span`, with the rest of its field free.

    What was not measured is NaN.

    Attributes
    ----------
    name : str
        Empty for an uncatalogued source.
    position : FixedPosition
    usual_flux : float
        In cm⁻² s⁻¹; NaN for an uncatalogued source.
    ts, flux, index, flux_ul : float or Measurement
        Those of its total flux, in cm⁻² s⁻¹.
    gain : float
        The TS of its change from what the background held, which for a new source is its whole TS.
    """

    name: str
    position: FixedPosition
    span: Range
    usual_flux: float
    ts: float = nan
    flux: Measurement = Measurement()
    index: Measurement = Measurement()
    flux_ul: float = nan
    gain: float = 0.0

    @property
    def is_detection(self) -> bool:
        return bool(np.isfinite(self.flux.value))

    def with_fit(self, fit: FitResult) -> ListedSource:
        """Return it with the values of a fit of its total flux."""
        return replace(self, ts=fit.ts, flux=fit.flux, index=fit.pl_index, flux_ul=fit.flux_ul)

    @classmethod
    def from_plain(cls, stored: dict) -> ListedSource:
        """Return the source whose `dataclasses.asdict` was stored as JSON."""
        objects: dict = {
            "position": FixedPosition(**stored["position"]),
            "span": Range(*stored["span"]),
            "flux": Measurement(*stored["flux"]),
            "index": Measurement(*stored["index"]),
        }
        return cls(**stored | objects)


def catalogued_source(dataset: Dataset, neighbour: Neighbour, span: Range) -> ListedSource:
    """Return a source of the model with its name and its usual flux before any adjustment, and no fit."""
    number = neighbour.number
    assert number is not None
    factors = dataset.adjustment.source_factors if dataset.adjustment else {}
    usual = band_fluxes(dataset.selection)[number] / factors.get(number, 1)
    position = FixedPosition.towards(neighbour.position(span))
    return ListedSource(source_name(dataset.selection.model, number), position, span, float(usual))


def listed_sources(
    dataset: Dataset, fields: Iterable[FieldFit], criteria: Criteria
) -> list[ListedSource]:
    """Return each neighbour in these fits once, in the interval where it matters most, the greatest first."""
    found = [(f.gain_of(one), f, one) for f in fields for one in f.neighbours]
    kept: list[tuple[FieldFit, Member]] = []
    for _, field, member in sorted(found, key=lambda row: -row[0]):
        if not any(_is_same(member, other, field.span) for _, other in kept):
            kept.append((field, member))
    return [measured_source(dataset, field, member, criteria) for field, member in kept]


def measured_source(
    dataset: Dataset, field: FieldFit, member: Member, criteria: Criteria
) -> ListedSource:
    """Return the fit of one member of a field."""
    rest, source = field.emptied(member), member.source
    likelihood = source.likelihood(field.span, field.rows, rest.base, rest.background)
    fit = fit_power_law(likelihood, source.power_law, replace(criteria, fixed_index=None))
    if (number := member.neighbour.number) is None:
        position = FixedPosition.towards(member.neighbour.position(field.span))
        listed = ListedSource("", position, field.span, nan)
    else:
        listed = catalogued_source(dataset, member.neighbour, field.span)
        if not source.usual:
            # The quiet Sun stayed in the background.
            held = band_fluxes(dataset.selection)[number]
            flux = fit.flux._replace(value=fit.flux.value + held)
            fit = replace(fit, flux=flux, flux_ul=fit.flux_ul + held)
    return replace(listed.with_fit(fit), gain=field.gain_of(member))


def total_of(
    finder: NeighbourFinder, field: FieldFit, neighbour: Neighbour, criteria: Criteria
) -> ListedSource:
    """Return the fit of a catalogued source that the `field` holds at its usual flux."""
    field = field.plus(finder.source(neighbour, field.span))
    return replace(measured_source(finder.dataset, field, field.members[-1], criteria), gain=0.0)


def with_associated(
    listed: list[ListedSource],
    finder: NeighbourFinder,
    field: FieldFit,
    position: Array,
    known: Association | None,
    criteria: Criteria,
) -> list[ListedSource]:
    """Return the list with the `known` source at the target's unit vector, fitted in the target's place.

    A named target stays in the fit beside it.
    """
    if not known or known.name in [one.name for one in listed]:
        return listed
    selection = finder.dataset.selection
    neighbour = associated_neighbour(selection, known, position)
    if not (neighbour and neighbour.is_fitted_over(field.span)):
        return listed
    others = field if selection.source else field.without(field.target)
    return [*listed, total_of(finder, others, neighbour, criteria)]


def _is_same(first: Member, second: Member, span: Range) -> bool:
    """An uncatalogued source may have been moved between one interval's fit and another's."""
    if first.neighbour.number is not None or second.neighbour.number is not None:
        return first.neighbour == second.neighbour
    return bool(separation(first.neighbour.position(span), second.neighbour.position(span)) < 1)
