"""A burst's whole analysis: adjust the background, find the position, and fit intervals and blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gtbkg.adjust.advice import suggest_adjusting
from gtbkg.adjust.mismatch import check_off_source
from gtbkg.adjust.off_source import Adjusting, tail_radii
from gtbkg.arrays import Array, ratio
from gtbkg.burst.blocks import BlockLikelihood, change_points
from gtbkg.burst.caveats import warn_of_caveats, warn_of_flaring_sources
from gtbkg.burst.centring import Offset, photon_offset
from gtbkg.burst.position_search import SearchResult, search_circle
from gtbkg.burst.result import Analysis
from gtbkg.burst.visibility import Visibility
from gtbkg.checks import otherwise
from gtbkg.errors import ParameterError
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle
from gtbkg.lat.events import Events
from gtbkg.lat.frames import separation
from gtbkg.response.source_irfs import caldb_if_any, model_irfs
from gtbkg.response.track import FixedPosition
from gtbkg.selection import limits
from gtbkg.selection.rois import RoiSelection
from gtbkg.selection.selection import Selection
from gtbkg.unbinned.association import CONFUSION_RADIUS, association, separations_from, targets_near
from gtbkg.unbinned.criteria import Criteria
from gtbkg.unbinned.dataset import Dataset
from gtbkg.unbinned.location import Location, flux_error_from_position
from gtbkg.unbinned.point_response import FitResults, PointResponse
from gtbkg.unbinned.power_law_fit import photon_index

# The search reaches so many times locerr, but no further than this (degrees).
_SEARCH_SIGMAS, _WIDEST_SEARCH = 3.0, 60.0
# The blocks are first found from the events within this share of the PSF.
_CORE = 0.95
_CLOCK_STEPS = 500


def analyze(
    selection: Selection,
    asked: RoiSelection,
    criteria: Criteria,
    adjusting: Adjusting,
    offfile: Events | None,
    shows_progress: bool,
) -> Analysis:
    """Return the analysis of a `selection` with one channel, in the ROI that was `asked` for."""
    limits.check_size(
        len(selection.observation.intervals), limits.FITS, "intervals", "dtime or tbinfile"
    )
    rad, reach = otherwise(asked.rad, 180.0), min(_SEARCH_SIGMAS * asked.locerr, _WIDEST_SEARCH)
    position = FixedPosition(*selection.rois.centre)
    circle = Circle(position.ra, position.dec, reach)
    _check_position(selection, circle)
    irfs = caldb_if_any(selection, "The fit") or model_irfs(selection.model)
    targets = targets_near(selection, circle.centre, reach)
    dataset, search = Dataset.adjusted(selection, irfs, adjusting, offfile, targets, reach), None
    if reach and len(selection.observation.gti):
        dataset, search = search_circle(dataset, circle, rad, criteria, shows_progress)
        if len(found := _fitted_sources_at(dataset, search)):
            targets = np.append(targets, found)
            dataset = Dataset.adjusted(selection, irfs, adjusting, offfile, targets, reach)
            dataset, search = search_circle(dataset, circle, rad, criteria, shows_progress)
        warn_of_flaring_sources(
            dataset.adjustment, separations_from(selection, circle.centre), reach
        )
    response = dataset.response(search.position if search else position)

    prediction = dataset.predicted(selection.observation.intervals, checked=True)
    if not adjusting.adjust and (nearby := check_off_source(prediction.selection)) is not None:
        suggest_adjusting(prediction, nearby)
    span = prediction if len(selection.observation.intervals) == 1 else dataset.whole
    whole, threshold = response.fitted(span, criteria), criteria
    if search and not search.location:
        threshold = criteria.after_failed_search(whole.fits[0].ts, search.significance)
        whole = response.fitted(span, threshold)
    intervals = (
        whole if span is prediction else response.fitted(prediction, threshold, shows_progress)
    )
    blocks = _blocks(dataset, response, whole, threshold)
    probability = np.zeros(len(dataset.photons))
    for rows, likelihood, fit in zip(blocks.rows, blocks.likelihoods, blocks.fits, strict=True):
        index = photon_index(criteria, fit, whole.fits[0])
        probability[rows] = likelihood.probabilities(dataset.power_laws.weights(index))
    if search and search.location:
        index = photon_index(criteria, whole.fits[0])
        whole, intervals, blocks = (
            _with_position_error(results, response, search.location, index, probability)
            for results in (whole, intervals, blocks)
        )

    radius = search.location.r90 if search and search.location else 0.0
    flux = np.nan_to_num(np.fmax(whole.fits[0].flux, whole.fits[0].flux_ul))
    analysis = Analysis(
        dataset=dataset,
        response=response,
        criteria=criteria,
        prediction=prediction,
        whole=whole,
        intervals=intervals,
        blocks=blocks,
        probability=probability,
        search=search,
        visibility=Visibility.of(dataset.selection, irfs, response.track, response.history.in_view),
        association=association(dataset.selection, response.position, radius, flux),
        offset=None
        if search
        else _offset(dataset, response.position, criteria, whole, intervals, blocks),
    )
    warn_of_caveats(analysis)
    return analysis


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
    dataset: Dataset, response: PointResponse, whole: FitResults, criteria: Criteria
) -> FitResults:
    """The fits in the Bayesian blocks. A steady source over the background gives one block."""
    likelihood, points, model = (
        whole.likelihoods[0],
        dataset.photons.points,
        dataset.selection.model,
    )
    spectrum = dataset.power_laws.weights(photon_index(criteria, whole.fits[0]))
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
    blocks = response.fitted(dataset.predicted(Bins.from_edges(edges)), criteria)
    is_lost = whole.fits[0].is_detection and not any(fit.is_detection for fit in blocks.fits)
    return whole if is_lost else blocks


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
        (fit, found.intervals[n : n + 1])
        for found in results
        for n, fit in enumerate(found.fits)
        if fit.is_detection
    ]
    if not detections:
        return None
    fit, interval = max(detections, key=lambda pair: pair[0].ts)
    return photon_offset(dataset, position, interval, fit.flux, criteria)
