"""A light curve's bins: logarithmic ones, and merging bins until each is a detection or a useful limit."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gtbkg.errors import ParameterError
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult, fit_power_law
from gtbkg.lat.bins import Bins, TimeBins
from gtbkg.response.exact import FitResults
from gtbkg.selection.times import TimeSelection
from gtbkg.sources.power_law import PowerLaws
from gtbkg.stats.likelihood import BackgroundCounts, SourceLikelihood
from gtbkg.utils.checks import Checked, given, one_of, within

# From the trigger itself, the first bin is this long (s), or this fraction of the whole if that is less.
_FIRST_BIN, _FIRST_FRACTION = 1.0, 0.01
# Bins with less TS than this together hold no sign of the source.
_QUIET_TS = 4.0


@dataclass(frozen=True)
class TimeBinning(Checked):
    """How the intervals are made. AUTO leaves that to `dtime` and `tbinfile`."""

    tbinalg: str = one_of("AUTO", "LOG", "ADAPTIVE")
    ntbins: int = within(1, 10_000, default=20)

    def applied_to(self, times: TimeSelection) -> TimeSelection:
        """Return the times with logarithmic bins, if these are wanted. They must have a start and a stop."""
        own = given(dtime=times.dtime, tbinfile=times.tbinfile)
        if self.tbinalg == "LOG" and own:
            raise ParameterError(
                f"tbinalg=LOG and {own[0]} each define the time bins. Give only one."
            )
        if self.tbinalg == "AUTO" or own:
            return times
        start, stop = np.array(times.span(0, 0)) - (times.trigtime or 0)
        if stop <= max(start, 0):
            raise ParameterError(
                f"tbinalg={self.tbinalg} needs time after the trigger, and tstart and tstop give "
                f"{start:g} to {stop:g} s. Give a later tstop, or use dtime."
            )
        if start > 0:
            edges = np.geomspace(start, stop, self.ntbins + 1)
        else:
            # The time before the trigger has no logarithm, and is one bin.
            linear = np.unique([start, 0])[: self.ntbins]
            first = min(_FIRST_BIN, _FIRST_FRACTION * stop)
            edges = np.append(
                linear, np.geomspace(stop, first, self.ntbins + 1 - len(linear))[::-1]
            )
        return replace(times, tbinfile=TimeBins(edges[:-1], edges[1:], has_unit=True))


def merged_bins(found: FitResults, grid: PowerLaws, criteria: Criteria) -> Bins:
    """Return the intervals of `found`, merged until each is a detection or a useful upper limit.

    From the start, intervals are joined until they reach `tsmin`. Quiet ones at the head of such a
    group stay apart if their limit lies below the flux that follows. After the last detection, a limit
    is closed once it is below that detection's flux, and then with each tenfold of exposure.
    """
    intervals, count = found.intervals, len(found.intervals)
    if np.any(intervals.low[1:] < intervals.high[:-1] - 1e-6):
        raise ParameterError(
            "tbinalg=ADAPTIVE needs bins in order of time that do not overlap. Sort tbinfile."
        )

    @cache
    def fit(first: int, stop: int) -> FitResult:
        if stop == first + 1:
            return found.fits[first]
        return fit_power_law(_joined(found.likelihoods[first:stop]), grid, criteria)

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
            and not fit(first, best).flux_ul > fit(best, stop).flux
        ):
            edges.append(best)
        last_flux = fit(edges[-1], stop).flux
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
    return Bins(intervals.low[ends[:-1]], intervals.high[ends[1:] - 1])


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
    ratios = np.concatenate([part.signal_to_background for part in parts])
    return SourceLikelihood(
        ratios, np.sum([part.exposure for part in parts], axis=0), BackgroundCounts(counts, error)
    )
