"""A burst's whole analysis: adjust, search, locate, and fit the intervals and the blocks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.adjust.adjustment import adjusted
from gtbkg.adjust.advice import suggest_adjusting
from gtbkg.adjust.off_source import Adjusting, tail_radii
from gtbkg.arrays import Array, distinct, ratio
from gtbkg.burst.blocks import block_times
from gtbkg.burst.likelihood import Fit, Flag
from gtbkg.burst.location import Location, locate
from gtbkg.burst.power_law import flux_shares
from gtbkg.burst.roi import Fits, Roi, in_circle, in_intervals
from gtbkg.burst.search import SIMULATIONS, Search, TsMap, post_trial_sigma
from gtbkg.burst.settings import Criteria
from gtbkg.burst.visibility import Visibility
from gtbkg.checks import otherwise
from gtbkg.errors import ParameterError, warn
from gtbkg.estimate.cross_check import compare
from gtbkg.estimate.prediction import Prediction
from gtbkg.estimate.uncertainty import source_name
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle
from gtbkg.lat.events import Events
from gtbkg.lat.frames import lon_lat, separation, unit_vectors
from gtbkg.response.source_irfs import caldb_if_any, model_irfs
from gtbkg.selection import limits
from gtbkg.selection.rois import RoiSelection
from gtbkg.selection.selection import Selection

# The search reaches so many times locerr, but no further than this (degrees).
_SEARCH_SIGMAS, _WIDEST_SEARCH = 3.0, 60.0
# The blocks are found from the events within this share of the PSF.
_CORE = 0.95
_CLOCK_STEPS = 500
# A photon counts as the burst's above this probability.
LIKELY = 0.9


@dataclass(frozen=True, eq=False)
class Found:
    """What a search gave. `sigma` allows for its trials."""

    location: Location
    sigma: float
    ts_map: TsMap


@dataclass(frozen=True, eq=False)
class Analysis:
    """`whole` has one interval, the whole time. `prediction` is that of the user's `intervals`."""

    roi: Roi
    criteria: Criteria
    prediction: Prediction
    whole: Fits
    intervals: Fits
    blocks: Fits
    probability: Array
    found: Found | None
    visibility: Visibility

    @property
    def likely(self) -> Array:
        """The rows of the photons that are the burst's."""
        return np.flatnonzero(self.probability > LIKELY)


def analyze(
    selection: Selection,
    asked: RoiSelection,
    criteria: Criteria,
    adjusting: Adjusting,
    offfile: Events | None,
    shows_progress: bool,
) -> Analysis:
    """`selection` has one channel, and the ROI that was `asked` for."""
    limits.check_size(
        len(selection.observation.intervals), limits.FITS, "intervals", "dtime or tbinfile"
    )
    rad, reach = otherwise(asked.rad, 180.0), min(_SEARCH_SIGMAS * asked.locerr, _WIDEST_SEARCH)
    _check_position(selection, reach)
    irfs = caldb_if_any(selection, "The fit") or model_irfs(selection.model)
    adjustment = None
    if adjusting.adjust:
        adjustment = adjusted(selection, offfile or selection.events, adjusting.offrad, reach)
    if adjustment:
        selection = replace(selection, model=adjustment.model)
    roi, found = Roi(selection, irfs, adjusting.adjust, adjustment), None
    if reach and len(selection.observation.gti):
        roi, found = _searched(roi, rad, reach, criteria, shows_progress)

    visibility = Visibility.of(roi.selection)
    if not visibility.in_view[0]:
        warn(visibility.describe(selection.trigtime or 0))
    prediction = roi.predicted(selection.observation.intervals, checked=True)
    if not adjusting.adjust and (nearby := compare(prediction.selection)) is not None:
        suggest_adjusting(prediction, nearby)
    intervals = roi.fitted(prediction, criteria, shows_progress=shows_progress)
    whole = intervals if len(intervals.fits) == 1 else roi.fitted(roi.predicted(None), criteria)
    if found:
        # The search holds the background fixed, which overrates a burst that swamps it.
        found = replace(found, sigma=min(found.sigma, whole.fits[0].ts ** 0.5))
    block_edges = _block_times(roi, whole, criteria)
    blocks = whole if len(block_edges) == 1 else roi.fitted(roi.predicted(block_edges), criteria)
    probability = np.zeros(len(roi.odds))
    for rows, likelihood, fit in zip(blocks.rows, blocks.likelihoods, blocks.fits, strict=True):
        probability[rows] = likelihood.probabilities(_index(criteria, fit, whole.fits[0]))
    _warn_about_fits(roi.selection, intervals, whole.fits[0], found)
    return Analysis(
        roi, criteria, prediction, whole, intervals, blocks, probability, found, visibility
    )


