"""The fit of a source at one position, in any intervals of a dataset."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.dataset.dataset import Dataset, background_counts
from gtbkg.errors import warn
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult, fit_power_law
from gtbkg.estimators.neighbours.evidence import TargetPrior
from gtbkg.estimators.neighbours.field_fit import FieldFit
from gtbkg.estimators.neighbours.finder import NeighbourFinder
from gtbkg.estimators.neighbours.free_source import FreeSource, Neighbour
from gtbkg.estimators.position import Location, locate
from gtbkg.lat.bins import Bins
from gtbkg.response.exact import ExactResponse
from gtbkg.selection.known_sources import targets_near
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import lon_lat, separation
from gtbkg.sources.track import FixedPosition, Track
from gtbkg.stats.likelihood import SourceLikelihood
from gtbkg.utils.arrays import Array
from gtbkg.utils.progress import progress
from gtbkg.utils.ranges import Range

# A search's peak may be this far (degrees) from its source.
FOUND_TARGET = TargetPrior(leeway=3.0, is_found=True)
# A fitted photon index is used for the position from this TS on.
_TS_FOR_INDEX = 9.0
# A position is not moved to where more than this share of the source's events would have no response.
_MOST_BEYOND = 0.25


@dataclass(frozen=True, eq=False)
class IntervalFit:
    """A source's `fit` over the METs `span`, which hold these `rows` of the dataset's photons.

    The source had exposure for `time_in_view` seconds. The `likelihood` has the neighbours of the
    `field` free.
    """

    span: Range
    rows: slice
    time_in_view: float
    field: FieldFit
    likelihood: SourceLikelihood
    fit: FitResult

    @property
    def centre(self) -> Array | None:
        """The unit vector at which the source's photons centre, if that is clearly not its position."""
        target = self.field.target
        return target.neighbour.position(self.span) if target and self.field.is_moved else None

    def changed(self, **values: Any) -> IntervalFit:  # Any: each has its own field's type.
        """Return it with these values in its fit."""
        return replace(self, fit=replace(self.fit, **values))


@dataclass(frozen=True, eq=False)
class SourceFitter:
    """Fits a power law to the source on one `track`, with the neighbours that the data call for.

    `known` are the sources that were found in its field before, with their TS.
    """

    dataset: Dataset
    track: Track
    prior: TargetPrior = TargetPrior()
    known: Mapping[Neighbour, float] = dataclasses.field(default_factory=dict)

    @classmethod
    def around(
        cls,
        dataset: Dataset,
        position: Array,
        span: Range,
        rad: float,
        known: Mapping[Neighbour, float],
    ) -> SourceFitter:
        """Return the fitter of a source found at a unit vector, within `rad` degrees and two METs."""
        track = FixedPosition.towards(position)
        return cls(dataset.recentred(track, rad).during(*span), track, FOUND_TARGET, known)

    @property
    def response(self) -> ExactResponse:
        return self.dataset.response(self.track)

    @cached_property
    def finder(self) -> NeighbourFinder:
        """A catalogued source at the position is taken for the target, unless that is named."""
        selection = self.dataset.selection
        held = [] if selection.source else targets_near(selection, self.response.position).tolist()
        return NeighbourFinder(self.dataset, self.prior, self.known, held)

    @cached_property
    def _target(self) -> FreeSource:
        return FreeSource.of_response(self.dataset, self.response)

    def each_interval(
        self,
        prediction: Prediction,
        fit: Callable[[SourceLikelihood], FitResult],
        shows_progress: bool = False,
        only_known: bool = False,
    ) -> list[IntervalFit]:
        """Return what `fit` makes of the likelihood in each interval whose background was predicted.

        With `only_known`, the neighbours are among the bright ones that were found before.
        """
        intervals = prediction.selection.observation.intervals
        rows = self.dataset.photons.rows_in(intervals)
        exposure = self.response.exposure(intervals)
        background = background_counts(prediction)
        in_view = self.response.history.time_in_view(intervals)
        found = []
        for n in progress(range(len(intervals)), "Fitting", shows_progress, "interval"):
            signal = self.response.signal_to_background[rows[n]]
            span = intervals[n : n + 1].span
            field = FieldFit(span, rows[n], background[n])
            if in_view[n] > 0:
                field = self.finder.fit(span, rows[n], background[n], self._target, only_known)
            likelihood = field.beside_neighbours(
                SourceLikelihood(signal, exposure[n], background[n])
            )
            found.append(
                IntervalFit(span, rows[n], float(in_view[n]), field, likelihood, fit(likelihood))
            )
        return found

    def fit_all(
        self, prediction: Prediction, criteria: Criteria, shows_progress: bool = False
    ) -> list[IntervalFit]:
        """Return the power law or the limit in each interval whose background was predicted."""
        fit = partial(fit_power_law, shape=self.dataset.power_law, criteria=criteria)
        return self.each_interval(prediction, fit, shows_progress)

    def fit_between(self, edges: Sequence[float] | Array, criteria: Criteria) -> list[IntervalFit]:
        """Return the fits between each of these METs and the next."""
        if tuple(edges) == self.dataset.span:
            return self.fit_all(self.dataset.whole, criteria)
        return self.fit_all(self.dataset.predicted(Bins.from_edges(np.array(edges))), criteria)

    def fit(self, span: Range, criteria: Criteria) -> IntervalFit:
        """Return the fit from one MET to another."""
        return self.fit_between(span, criteria)[0]


def overlap(intervals: list[IntervalFit]) -> bool:
    """Return whether any interval starts before the one before it has ended."""
    return any(second.span.low < first.span.high - 1e-6 for first, second in pairwise(intervals))


def locate_source(
    fitter: SourceFitter, found: IntervalFit, rad: float, criteria: Criteria, bounds: Circle
) -> Location:
    """Return the best position inside `bounds`, with its error, for the fit of a fitter's whole time."""
    dataset = fitter.dataset
    index = found.fit.index_or(criteria.ulindex, min(criteria.tsmin, _TS_FOR_INDEX))
    weights = dataset.power_law.with_index(index)
    own = found.likelihood.probabilities(weights)
    start = found.centre if found.centre is not None else fitter.response.position
    location = locate(
        fitter.response, weights, found.field.rate_under_target, own, start, rad, bounds.kept_inside
    )
    edge = min(part.area.grid.cos_edges[0] for part in dataset.irfs.types)
    is_beyond = dataset.photons.pointing.z_axis @ location.position < edge
    if own @ is_beyond <= _MOST_BEYOND * own.sum():
        return location
    # There the response is zero, and nothing could be fitted.
    position = fitter.response.position
    distance = float(separation(location.position, position))
    ra, dec = lon_lat(location.position)
    warn(
        f"The photons centre on RA, Dec = {ra:.2f}, {dec:.2f}, which was over "
        f"{np.degrees(np.arccos(edge)):.0f}° from the boresight, where the IRFs end. So no flux is given, "
        f"and the position is the best one inside that, {distance:.1f}° away."
    )
    return replace(
        location,
        position=position,
        r68=location.r68 + distance,
        r90=location.r90 + distance,
        is_beyond_irfs=True,
    )
