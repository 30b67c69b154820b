"""A burst's whole analysis: adjust the background, find the position, and fit intervals and blocks."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gtbkg.background.adjust.mismatch import check_off_source
from gtbkg.burst.burst_search import CircleSearch, fit_windows, search_radius, search_time
from gtbkg.burst.caveats import warn_of_caveats, warn_of_flaring_sources
from gtbkg.burst.modelling import with_extras, with_same_spectra, with_spectra
from gtbkg.burst.request import Request
from gtbkg.burst.result import Analysis
from gtbkg.burst.sky_view import sun_centroid
from gtbkg.burst.visibility import Visibility
from gtbkg.dataset.dataset import Dataset
from gtbkg.errors import ParameterError, held_warnings, pass_on
from gtbkg.estimators.adaptive_bins import merged_bins
from gtbkg.estimators.block_fits import fit_blocks
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.edge_of_view import edge_error
from gtbkg.estimators.flux import FitResult, Flag
from gtbkg.estimators.intervals import FOUND_TARGET, IntervalFit, SourceFitter
from gtbkg.estimators.neighbours.evidence import TargetPrior
from gtbkg.estimators.neighbours.listing import (
    ListedSource,
    listed_sources,
    with_associated,
)
from gtbkg.estimators.position import flux_error_from_position
from gtbkg.estimators.variability import Variability, variability
from gtbkg.lat.bins import Bins
from gtbkg.response.source_irfs import caldb_if_any, model_irfs
from gtbkg.search.candidate import Candidate
from gtbkg.search.prior import ErrorCircle
from gtbkg.search.windows import Windows
from gtbkg.selection import limits
from gtbkg.selection.known_sources import (
    CONFUSION_RADIUS,
    band_fluxes,
    separations_from,
    targets_near,
)
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import separation
from gtbkg.sources.association import Association, association
from gtbkg.sources.track import FixedPosition
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import otherwise
from gtbkg.utils.progress import progress
from gtbkg.utils.ranges import Range

# The shortest time window that is tried (s).
_SHORTEST = 0.1
# A mislocated source is sought as if the position had this error (degrees).
_MISLOCATED = 0.4
# A named source's photons may centre this far (degrees) from it, as a solar flare's do.
_NAMED_LEEWAY = 0.3
# Papers quote the flux or the limit in the first so many seconds after a trigger.
_STANDARD_WINDOWS = np.array([10.0, 100.0, 1000.0, 10_000.0])


def analyze(selection: Selection, request: Request) -> Analysis:
    """Return the analysis of a `selection` with one channel.

    A source whose photons centre a little away from a given position is fitted where it is.
    """
    with held_warnings() as caught:
        analysis = _fitted(selection, request)
    is_fixed = not (request.roi.locerr or selection.source)
    if is_fixed and (centre := analysis.photons_centre) is not None:
        with held_warnings() as its_warnings:
            moved = _fitted(
                selection, replace(request, roi=replace(request.roi, locerr=_MISLOCATED))
            )
        if _is_at(moved, centre, analysis.position):
            analysis = replace(moved, is_mislocated=True)
            caught = its_warnings
    pass_on(caught)
    if not request.is_brief:
        analysis = replace(
            analysis,
            sources=_sources(analysis, selection),
            limits=_standard_windows(analysis, request),
            centroid=sun_centroid(analysis),
        )
    warn_of_caveats(analysis, request.modelling.spectrum)
    return with_extras(analysis, request.modelling)


def _is_at(moved: Analysis, centre: Array, given: FixedPosition) -> bool:
    """Whether a search found the source at the photons' `centre`, and clearly off the given position."""
    if not (location := moved.location):
        return False
    away = separation(location.position, np.array([centre, given.direction]))
    return bool(away[0] < away[1] and away[1] > location.r90)