def _check_position(selection: Selection, reach: float) -> None:
    assert selection.events is not None
    position = unit_vectors(*selection.rois.centre)
    for circle in selection.events.cuts.circles:
        if separation(circle.centre, position) > circle.radius + reach:
            raise ParameterError(
                f"ra and dec lie outside the ROI of {selection.events.name}, {circle}. Check the "
                "position and the file."
            )


def _searched(
    roi: Roi, rad: float, reach: float, criteria: Criteria, shows_progress: bool
) -> tuple[Roi, Found]:
    """The ROI round the best position."""
    selection = roi.selection
    circle = Circle(*selection.rois.centre, reach)
    wide = replace(roi, selection=in_circle(selection, replace(circle, radius=reach + rad)))
    search = Search(in_intervals(wide.selection), circle)
    score, peak = search.best(search.field)
    usual = roi.predicted(None)
    error = float(ratio(usual.error(axis=1), usual.counts()[:, 0])[0])
    sigma = post_trial_sigma(score, search.simulated(SIMULATIONS, error, shows_progress))

    def moved(position: Array) -> Roi:
        ra, dec = lon_lat(position)
        return replace(roi, selection=in_circle(selection, Circle(float(ra), float(dec), rad)))

    near = moved(peak)
    first = near.fitted(near.predicted(None), replace(criteria, tsmin=min(criteria.tsmin, 9)))
    # A burst just outside the circle is still placed where it is.
    keep = Search(search.selection, replace(circle, radius=reach + rad / 4)).kept_inside
    index = _index(criteria, first.fits[0])
    location = locate(near.photons, first.likelihoods[0].exposure, index, min(2 * reach, rad), keep)
    if (
        first.fits[0].ts >= criteria.tsmin
        and separation(location.position, circle.centre) > 0.98 * reach
    ):
        warn(
            f"The best position is at or beyond the edge of the {reach:g}° that were searched. "
            "Check ra and dec, or raise locerr."
        )
    return moved(location.position), Found(location, sigma, search.ts_map(peak))


def _index(criteria: Criteria, *fits: Fit) -> float:
    """That of the first of these that measures one."""
    sound = (fit.index for fit in fits if fit.is_detection and fit.flag == Flag.GOOD)
    return next(sound, criteria.ulindex)


def _block_times(roi: Roi, whole: Fits, criteria: Criteria) -> Bins:
    """From the events within the PSF. A steady source over the background would give one block."""
    likelihood, points, model = whole.likelihoods[0], roi.photons.points, roi.selection.model
    index = _index(criteria, whole.fits[0])
    distance = separation(points.directions, unit_vectors(*roi.selection.rois.centre))
    is_core = distance < tail_radii(model, _CORE)[points.energy_bin]
    if is_core.sum() < 2:
        return whole.intervals
    from_source = likelihood.probabilities(index) @ is_core[whole.rows[0]]
    gti = roi.selection.observation.gti
    edges = np.append(np.linspace(*whole.intervals.span, _CLOCK_STEPS + 1), [gti.start, gti.stop])
    steps = Bins.from_edges(distinct(edges))
    shares = flux_shares(roi.true_energy, likelihood.band, np.array([index]))[:, 0]
    source, background = roi.exposure(steps) @ shares, roi.background(steps)
    predicted = from_source * ratio(source, source.sum())
    predicted += (is_core.sum() - from_source) * ratio(background, background.sum())
    return block_times(points.time[is_core], steps, predicted)


def _warn_about_fits(
    selection: Selection, intervals: Fits, whole: Fit, found: Found | None
) -> None:
    for flag, problem in (
        (Flag.FAILED, "could not be fitted"),
        (
            Flag.INDEX_AT_LIMIT,
            "gave an index on the limit of its range, so their errors are unsure",
        ),
    ):
        if count := sum(fit.flag == flag for fit in intervals.fits):
            warn(f"{count} of {len(intervals.fits)} intervals {problem}; see FLAG={flag.value}.")
    sky = selection.model.sky
    if whole.is_detection and len(sky.source_flux):
        distance = separation(sky.source_directions, unit_vectors(*selection.rois.centre))
        usual = sky.source_flux @ selection.channels.span.contains(
            selection.model.energy_bins.log_centre
        )
        # A blazar's flare can be a hundred times its usual flux.
        is_near = distance < max(found.location.r90 if found else 0, 0.2)
        if (suspects := np.flatnonzero(is_near & (usual > whole.flux / 100))).size:
            name = source_name(selection.model, suspects[np.argmax(usual[suspects])])
            warn(
                f"The position is that of the catalogued {name}, which may be flaring. The flux is "
                "the excess over what the background holds of it."
            )
