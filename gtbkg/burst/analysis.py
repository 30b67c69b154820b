"""A burst's whole analysis: adjust the background, find the position, and fit intervals and blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gtbkg.adjust.adjustment import adjusted
from gtbkg.adjust.advice import suggest_adjusting
from gtbkg.adjust.mismatch import check_off_source
from gtbkg.adjust.off_source import Adjusting, tail_radii
from gtbkg.arrays import Array, ratio
from gtbkg.burst.association import CONFUSION_RADIUS, association, separations_from
from gtbkg.burst.blocks import BlockLikelihood, change_points
from gtbkg.burst.caveats import warn_of_caveats, warn_of_flaring_sources
from gtbkg.burst.centring import Offset, photon_offset
from gtbkg.burst.likelihood import photon_index
from gtbkg.burst.location import Location, flux_error_from_position
from gtbkg.burst.position_search import SearchResult, search_circle
from gtbkg.burst.power_law import flux_shares
from gtbkg.burst.result import Analysis
from gtbkg.burst.roi import FitResults, Roi
from gtbkg.burst.settings import Criteria
from gtbkg.burst.visibility import Visibility
from gtbkg.checks import otherwise
from gtbkg.errors import ParameterError
from gtbkg.lat.bins import Bins
from gtbkg.lat.events import Events
from gtbkg.lat.frames import separation, unit_vectors
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.model.sources import with_variability
from gtbkg.response.source_irfs import caldb_if_any, model_irfs
from gtbkg.selection import limits
from gtbkg.selection.rois import RoiSelection
from gtbkg.selection.selection import Selection

# The search reaches so many times locerr, but no further than this (degrees).
_SEARCH_SIGMAS, _WIDEST_SEARCH = 3.0, 60.0
# In a search, a known source this close (degrees) may be what is asked about. One further out is
# likelier to hide a burst than to be it, so the adjustment fits it.
_WIDEST_TARGET = 3.0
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
    _check_position(selection, reach)
    irfs = caldb_if_any(selection, "The fit") or model_irfs(selection.model)
    separations = separations_from(selection, unit_vectors(*selection.rois.centre))
    targets = np.flatnonzero(separations < np.clip(reach, CONFUSION_RADIUS, _WIDEST_TARGET))
    roi, search = _field(selection, irfs, adjusting, offfile, reach, targets), None
    if reach and len(selection.observation.gti):
        roi, search = search_circle(roi, rad, reach, criteria, shows_progress)
        if len(found := _fitted_sources_at(roi, search)):
            roi = _field(selection, irfs, adjusting, offfile, reach, np.append(targets, found))
            roi, search = search_circle(roi, rad, reach, criteria, shows_progress)
        warn_of_flaring_sources(roi.adjustment, separations, reach)

    prediction = roi.predicted(selection.observation.intervals, checked=True)
    if not adjusting.adjust and (nearby := check_off_source(prediction.selection)) is not None:
        suggest_adjusting(prediction, nearby)
    span = prediction if len(selection.observation.intervals) == 1 else roi.predicted(None)
    whole, threshold = roi.fitted(span, criteria), criteria
    if search and not search.location:
        threshold = criteria.after_failed_search(whole.fits[0].ts, search.significance)
        whole = roi.fitted(span, threshold)
    intervals = whole if span is prediction else roi.fitted(prediction, threshold, shows_progress)
    blocks = _blocks(roi, whole, threshold)
    probability = np.zeros(len(roi.odds))
    for rows, likelihood, fit in zip(blocks.rows, blocks.likelihoods, blocks.fits, strict=True):
        probability[rows] = likelihood.probabilities(photon_index(criteria, fit, whole.fits[0]))
    if search and search.location:
        index = photon_index(criteria, whole.fits[0])
        whole, intervals, blocks = (
            _with_position_error(results, roi, search.location, index, probability)
            for results in (whole, intervals, blocks)
        )

    radius = search.location.r90 if search and search.location else 0.0
    flux = np.nan_to_num(np.fmax(whole.fits[0].flux, whole.fits[0].flux_ul))
    position = unit_vectors(*roi.selection.rois.centre)
    analysis = Analysis(
        roi=roi,
        criteria=criteria,
        prediction=prediction,
        whole=whole,
        intervals=intervals,
        blocks=blocks,
        probability=probability,
        search=search,
        visibility=Visibility.of(roi.selection, irfs, roi.history.in_view),
        association=association(roi.selection, position, radius, flux),
        offset=None if search else _offset(roi, criteria, whole, intervals, blocks),
    )
    warn_of_caveats(analysis)
    return analysis


def _check_position(selection: Selection, reach: float) -> None:
    assert selection.events is not None
    position = unit_vectors(*selection.rois.centre)
    for circle in selection.events.cuts.circles:
        if separation(circle.centre, position) > circle.radius + reach:
            raise ParameterError(
                f"ra and dec lie outside the ROI of {selection.events.name}, {circle}. Check the "
                "position and the file."
            )


def _field(
    selection: Selection,
    irfs: Irfs,
    adjusting: Adjusting,
    offfile: Events | None,
    reach: float,
    targets: Array,
) -> Roi:
    """The ROI with its background, which holds the `targets` at their usual flux and without error."""
    adjustment = None
    if adjusting.adjust:
        events = offfile or selection.events
        adjustment = adjusted(selection, events, adjusting.offrad, reach, targets=targets)
    model = adjustment.model if adjustment else with_variability(selection.model, targets, 0)
    return Roi(replace(selection, model=model), irfs, adjusting.adjust, adjustment)


def _fitted_sources_at(roi: Roi, search: SearchResult) -> Array:
    """The sources whose flux the adjustment changed, and where the search has found its burst."""
    if not (roi.adjustment and search.location):
        return np.zeros(0, int)
    scaled, location = roi.adjustment.scaled_sources, search.location
    separations = separations_from(roi.selection, location.position)[scaled]
    return scaled[separations < max(CONFUSION_RADIUS, 1.5 * location.r90)]


def _blocks(roi: Roi, whole: FitResults, criteria: Criteria) -> FitResults:
    """The fits in the Bayesian blocks. A steady source over the background gives one block."""
    likelihood, points, model = whole.likelihoods[0], roi.photons.points, roi.selection.model
    index = photon_index(criteria, whole.fits[0])
    distance = separation(points.directions, unit_vectors(*roi.selection.rois.centre))
    is_core = distance < tail_radii(model, _CORE)[points.energy_bin]
    if is_core.sum() < 2:
        return whole
    from_source = likelihood.probabilities(index) @ is_core[whole.rows[0]]
    gti, history = roi.selection.observation.gti, roi.history
    times = np.append(np.linspace(*whole.intervals.span, _CLOCK_STEPS + 1), [gti.start, gti.stop])
    steps = Bins.from_edges(times := np.unique(times))
    spectrum = flux_shares(roi.true_energy, likelihood.band, np.array([index]))[:, 0]
    source, background = history.exposure(steps) @ spectrum, roi.background(steps)
    predicted = from_source * ratio(source, source.sum())
    predicted += (is_core.sum() - from_source) * ratio(background, background.sum())
    changes = change_points(points.time[is_core], times, np.append(0, np.cumsum(predicted)))
    edges = BlockLikelihood(
        points.time, roi.odds @ spectrum, history.times, history.cumulative @ spectrum
    ).refined(changes, int(is_core.sum()))
    if len(edges) == 2:
        return whole
    blocks = roi.fitted(roi.predicted(Bins.from_edges(edges)), criteria)
    is_lost = whole.fits[0].is_detection and not any(fit.is_detection for fit in blocks.fits)
    return whole if is_lost else blocks


def _with_position_error(
    results: FitResults, roi: Roi, location: Location, index: float, probability: Array
) -> FitResults:
    errors = flux_error_from_position(roi.photons, location, index, probability, results.rows)
    fits = [
        replace(
            fit,
            flux_err=float(np.hypot(fit.flux_err, error * fit.flux)),
            eflux_err=float(np.hypot(fit.eflux_err, error * fit.eflux)),
        )
        for fit, error in zip(results.fits, errors, strict=True)
    ]
    return replace(results, fits=fits)


def _offset(roi: Roi, criteria: Criteria, *results: FitResults) -> Offset | None:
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
    return photon_offset(roi, interval, fit.flux, criteria)
