"""A search of a dataset: find the peaks, and give each the full fit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.dataset.tabulation import search_events
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.intervals import SourceFitter
from gtbkg.search.bright_sources import without_crowding
from gtbkg.search.candidate import Candidate
from gtbkg.search.merging import are_one_transient
from gtbkg.search.peak import Peak
from gtbkg.search.peak_fit import fit_peak, hidden_peaks, lacks_a_neighbour
from gtbkg.search.peaks import PeakFinder
from gtbkg.search.prior import Prior
from gtbkg.search.repeats import are_separate_bursts, separate_bursts
from gtbkg.search.windows import Windows
from gtbkg.sources.track import FixedPosition
from gtbkg.stats.trials import post_trial_sigma
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import DAY
from gtbkg.utils.ranges import Range

# Besides the best new candidate, those above so many sigmas are listed.
_LISTED = 2.0
_MOST_ROUNDS = 12


def search(
    dataset: Dataset,
    position_prior: Prior | FixedPosition,
    time_prior: Windows,
    rad: float,
    criteria: Criteria,
    only_best: bool = False,
) -> list[Candidate]:
    """Return the best new candidate and any others that stand out, the most significant first.

    Parameters
    ----------
    dataset : Dataset
        It should reach `rad` beyond the positions that are searched.
    position_prior : Prior or FixedPosition
        Where the source may be.
    time_prior : Windows
        When it may shine.
    rad : float
        The radius of the ROI around each position, in degrees.
    criteria : Criteria
        Only a detection is located.
    only_best : bool
        Whether to return only the best candidate, whatever it is.
    """
    events = search_events(dataset, rad, criteria.ulindex)
    place = (
        position_prior.direction if isinstance(position_prior, FixedPosition) else position_prior
    )
    finder = PeakFinder(events, time_prior, place)
    seen = {}
    if isinstance(position_prior, FixedPosition):
        # A bright neighbour stands out in the whole time, where a moment of it would pass for the target.
        whole = SourceFitter(dataset, position_prior).fit(dataset.span, replace(criteria, tsmin=0))
        seen = whole.field.gains
    fit = partial(fit_peak, dataset, prior=position_prior, rad=rad, criteria=criteria, seen=seen)
    found: list[Candidate] = []
    for _ in range(_MOST_ROUNDS):
        if not (peak := finder.best()):
            break
        if post_trial_sigma(peak.ts, peak.trials) >= min(_LISTED, criteria.sigmin):
            for part in [peak] if only_best else _each_burst(finder, peak):
                one = fit(part, others=found)
                if only_best or not any(_repeats(one, other) for other in found):
                    found.append(one)
                for position in _sources_of(one):
                    finder = finder.without(replace(part, position=position))
            if only_best and not one.is_outshone:
                break
        elif any(not (one.is_known or one.is_ghost) for one in found):
            break
        elif not only_best and any(peak.is_at(one.track.direction, one.peak) for one in found):
            finder = finder.without(peak)
        else:
            # The best new candidate is listed, however faint.
            found.append(replace(fit(peak, others=found), is_outshone=False))
            break
    if only_best:
        found = sorted(found, key=lambda one: (-one.significance, one.far))[:1]
    else:
        found = [one for one in found if not one.is_ghost]
        for peak in hidden_peaks(found):
            if not isinstance(place, np.ndarray) and place.density(peak.position[None])[0]:
                found.append(fit(peak, others=found))
        found = [
            fit(one.peak, others=found[:n] + found[n + 1 :])
            if one.peak and lacks_a_neighbour(one, found[n:], rad)
            else one
            for n, one in enumerate(found)
        ]
    days = (time_prior.stop - time_prior.start) / DAY
    found = [replace(one, far=one.far / days) for one in found]
    return sorted(found, key=lambda one: (-one.significance, one.far))


def _sources_of(one: Candidate) -> list[Array]:
    """The unit vectors of the sources that made a candidate's peak."""
    others = [other.position(one.span) for other in one.neighbours if one.is_outshone]
    return others if one.is_ghost else [*others, one.track.direction]


def _each_burst(finder: PeakFinder, peak: Peak) -> list[Peak]:
    """The peak, or one for each burst of a source that has several."""
    parts = []
    for start, stop in separate_bursts(finder.field, peak, finder.windows):
        margin = 3 * (stop - start)
        own = finder.field[Range(start - margin, stop + margin).holds(finder.field.time)]
        parts.append(
            finder.over(without_crowding(own)).peak_above(peak.position, peak.width, start, stop)
        )
    return [finder.with_trials(one) for one in parts if one] or [peak]


def _repeats(one: Candidate, earlier: Candidate) -> bool:
    """Whether a candidate is what is left of an earlier one's source."""
    if earlier.is_ghost or (
        earlier.is_detected and are_separate_bursts(one.span, earlier.span) and one.is_detected
    ):
        return False
    return bool(
        one.peak and one.peak.is_at(earlier.track.direction, earlier.peak)
    ) or are_one_transient(one, earlier)