def _fitted(selection: Selection, request: Request) -> Analysis:
    asked = request.roi
    criteria = request.criteria
    shows_progress = request.shows_progress
    limits.check_size(
        len(selection.observation.intervals),
        limits.FITTED_INTERVALS,
        "intervals",
        "dtime or tbinfile",
    )
    rad = otherwise(asked.rad, 180.0)
    prior = ErrorCircle(Circle(*selection.rois.centre, search_radius(asked.locerr)), asked.locerr)
    _check_position(selection, prior.circle)
    irfs = caldb_if_any(selection, "The fit") or model_irfs(selection.model)
    targets = targets_near(selection, prior.circle.centre, prior.circle.radius)
    adjusted = partial(
        Dataset.adjusted,
        selection,
        irfs,
        request.adjusting,
        request.offfile,
        margin=prior.circle.radius,
    )
    dataset = adjusted(targets)
    windows = Windows(
        *dataset.span, dataset.trigtime, _SHORTEST if request.tries_windows else np.inf
    )
    circle = None
    candidate = None
    if asked.locerr and len(dataset.observation.gti):
        circle = CircleSearch.of(dataset, prior, windows, rad, criteria)
        if len(found := _fitted_sources_at(dataset, circle.candidate)):
            dataset = adjusted(np.append(targets, found))
            circle = CircleSearch.of(dataset, prior, windows, rad, criteria)
        circle.warn_if_at_the_edge()
        separations = separations_from(selection, prior.circle.centre)
        warn_of_flaring_sources(dataset.adjustment, separations, prior.circle.radius)
        candidate = circle.candidate
        dataset = dataset.recentred(candidate.track, rad)
    elif not windows.is_single and len(dataset.observation.gti):
        candidate = search_time(dataset, windows, rad, criteria)

    prediction = dataset.checked_prediction()
    if dataset.adjustment is None:
        # The other times' events hold the named source's too.
        check_off_source(replace(prediction.selection, model=selection.model))
    known = candidate.neighbours if candidate else {}
    fitter = SourceFitter(dataset, dataset.track, _target_prior(selection, circle), known)
    whole, best, threshold = _whole_and_best(fitter, candidate, bool(circle), windows, criteria)
    intervals = as_given = [whole]
    if len(dataset.observation.intervals) > 1:
        intervals = as_given = fitter.fit_all(prediction, threshold, shows_progress)
        if request.modelling.binning.tbinalg == "ADAPTIVE":
            prediction = dataset.predicted(merged_bins(intervals, dataset.power_law, threshold))
            intervals = fitter.fit_all(prediction, threshold, shows_progress)
    analysis = Analysis(
        fitter=fitter,
        criteria=criteria,
        prediction=prediction,
        whole=whole,
        best=best,
        intervals=intervals,
        blocks=fit_blocks(fitter, whole, best, threshold),
        probability=np.zeros(len(dataset.photons)),
        visibility=Visibility.of(
            dataset.selection, irfs, fitter.track, fitter.response.history.in_view
        ),
        given=FixedPosition(*selection.rois.centre),
        threshold=threshold,
        candidate=candidate,
        circle=circle,
    )
    analysis = analysis.with_fits(partial(with_spectra, request.modelling.spectrum, shows_progress))
    _fill_probabilities(analysis)
    analysis = analysis.with_fits(partial(_for_the_position, analysis, shows_progress))
    if candidate and not (windows.is_single or request.is_brief):
        tried = candidate.peak.windows if candidate.peak else windows.from_trigger()
        index = best.fit.index.value if best.fit.is_detection else criteria.ulindex
        analysis = replace(analysis, windows=fit_windows(fitter, tried, index))
    return replace(
        analysis, association=_association(analysis), variability=_variability(analysis, as_given)
    )


def _target_prior(selection: Selection, circle: CircleSearch | None) -> TargetPrior:
    """What is known of the source, from the `selection` whose model still holds a named one."""
    if selection.source:
        usual = band_fluxes(selection)[selection.source.numbers_in(selection.model)].sum()
        return TargetPrior(_NAMED_LEEWAY, float(usual))
    if circle and (location := circle.candidate.location):
        return TargetPrior(max(_NAMED_LEEWAY, 2 * location.r90), is_found=True)
    return FOUND_TARGET if circle else TargetPrior()


def _whole_and_best(
    fitter: SourceFitter,
    candidate: Candidate | None,
    searched_circle: bool,
    windows: Windows,
    criteria: Criteria,
) -> tuple[IntervalFit, IntervalFit, Criteria]:
    """The fits of the whole time and of the best window, and the criteria for fits of intervals."""
    span = fitter.dataset.span
    if candidate is None:
        whole = fitter.fit(span, criteria)
        return whole, whole, criteria
    any_excess = replace(criteria, tsmin=0)
    if windows.is_single:
        # The search's verdict stands, though moving to the fitted position changes TS a little.
        whole = best = fitter.fit(span, any_excess if candidate.is_detected else criteria)
    else:
        window = candidate.peak.span if candidate.peak else windows.from_trigger()[:1].span
        whole = fitter.fit(span, criteria)
        best = fitter.fit(fitter.response.history.in_view.seen_part(window), any_excess)
    if candidate.is_detected or not searched_circle:
        return whole, best, criteria
    threshold = criteria.after_failed_search(max(whole.fit.ts, best.fit.ts), candidate.significance)
    if whole.fit.is_detection:
        whole = fitter.fit(span, threshold)
    return whole, whole if windows.is_single else best, threshold


def _check_position(selection: Selection, searched: Circle) -> None:
    events = selection.observation.events
    assert events is not None
    for circle in events.cuts.circles:
        if separation(circle.centre, searched.centre) > circle.radius + searched.radius:
            raise ParameterError(
                f"ra and dec lie outside the ROI of {events.name}, {circle}. Check the position and "
                "the file."
            )


