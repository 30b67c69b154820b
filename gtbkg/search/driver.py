"""A search of a dataset: find the peaks, and give each the full fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.dataset.tabulation import search_events
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.intervals import SourceFitter, locate_source
from gtbkg.search.candidate import Candidate
from gtbkg.search.peak import Peak
from gtbkg.search.peaks import PeakFinder
from gtbkg.search.prior import ErrorCircle, Prior
from gtbkg.search.windows import Windows
from gtbkg.sky.circle import Circle
from gtbkg.sources.association import association
from gtbkg.sources.track import FixedPosition
from gtbkg.stats.trials import false_alarms, post_trial_sigma
from gtbkg.utils.dates import DAY

# Besides the best new candidate, those above so many sigmas are listed.
_LISTED = 2.0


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
        Whether to stop at the first candidate, whatever it is.
    """
    events = search_events(dataset, rad, criteria.ulindex)
    place = (
        position_prior.direction if isinstance(position_prior, FixedPosition) else position_prior
    )
    days = (time_prior.stop - time_prior.start) / DAY
    found: list[Candidate] = []
    for peak in PeakFinder(events, time_prior, place).peaks():
        is_faint = post_trial_sigma(peak.ts, peak.trials) < min(_LISTED, criteria.sigmin)
        if is_faint and any(not one.is_known for one in found):
            break
        one = fit_peak(dataset, peak, position_prior, rad, criteria)
        found.append(replace(one, far=one.far / days))
        if only_best:
            break
    return sorted(found, key=lambda one: (-one.significance, one.far))


def fit_peak(
    dataset: Dataset,
    peak: Peak,
    prior: Prior | FixedPosition | None,
    rad: float,
    criteria: Criteria,
) -> Candidate:
    """Return a peak's fit in an ROI of `rad` degrees. A detection is located, unless the `prior` is fixed.

    Its `far` is the mean number of false alarms in the whole search.
    """
    any_excess = replace(criteria, tsmin=0)
    if isinstance(prior, FixedPosition):
        fitter = SourceFitter(dataset, prior)
    else:
        fitter = SourceFitter.around(dataset, peak.position, peak.span, rad)
    found = fitter.fit(peak.span, any_excess)
    # The search counts the trials, so the TS is that at the photon index that it chose.
    ts = found.likelihood.fitted_flux(dataset.power_law.with_index(peak.index))[0]
    significance = post_trial_sigma(ts, peak.trials)
    is_detected = criteria.detects(found.fit.ts, significance)
    location = None
    if is_detected and not isinstance(prior, FixedPosition):
        location = locate_source(fitter, found, rad, criteria, _bounds(peak, prior, rad))
        fitter = SourceFitter.around(dataset, location.position, peak.span, rad)
        found = fitter.fit(peak.span, any_excess)

    fit = found.fit
    position = fitter.response.position
    place = prior if isinstance(prior, FixedPosition) else FixedPosition.towards(position)
    points = fitter.dataset.photons.points[found.rows]
    weights = fit.spectrum.weights if fit.spectrum else dataset.power_law.with_index(peak.index)
    probability = found.likelihood.probabilities(weights)
    is_good = dataset.observation.spacecraft.good_quality.contains(points.time)
    radius = location.r90 if location else 0.0
    return Candidate(
        ra=place.ra,
        dec=place.dec,
        span=fitter.response.history.in_view.seen_part(peak.span),
        active=peak.active or peak.span,
        r68=location.r68 if location else np.nan,
        r90=location.r90 if location else np.nan,
        ts=float(fit.ts),
        nphot=float(probability.sum()),
        flux=fit.flux,
        index=fit.index,
        significance=significance,
        far=false_alarms(ts, peak.trials),
        is_detected=bool(is_detected),
        association=association(
            fitter.dataset.selection, position, radius, np.nan_to_num(fit.flux.value)
        ),
        in_bad_time=bool(probability @ is_good < probability.sum() / 2),
        photons=np.column_stack([points.time, points.energy, probability]),
        peak=peak,
        location=location,
    )


def _bounds(peak: Peak, prior: Prior | None, rad: float) -> Circle:
    """Where a peak's source may be placed. One just outside an error circle is placed where it is."""
    if isinstance(prior, ErrorCircle):
        return replace(prior.circle, radius=prior.circle.radius + rad / 4)
    return Circle.around(peak.position, rad / 2)
