"""A burst's whole analysis: adjust the background, find the position, and fit intervals and blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gtbkg.adjust.advice import suggest_adjusting
from gtbkg.adjust.mismatch import check_off_source
from gtbkg.adjust.off_source import Adjusting, tail_radii
from gtbkg.arrays import Array, ratio
from gtbkg.burst.blocks import BlockLikelihood, change_points
from gtbkg.burst.burst_search import (
    SearchResult,
    WindowFits,
    search_circle,
    search_radius,
    search_time,
    warn_if_at_the_edge,
)
from gtbkg.burst.caveats import warn_of_caveats, warn_of_flaring_sources
from gtbkg.burst.centring import Offset, photon_offset
from gtbkg.burst.result import Analysis
from gtbkg.burst.transient import while_in_view
from gtbkg.burst.visibility import Visibility
from gtbkg.checks import otherwise
from gtbkg.errors import ParameterError
from gtbkg.estimate.prediction import Prediction
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle
from gtbkg.lat.events import Events
from gtbkg.lat.frames import separation
from gtbkg.response.source_irfs import caldb_if_any, model_irfs
from gtbkg.response.track import FixedPosition
from gtbkg.search.region import ErrorCircle
from gtbkg.search.windows import Windows
from gtbkg.selection import limits
from gtbkg.selection.rois import RoiSelection
from gtbkg.selection.selection import Selection
from gtbkg.unbinned.association import CONFUSION_RADIUS, association, separations_from, targets_near
from gtbkg.unbinned.criteria import Criteria
from gtbkg.unbinned.dataset import Dataset
from gtbkg.unbinned.location import Location, flux_error_from_position
from gtbkg.unbinned.point_response import FitResults, PointResponse
from gtbkg.unbinned.power_law_fit import photon_index

# The shortest time window that is tried (s).
_SHORTEST = 0.1
# The blocks are first found from the events within this share of the PSF.
_CORE = 0.95
_CLOCK_STEPS = 500


def analyze(
    selection: Selection,
    asked: RoiSelection,
    criteria: Criteria,
    adjusting: Adjusting,
    offfile: Events | None,
    tries_windows: bool,
    shows_progress: bool,
) -> Analysis:
    """Return the analysis of a `selection` with one channel, in the ROI that was `asked` for.

    With `tries_windows` the verdict is that of the best time window, and not of the whole time.
    """
    limits.check_size(
        len(selection.observation.intervals), limits.FITS, "intervals", "dtime or tbinfile"
    )
    rad, reach = otherwise(asked.rad, 180.0), search_radius(asked.locerr)
    position = FixedPosition(*selection.rois.centre)
    circle = Circle(position.ra, position.dec, reach)
    _check_position(selection, circle)
    irfs = caldb_if_any(selection, "The fit") or model_irfs(selection.model)
    targets = targets_near(selection, circle.centre, reach)
    dataset = Dataset.adjusted(selection, irfs, adjusting, offfile, targets, reach)
    span = selection.observation.intervals.span
    windows = Windows(*span, dataset.trigtime, _SHORTEST if tries_windows else np.inf)
    search, circle_limits = None, None
    if reach and len(selection.observation.gti):
        prior = ErrorCircle(circle, asked.locerr)
        search, circle_limits = search_circle(dataset, prior, windows, rad, criteria)
        if len(found := _fitted_sources_at(dataset, search)):
            targets = np.append(targets, found)
            dataset = Dataset.adjusted(selection, irfs, adjusting, offfile, targets, reach)
            search, circle_limits = search_circle(dataset, prior, windows, rad, criteria)
        warn_if_at_the_edge(search)
        separations = separations_from(selection, circle.centre)
        warn_of_flaring_sources(dataset.adjustment, separations, reach)
        position, dataset = search.position, dataset.round(search.position, rad)
    elif not windows.is_single and len(selection.observation.gti):
        search = search_time(dataset, position, windows, rad, criteria)
    response, location = dataset.response(position), search.location if search else None

    prediction = dataset.predicted(selection.observation.intervals, checked=True)
    if not adjusting.adjust and (nearby := check_off_source(prediction.selection)) is not None:
        suggest_adjusting(prediction, nearby)
    whole, best, threshold = _whole_and_best(
        dataset, response, prediction, search, windows, criteria
    )
    intervals = whole
    if len(selection.observation.intervals) > 1:
        intervals = response.fitted(prediction, threshold, shows_progress)
    blocks = _blocks(dataset, response, whole, best, threshold)
    probability = np.zeros(len(dataset.photons))
    for rows, likelihood, fit in zip(blocks.rows, blocks.likelihoods, blocks.fits, strict=True):
        index = photon_index(criteria, fit, *[best.fits[0]] * (best.fits[0].ts >= threshold.tsmin))
        probability[rows] = likelihood.probabilities(dataset.power_laws.weights(index))

    results, circle_limit = (whole, best, intervals, blocks), None
    # Several of those may be one object, which is changed once.
    changed = {one: one for one in results}
    if location:
        index = photon_index(criteria, best.fits[0])
        for one in changed:
            changed[one] = _with_position_error(one, response, location, index, probability)
    elif circle_limits:
        circle_limit = circle_limits.during(*span)
        for one in changed:
            changed[one] = circle_limits.applied_to(one, shows_progress)
    whole, best, intervals, blocks = (changed[one] for one in results)

    window_fits = None
    if search and not windows.is_single:
        index = best.fits[0].index if best.fits[0].is_detection else criteria.ulindex
        window_fits = WindowFits.of(dataset, response, search.windows, index)
    quoted = (best if search and search.is_detected else whole).fits[0]
    flux = np.nan_to_num(np.fmax(quoted.flux, quoted.flux_ul))
    radius = location.r90 if location else 0.0
    detections = [whole, intervals, blocks, *[best] * bool(search and search.is_detected)]
    analysis = Analysis(
        dataset=dataset,
        response=response,
        criteria=criteria,
        prediction=prediction,
        whole=whole,
        best=best,
        intervals=intervals,
        blocks=blocks,
        probability=probability,
        search=search,
        windows=window_fits,
        circle_limit=circle_limit,
        visibility=Visibility.of(dataset.selection, irfs, response.track, response.history.in_view),
        association=association(dataset.selection, response.position, radius, flux),
        offset=None if reach else _offset(dataset, response.position, criteria, *detections),
    )
    warn_of_caveats(analysis)
    return analysis


def _whole_and_best(
    dataset: Dataset,
    response: PointResponse,
    prediction: Prediction,
    search: SearchResult | None,
    windows: Windows,
    criteria: Criteria,
) -> tuple[FitResults, FitResults, Criteria]:
    """The fits of the whole time and of the best window, and the criteria for fits of intervals."""
    span = prediction if len(prediction.selection.observation.intervals) == 1 else dataset.whole
    any_excess = replace(criteria, tsmin=0)
    is_whole = search is None or windows.is_single
    # The search's verdict stands, though moving to the fitted position changes TS a little.
    whole = best = response.fitted(
        span, any_excess if is_whole and search and search.is_detected else criteria
    )
    if search and not is_whole:
        window = while_in_view(search.windows[:1], response.history.in_view)
        best = response.fitted(dataset.predicted(window), any_excess)
    if not search or search.is_detected or not search.ts_map:
        return whole, best, criteria
    threshold = criteria.after_failed_search(
        max(whole.fits[0].ts, best.fits[0].ts), search.significance
    )
    if whole.fits[0].is_detection:
        whole = response.fitted(span, threshold)
    return whole, whole if is_whole else best, threshold


def _check_position(selection: Selection, searched: Circle) -> None:
    assert selection.events is not None
    for circle in selection.events.cuts.circles:
        if separation(circle.centre, searched.centre) > circle.radius + searched.radius:
            raise ParameterError(
                f"ra and dec lie outside the ROI of {selection.events.name}, {circle}. Check the "
                "position and the file."
            )


def _fitted_sources_at(dataset: Dataset, search: SearchResult) -> Array:
    """The sources whose flux the adjustment changed, and where the search has found its burst."""
    if not (dataset.adjustment and search.location):
        return np.zeros(0, int)
    scaled, location = dataset.adjustment.scaled_sources, search.location
    separations = separations_from(dataset.selection, location.position)[scaled]
    return scaled[separations < max(CONFUSION_RADIUS, 1.5 * location.r90)]


def _blocks(
    dataset: Dataset,
    response: PointResponse,
    whole: FitResults,
    best: FitResults,
    criteria: Criteria,
) -> FitResults:
    """The fits in the Bayesian blocks, or round the best window if those lose a burst that it holds."""
    blocks = _bayesian_blocks(dataset, response, whole, best, criteria)
    is_found = best.fits[0].is_detection and best.fits[0].ts >= criteria.tsmin
    if not is_found or any(fit.is_detection for fit in blocks.fits):
        return blocks
    edges = np.unique([*whole.intervals.span, *best.intervals.span])
    return (
        whole
        if len(edges) == 2
        else response.fitted(dataset.predicted(Bins.from_edges(edges)), criteria)
    )


def _bayesian_blocks(
    dataset: Dataset,
    response: PointResponse,
    whole: FitResults,
    best: FitResults,
    criteria: Criteria,
) -> FitResults:
    """A steady source over the background gives one block."""
    likelihood, points, model = (
        whole.likelihoods[0],
        dataset.photons.points,
        dataset.selection.model,
    )
    sound = [best.fits[0]] * (best.fits[0].ts >= criteria.tsmin)
    spectrum = dataset.power_laws.weights(photon_index(criteria, *sound))
    distance = separation(points.directions, response.at_events.source)
    is_core = distance < tail_radii(model, _CORE)[points.energy_bin]
    if is_core.sum() < 2:
        return whole
    from_source = likelihood.probabilities(spectrum) @ is_core[whole.rows[0]]
    gti, history = dataset.selection.observation.gti, response.history
    times = np.append(np.linspace(*whole.intervals.span, _CLOCK_STEPS + 1), [gti.start, gti.stop])
    steps = Bins.from_edges(times := np.unique(times))
    source, background = history.exposure(steps) @ spectrum, dataset.coarse_background(steps)
    predicted = from_source * ratio(source, source.sum())
    predicted += (is_core.sum() - from_source) * ratio(background, background.sum())
    changes = change_points(points.time[is_core], times, np.append(0, np.cumsum(predicted)))
    edges = BlockLikelihood(
        points.time,
        response.signal_to_background @ spectrum,
        history.times,
        history.cumulative @ spectrum,
    ).refined(changes, int(is_core.sum()))
    if len(edges) == 2:
        return whole
    return response.fitted(dataset.predicted(Bins.from_edges(edges)), criteria)


def _with_position_error(
    results: FitResults,
    response: PointResponse,
    location: Location,
    index: float,
    probability: Array,
) -> FitResults:
    errors = flux_error_from_position(response, location, index, probability, results.rows)
    fits = [
        replace(
            fit,
            flux_err=float(np.hypot(fit.flux_err, error * fit.flux)),
            eflux_err=float(np.hypot(fit.eflux_err, error * fit.eflux)),
        )
        for fit, error in zip(results.fits, errors, strict=True)
    ]
    return replace(results, fits=fits)


def _offset(
    dataset: Dataset, position: Array, criteria: Criteria, *results: FitResults
) -> Offset | None:
    """Where the photons of the most significant detection centre, if not on the position."""
    detections = [
        (fit, found.intervals[n : n + 1], found.likelihoods[n].background)
        for found in results
        for n, fit in enumerate(found.fits)
        if fit.is_detection
    ]
    if not detections:
        return None
    fit, interval, background = max(detections, key=lambda one: one[0].ts)
    return photon_offset(dataset, position, interval, background, fit.flux, criteria)
