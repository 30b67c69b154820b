"""The total flux, or the limit on it, of each catalogued source in a searched region."""

from dataclasses import replace

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.neighbours.field_fit import FieldFit
from gtbkg.estimators.neighbours.finder import NeighbourFinder
from gtbkg.estimators.neighbours.free_source import Neighbour
from gtbkg.estimators.neighbours.listing import (
    ListedSource,
    catalogued_source,
    measured_source,
    total_of,
)
from gtbkg.model.event_rates import source_intensities
from gtbkg.model.sources import is_extended
from gtbkg.response.interface import LEAST_EXPOSURE, per_count
from gtbkg.response.tabulated import SearchEvents
from gtbkg.sky.frames import separation
from gtbkg.stats.likelihood import fit_excess
from gtbkg.stats.upper_limits import CountsPosterior
from gtbkg.utils.arrays import Array, ratio

# So many sources all get the exact fit. Of more, the response table gives most their limit, but not one
# with this share of tsmin, nor one so close (degrees) to a fitted source that it could share its photons.
_FEW, _PROMISING, _CLOSE = 8, 0.5, 4.0


def catalogued_fluxes(
    finder: NeighbourFinder,
    field: FieldFit,
    events: SearchEvents,
    sources: list[Neighbour],
    criteria: Criteria,
) -> list[ListedSource]:
    """Return a row for each of these catalogued sources, with the fitted `field` around it.

    `events` are the field's own, over the predicted background. An extended source has NaN, and so has
    one with no exposure.
    """
    dataset = finder.dataset
    span = dataset.observation.gti.seen_part(field.span)
    members = {one.neighbour: one for one in field.members}
    scores, limits = _screened(dataset, field, events, sources, criteria.cl)
    fitted = np.reshape([one.position(span) for one in members], (-1, 3))
    rows = []
    for source, ts, limit in zip(sources, scores, limits, strict=True):
        is_close = separation(fitted, source.position(span)).min(initial=180) < _CLOSE
        if source.number is not None and is_extended(dataset.selection.model, source.number):
            row = catalogued_source(dataset, source, span)
            row = replace(row, name=f"{row.name} [extended]")
        elif source in members:
            row = measured_source(dataset, field, members[source], criteria)
        elif ts > _PROMISING * criteria.tsmin or (
            np.isfinite(ts) and (is_close or len(sources) <= _FEW)
        ):
            row = total_of(finder, field, source, criteria)
        else:
            row = replace(catalogued_source(dataset, source, span), ts=ts, flux_ul=limit)
        rows.append(replace(row, span=span))
    return rows


def _screened(
    dataset: Dataset, field: FieldFit, events: SearchEvents, sources: list[Neighbour], level: float
) -> tuple[Array, Array]:
    """Each source's TS and limit (cm⁻² s⁻¹), with its usual flux gone and the rest of the field held."""
    ts, limits = np.full((2, len(sources)), np.nan)
    if not (sources and len(dataset.observation.gti)):
        return ts, limits
    model, photons = dataset.selection.model, dataset.photons[field.rows]
    numbers = np.array([one.number for one in sources])
    positions = model.sky.source_directions[numbers].astype(float)
    total = field.total if len(photons) else np.zeros(0)
    events = events.over(total)
    exposures = events.exposure.between(positions, -np.inf, np.inf, slice(None))
    for rows, near in events.neighbourhoods(positions):
        usual = source_intensities(
            model, dataset.observation.spacecraft, photons.points[near], numbers[rows]
        ).T
        rest = np.maximum(1 - usual * photons.sky_share[near] / total[near], 1e-3)
        ratios = (
            per_count(
                events.signal_to_background(positions[rows], near, slice(None)), exposures[:, rows]
            )
            / rest
        )
        counts, gains = fit_excess(ratios)
        ts[rows] = 2 * gains.max(axis=0)
        # The table's last plane has the limits' photon index.
        limits[rows] = _limits(ratios[-1], counts[-1], level)
    is_seen = events.covers(positions) & (exposures[-1] > LEAST_EXPOSURE)
    return np.where(is_seen, ts, np.nan), ratio(limits, exposures[-1] * is_seen, np.nan)


def _limits(ratios: Array, best: Array, level: float) -> Array:
    """The limits in counts, for s / b of one count (source, event) and the `best` counts."""

    def profile(counts: Array) -> Array:
        return np.log1p(counts[:, None] * ratios).sum(axis=1) - counts

    return CountsPosterior.of(profile, best, 24).limit(level)
