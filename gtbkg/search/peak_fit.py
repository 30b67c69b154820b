"""The full fit of a search's peak, beside the other candidates and any neighbours."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.estimators.criteria import LIKELY, Criteria
from gtbkg.estimators.edge_of_view import edge_error
from gtbkg.estimators.flux import FitResult, Flag
from gtbkg.estimators.intervals import SourceFitter, locate_source
from gtbkg.estimators.neighbours.free_source import Neighbour
from gtbkg.estimators.neighbours.listing import listed_sources, with_associated
from gtbkg.search.candidate import Candidate
from gtbkg.search.peak import Peak
from gtbkg.search.prior import ErrorCircle, Prior
from gtbkg.search.repeats import are_separate_bursts
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import separation
from gtbkg.sources.association import association
from gtbkg.sources.track import FixedPosition
from gtbkg.stats.trials import false_alarms, post_trial_sigma

# No search in time alone, and none in position too, has more independent trials than these.
_MOST_TRIALS = 1e5, 1e10
# A peak may be this far (degrees) from its source, however narrow it is.
_SAME_PLACE = 1.0
# A neighbour is a candidate too from this TS.
_HIDDEN_TS = 30.0


def fit_peak(
    dataset: Dataset,
    peak: Peak,
    prior: Prior | FixedPosition | None,
    rad: float,
    criteria: Criteria,
    others: Sequence[Candidate] = (),
    seen: Mapping[Neighbour, float] | None = None,
) -> Candidate:
    """Return a peak's fit in an ROI of `rad` degrees. A detection is located, unless the `prior` is fixed.

    The `others` and their neighbours, or else the sources `seen` before, are fitted with it wherever
    they add to its events. Its `far` is the mean number of false alarms in the whole search. With no
    `prior`, as in a blind search, which keeps no dataset, the `sources` in its fit are measured too.
    """
    any_excess = replace(criteria, tsmin=0)
    known = seen or _known_beside(peak, others)
    if isinstance(prior, FixedPosition):
        fitter = SourceFitter(dataset, prior, known=known)
    else:
        fitter = SourceFitter.around(dataset, peak.position, peak.span, rad, known)
    found = fitter.fit(peak.span, any_excess)
    # The search counts the trials, so the TS is that at the photon index that it chose.
    ts = found.likelihood.fitted_flux(dataset.power_law.with_index(peak.index))[0]
    trials = peak.trials
    if found.field.neighbours:
        # Neighbours make the peak higher and narrower than the source's own, which overcounts its trials.
        trials = min(trials, _MOST_TRIALS[not isinstance(prior, FixedPosition)])
    significance = post_trial_sigma(ts, trials)
    is_detected = criteria.detects(found.fit.ts, significance)
    location = None
    if is_detected and not isinstance(prior, FixedPosition):
        location = locate_source(fitter, found, rad, criteria, _bounds(peak, prior, rad))
        fitter = SourceFitter.around(
            dataset, location.position, peak.span, rad, fitter.finder.known
        )
        found = fitter.fit(peak.span, any_excess)

    fit = found.fit
    position = fitter.response.position
    place = prior if isinstance(prior, FixedPosition) else FixedPosition.towards(position)
    points = fitter.dataset.photons.points[found.rows]
    weights = fit.spectrum.weights if fit.spectrum else dataset.power_law.with_index(peak.index)
    probability = found.likelihood.probabilities(weights)
    if location and location.is_beyond_irfs:
        fit = FitResult(fit.ts, Flag.NO_EXPOSURE)
    elif error := edge_error(fitter.response, found.rows, probability):
        fit = fit.with_exposure_error(error)
    is_good = dataset.observation.spacecraft.good_quality.contains(points.time)
    radius = location.r90 if location else 0.0
    source = association(fitter.dataset.selection, position, radius, np.nan_to_num(fit.flux.value))
    listed = []
    if prior is None:
        listed = listed_sources(fitter.dataset, [found.field], Criteria())
        listed = with_associated(listed, fitter.finder, found.field, position, source, Criteria())
    return Candidate(
        ra=place.ra,
        dec=place.dec,
        span=fitter.response.history.in_view.seen_part(peak.span),
        active=peak.active or peak.span,
        r68=location.r68 if location else np.nan,
        r90=location.r90 if location else np.nan,
        ts=float(fit.ts),
        nphot=float(probability.sum()),
        nphot90=int(np.sum(probability > LIKELY)),
        flux=fit.flux,
        index=fit.index,
        significance=significance,
        far=false_alarms(ts, trials),
        is_detected=bool(is_detected),
        association=source,
        sources=listed,
        in_bad_time=bool(probability @ is_good < probability.sum() / 2),
        photons=np.column_stack([points.time, points.energy, probability]),
        peak=peak,
        location=location,
        is_outshone=found.field.is_outshone,
        neighbours=found.field.gains,
    )


def hidden_peaks(found: list[Candidate]) -> Iterator[Peak]:
    """Yield a peak for each new source that only a candidate's fit has found, in that one's window.

    A source takes the events near it out of the search, and so hides a fainter one beside it. The
    caller may add to `found` meanwhile.
    """
    for host in list(found):
        for neighbour, ts in host.neighbours.items():
            position = neighbour.position(host.span)
            places = [one.track.direction for one in found if one.active.gap_to(host.span) < 0]
            is_listed = (
                separation(position, np.reshape(places, (-1, 3))).min(initial=180) < _SAME_PLACE
            )
            if host.peak and neighbour.number is None and ts > _HIDDEN_TS and not is_listed:
                cost = min(host.peak.ts / 2 - host.peak.log_factor, np.log(_MOST_TRIALS[1]))
                yield replace(
                    host.peak,
                    position=position,
                    width=0.1,
                    ts=ts,
                    log_factor=ts / 2 - cost,
                    counts=0.0,
                    ordinary=0.0,
                    active=None,
                )


def lacks_a_neighbour(one: Candidate, later: list[Candidate], rad: float) -> bool:
    """Return whether a candidate was fitted without a `later` detection that shines beside it."""
    fitted = [other.position(one.span) for other in one.neighbours] + [one.track.direction]
    return any(
        separation(other.track.direction, np.array(fitted)).min() > _SAME_PLACE
        and separation(other.track.direction, one.track.direction) < rad
        for other in later
        if other.is_detected and other.span.gap_to(one.span) < 0
    )


def _known_beside(peak: Peak, others: Sequence[Candidate]) -> dict[Neighbour, float]:
    """The sources of the candidates of about a peak's time and their neighbours, each once, with their TS."""
    others = [one for one in others if not are_separate_bursts(one.span, peak.span)]
    sources = [(Neighbour(one.track), one.ts) for one in others if one.is_detected]
    known: dict[Neighbour, float] = {}
    for source, ts in sources + [pair for one in others for pair in one.neighbours.items()]:
        position = source.position(peak.span)
        is_new = all(separation(position, one.position(peak.span)) > _SAME_PLACE for one in known)
        if is_new and separation(position, peak.position) > max(3 * peak.width, _SAME_PLACE):
            known[source] = ts
    return known


def _bounds(peak: Peak, prior: Prior | None, rad: float) -> Circle:
    """Where a peak's source may be placed. One just outside an error circle is placed where it is."""
    if isinstance(prior, ErrorCircle):
        return replace(prior.circle, radius=prior.circle.radius + rad / 4)
    return Circle.around(peak.position, rad / 2)
