"""A burst's whole analysis: adjust the background, find the position, and fit intervals and blocks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gtbkg.background.adjust.mismatch import check_off_source
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.background.estimate.prediction import Prediction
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
from gtbkg.burst.modelling import Modelling, with_extras, with_spectra
from gtbkg.burst.result import Analysis
from gtbkg.burst.visibility import Visibility
from gtbkg.dataset.dataset import Dataset
from gtbkg.errors import ParameterError
from gtbkg.estimators.adaptive_bins import merged_bins
from gtbkg.estimators.block_fits import fit_blocks
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult, Flag, photon_index
from gtbkg.estimators.position import Location, flux_error_from_position
from gtbkg.estimators.variability import Variability, variability
from gtbkg.lat.events import Events
from gtbkg.response.exact import FitResults, PointResponse
from gtbkg.response.source_irfs import caldb_if_any, model_irfs
from gtbkg.search.candidate import while_in_view
from gtbkg.search.prior import ErrorCircle
from gtbkg.search.windows import Windows
from gtbkg.selection import limits
from gtbkg.selection.known_sources import CONFUSION_RADIUS, separations_from, targets_near
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import separation
from gtbkg.sources.association import association
from gtbkg.sources.track import FixedPosition
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import otherwise
from gtbkg.utils.dates import DAY

# The shortest time window that is tried (s).
_SHORTEST = 0.1
# The photons' centre is checked in an interval shorter than this (s), if one is a detection.
_LONGEST_CHECKED, _LONGEST_FOR_SUN = 3.0 * DAY, 0.25 * DAY
# A solar flare may lie this far (degrees) from the centre of the disc.
_FLARE_OFFSET = 0.3


def analyze(
    selection: Selection,
    asked: RoiParameters,
    criteria: Criteria,
    modelling: Modelling,
    adjusting: Adjusting,
    offfile: Events | None,
    tries_windows: bool,
    shows_progress: bool,
) -> Analysis:
    """Return the analysis of a `selection` with one channel, in the ROI that was `asked` for.

    With `tries_windows` the verdict is that of the best time window, and not of the whole time.
    """
    limits.check_size(
        len(selection.observation.intervals),
        limits.FITTED_INTERVALS,
        "intervals",
        "dtime or tbinfile",
    )
    rad, reach = otherwise(asked.rad, 180.0), search_radius(asked.locerr)
    circle = Circle(*selection.rois.centre, reach)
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
        dataset = dataset.round(search.position, rad)
    elif not windows.is_single and len(selection.observation.gti):
        search = search_time(dataset, FixedPosition(circle.ra, circle.dec), windows, rad, criteria)
    response, location = dataset.response(dataset.track), search.location if search else None

    prediction = dataset.predicted(selection.observation.intervals, checked=True)
    if dataset.adjustment is None:
        # The other times' events hold the named source's too.
        check_off_source(replace(prediction.selection, model=selection.model))
    whole, best, threshold = _whole_and_best(
        dataset, response, prediction, search, windows, criteria
    )
    intervals = as_given = whole
    if len(selection.observation.intervals) > 1:
        intervals = as_given = response.fitted(prediction, threshold, shows_progress)
        if modelling.binning.tbinalg == "ADAPTIVE":
            prediction = dataset.predicted(merged_bins(intervals, dataset.power_laws, threshold))
            intervals = response.fitted(prediction, threshold, shows_progress)
    blocks = fit_blocks(dataset, response, whole, best, threshold)
    index, results = photon_index(criteria, best.fits[0]), (whole, best, intervals, blocks)
    # Several of those may be one object, which is changed once.
    changed = {
        one: with_spectra(one, dataset.power_laws, modelling.spectrum, shows_progress)
        for one in dict.fromkeys(results)
    }
    probability, circle_limit = (
        _probabilities(dataset, changed[blocks], changed[best], threshold),
        None,
    )
    if location:
        for one, fitted in changed.items():
            changed[one] = _with_position_error(fitted, response, location, index, probability)
    elif circle_limits:
        circle_limit = circle_limits.during(*span)
        for one, fitted in changed.items():
            changed[one] = circle_limits.applied_to(fitted, shows_progress)
    window_index = best.fits[0].index if best.fits[0].is_detection else criteria.ulindex
    whole, best, intervals, blocks = (changed[one] for one in results)

    window_fits = None
    if search and not windows.is_single:
        window_fits = WindowFits.of(dataset, response, search.windows, window_index)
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
        offset=None if reach else _offset(dataset, response, criteria, *detections),
        variability=_variability(dataset, as_given, whole, criteria),
    )
    warn_of_caveats(analysis)
    return with_extras(analysis, modelling)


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


def _probabilities(
    dataset: Dataset, blocks: FitResults, best: FitResults, criteria: Criteria
) -> Array:
    """Each photon's of being the source's, with the spectrum of its block, or else of the best window."""
    probability = np.zeros(len(dataset.photons))
    for rows, likelihood, own in zip(blocks.rows, blocks.likelihoods, blocks.fits, strict=True):
        weights = dataset.power_laws.weights(criteria.ulindex)
        for fit in best.fits[0], own:
            if fit.spectrum and fit.ts >= criteria.tsmin and fit.flag == Flag.GOOD:
                weights = fit.spectrum.weights
        probability[rows] = likelihood.probabilities(weights)
    return probability


def _with_position_error(
    results: FitResults,
    response: PointResponse,
    location: Location,
    index: float,
    probability: Array,
) -> FitResults:
    errors = flux_error_from_position(response, location, index, probability, results.rows)
    return replace(results, fits=list(map(_widened, results.fits, errors)))


def _widened(fit: FitResult, fraction: float) -> FitResult:
    """The fit with this fractional error added to its fluxes'. Their lower ends stay above zero."""
    errors: dict[str, Any] = {}  # Any: `replace` cannot see that these fields are all floats.
    for name, value in ("flux", fit.flux), ("eflux", fit.eflux):
        error, below, above = (getattr(fit, f"{name}_{end}") for end in ("err", "errn", "errp"))
        lower = np.hypot(np.log(max(1 - below / value, 1e-12)), fraction)
        errors[f"{name}_err"] = float(np.hypot(error, fraction * value))
        errors[f"{name}_errn"] = float(-value * np.expm1(-lower))
        errors[f"{name}_errp"] = float(
            value * np.expm1(np.hypot(np.log1p(above / value), fraction))
        )
    return replace(fit, **errors)


def _offset(
    dataset: Dataset, response: PointResponse, criteria: Criteria, *results: FitResults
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
    track, in_view = response.track, response.history.in_view
    longest = _LONGEST_FOR_SUN if track.speed else _LONGEST_CHECKED
    fit, interval, background = max(
        detections, key=lambda one: (while_in_view(one[1], in_view).width[0] < longest, one[0].ts)
    )
    seen = while_in_view(interval, in_view)
    position = track.at(np.mean(seen.span, keepdims=True))[0]
    allowed = _FLARE_OFFSET + track.speed * seen.width[0] / DAY / 2 if track.speed else 0.0
    offset = photon_offset(dataset, position, interval, background, fit.flux, criteria)
    return offset if offset and offset.separation > allowed + offset.location.r90 else None


def _variability(
    dataset: Dataset, intervals: FitResults, whole: FitResults, criteria: Criteria
) -> Variability | None:
    """A named source's, with the whole time's spectrum. Merged bins would have been chosen by the data."""
    if not dataset.selection.source:
        return None
    spectrum, usual = whole.fits[0].spectrum, dataset.power_laws.weights(criteria.ulindex)
    return variability(intervals, spectrum.weights if spectrum else usual)