def _fitted_sources_at(dataset: Dataset, candidate: Candidate) -> Array:
    """The sources whose flux the adjustment changed, and where the search has found its burst."""
    if not (dataset.adjustment and candidate.is_detected):
        return np.zeros(0, int)
    scaled = dataset.adjustment.scaled_sources
    separations = separations_from(dataset.selection, candidate.track.direction)[scaled]
    return scaled[separations < max(CONFUSION_RADIUS, 1.5 * candidate.r90)]


def _fill_probabilities(analysis: Analysis) -> None:
    """Set each photon's probability, with the spectrum of its block, or else of the best window."""
    criteria = analysis.threshold
    for block in analysis.blocks:
        weights = analysis.dataset.power_law.with_index(criteria.ulindex)
        for fit in analysis.best.fit, block.fit:
            if fit.spectrum and fit.ts >= criteria.tsmin and fit.flag == Flag.GOOD:
                weights = fit.spectrum.weights
        analysis.probability[block.rows] = block.likelihood.probabilities(weights)


def _for_the_position(
    analysis: Analysis, shows_progress: bool, fits: list[IntervalFit]
) -> list[IntervalFit]:
    """The fits, allowing for what is not known of the source's position or of the exposure there.

    After a search that found nothing, each limit is for a source anywhere in the circle.
    """
    location = analysis.location
    response = analysis.fitter.response
    if location and location.is_beyond_irfs:
        return [replace(one, fit=FitResult(one.fit.ts, Flag.NO_EXPOSURE)) for one in fits]
    errors = np.array(
        [edge_error(response, one.rows, analysis.probability[one.rows]) for one in fits]
    )
    if location:
        index = analysis.best.fit.index_or(analysis.criteria.ulindex)
        weights = analysis.dataset.power_law.with_index(index)
        rows = [one.rows for one in fits]
        errors = np.hypot(
            errors,
            flux_error_from_position(response, location, weights, analysis.probability, rows),
        )
    elif circle := analysis.circle:
        counted = progress(fits, "Setting limits", shows_progress, "interval")
        fits = [circle.with_limit(one, analysis.criteria.cl) for one in counted]
    return [
        replace(one, fit=one.fit.with_exposure_error(error)) if error else one
        for one, error in zip(fits, errors, strict=True)
    ]


def _standard_windows(analysis: Analysis, request: Request) -> list[IntervalFit]:
    """The fits from the trigger to the end of each standard window, as far as that time was analysed."""
    dataset = analysis.dataset
    if not (analysis.selection.has_trigger and len(dataset.observation.gti)):
        return []
    start = max(dataset.trigtime, dataset.span.low)
    stops = np.unique(np.minimum(dataset.trigtime + _STANDARD_WINDOWS, dataset.span.high))
    spans = [Range(start, float(stop)) for stop in stops if stop > start]
    done = {analysis.whole.span: analysis.whole}
    if new := [span for span in spans if span not in done]:
        fits = analysis.fitter.fit_all(
            dataset.predicted(Bins(*np.transpose(new))), analysis.threshold
        )
        fits = with_same_spectra(request.modelling.spectrum, analysis, fits)
        done |= zip(new, _for_the_position(analysis, False, fits), strict=True)
    return [done[span] for span in spans]


def _association(analysis: Analysis) -> Association | None:
    fit = analysis.headline.fit
    flux = np.nan_to_num(np.fmax(fit.flux.value, fit.flux_ul))
    radius = analysis.location.r90 if analysis.location else 0.0
    return association(analysis.selection, analysis.fitter.response.position, radius, flux)


def _sources(analysis: Analysis, selection: Selection) -> list[ListedSource]:
    """The neighbours that were fitted at any time, and then the known source at the position."""
    dataset, criteria, quoted = analysis.dataset, analysis.criteria, analysis.headline
    found = listed_sources(dataset, [one.field for one in analysis.fits], criteria)
    if source := selection.source:
        named = ListedSource(
            source.name, analysis.position, quoted.span, analysis.fitter.prior.usual_flux
        )
        found.append(named.with_fit(quoted.fit))
    if not quoted.fit.is_measured:
        return found
    position = analysis.position.direction
    return with_associated(
        found, analysis.fitter.finder, quoted.field, position, analysis.association, criteria
    )


def _variability(analysis: Analysis, intervals: list[IntervalFit]) -> Variability | None:
    """A light curve's variability in the intervals as given, with the whole time's spectrum."""
    if not analysis.selection.is_monitoring:
        return None
    spectrum = analysis.whole.fit.spectrum
    usual = analysis.dataset.power_law.with_index(analysis.criteria.ulindex)
    return variability(intervals, spectrum.weights if spectrum else usual)
