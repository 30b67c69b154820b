"""The measured flux of each other source that was fitted, for the table SOURCES."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult, fit_power_law
from gtbkg.estimators.neighbours.field_fit import FieldFit, Member
from gtbkg.model.sources import source_name
from gtbkg.selection.known_sources import band_fluxes
from gtbkg.sky.frames import separation
from gtbkg.sources.track import FixedPosition
from gtbkg.utils.ranges import Range


@dataclass(frozen=True, eq=False)
class ListedSource:
    """A source's power law or limit between the METs `span`, with the rest of its field free.

    Attributes
    ----------
    name : str
        Empty for an uncatalogued source.
    position : FixedPosition
    fit : FitResult
        Of its total flux.
    usual_flux : float
        In cm⁻² s⁻¹; NaN for an uncatalogued source.
    gain : float
        The TS of its change from what the background held, which for a new source is its whole TS.
    """

    name: str
    position: FixedPosition
    span: Range
    fit: FitResult
    usual_flux: float
    gain: float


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
    position = member.neighbour.position(field.span)
    name, usual = "", np.nan
    if (number := member.neighbour.number) is not None:
        held = band_fluxes(dataset.selection)[number]
        factors = dataset.adjustment.source_factors if dataset.adjustment else {}
        name, usual = source_name(dataset.selection.model, number), held / factors.get(number, 1)
        if not source.usual:
            # The quiet Sun stayed in the background.
            flux = fit.flux._replace(value=fit.flux.value + held)
            fit = replace(fit, flux=flux, flux_ul=fit.flux_ul + held)
    gain = field.gain_of(member)
    return ListedSource(name, FixedPosition.towards(position), field.span, fit, float(usual), gain)


def _is_same(first: Member, second: Member, span: Range) -> bool:
    """An uncatalogued source may have been moved between one interval's fit and another's."""
    if first.neighbour.number is not None or second.neighbour.number is not None:
        return first.neighbour == second.neighbour
    return bool(separation(first.neighbour.position(span), second.neighbour.position(span)) < 1)
