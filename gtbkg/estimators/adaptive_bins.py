"""Merging a light curve's bins until each is a detection or a useful limit."""

from functools import cache

import numpy as np

from gtbkg.errors import ParameterError
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult, fit_power_law
from gtbkg.estimators.intervals import IntervalFit, overlap
from gtbkg.lat.bins import Bins
from gtbkg.sources.shapes import PowerLaw
from gtbkg.stats.field_background import with_others_held
from gtbkg.stats.likelihood import BackgroundCounts, SourceLikelihood

# Bins with less TS than this together hold no sign of the source.
_QUIET_TS = 4.0


def merged_bins(found: list[IntervalFit], grid: PowerLaw, criteria: Criteria) -> Bins:
    """Return the intervals of `found`, merged until each is a detection or a useful upper limit.

    From the start, intervals are joined until they reach `tsmin`. Quiet ones at the head of such a
    group stay apart if their limit lies below the flux that follows. After the last detection, a limit
    is closed once it is below that detection's flux, and then with each tenfold of exposure.
    """
    count = len(found)
    if overlap(found):
        raise ParameterError(
            "tbinalg=ADAPTIVE needs bins in order of time that do not overlap. Sort tbinfile."
        )

    held = [
        with_others_held(one.likelihood, grid.with_index(one.fit.index_or(2.0))) for one in found
    ]

    @cache
    def fit(first: int, stop: int) -> FitResult:
        if stop == first + 1:
            return found[first].fit
        return fit_power_law(_joined(held[first:stop]), grid, criteria)

    edges, last_flux = [0], np.inf
    while stop := next(
        (n for n in _stops(edges[-1], count) if fit(edges[-1], n).is_detection), None
    ):
        first = edges[-1]
        best = max(
            reversed([stop - n for n in _stops(0, stop - first)]), key=lambda n: fit(n, stop).ts
        )
        if (
            best > first
            and fit(first, best).ts < _QUIET_TS
            and not fit(first, best).flux_ul > fit(best, stop).flux.value
        ):
            edges.append(best)
        last_flux = fit(edges[-1], stop).flux.value
        edges.append(stop)
    exposure = 0.0
    for stop in _stops(edges[-1], count) if len(edges) > 1 else ():
        limit = fit(edges[-1], stop)
        if (
            stop < count
            and not limit.is_detection
            and limit.flux_ul < last_flux
            and limit.exposure > 10 * exposure
        ):
            edges.append(stop)
            exposure = limit.exposure
    ends = np.unique([*edges, count])
    low, high = np.transpose([one.span for one in found])
    return Bins(low[ends[:-1]], high[ends[1:] - 1])


def _stops(first: int, count: int) -> list[int]:
    """Where a group from `first` may stop: anywhere nearby, and ever more coarsely further on."""
    lengths = np.append(np.arange(1, 20), 20 * 1.1 ** np.arange(70)).astype(int)
    return sorted({*map(int, np.minimum(first + lengths, count))} - {first})


def _joined(parts: list[SourceLikelihood]) -> SourceLikelihood:
    """The background's errors are taken to be fully correlated."""
    counts = sum(part.background.counts for part in parts)
    error = sum(part.background.counts * part.background.error for part in parts) / max(
        counts, 1e-30
    )
    ratios = np.concatenate([(part.signal_to_background.T / part.rescaling).T for part in parts])
    return SourceLikelihood(
        ratios, np.sum([part.exposure for part in parts], axis=0), BackgroundCounts(counts, error)
    )
