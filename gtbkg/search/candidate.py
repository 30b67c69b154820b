"""A search's candidate under the full likelihood: its significance, its position and its fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.errors import warn
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import FitResult, photon_index
from gtbkg.estimators.position import Location, locate
from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.response.exact import FitResults, PointResponse
from gtbkg.search.peaks import Candidate
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import lon_lat, normalised, separation
from gtbkg.sources.association import Association, association
from gtbkg.sources.track import FixedPosition
from gtbkg.stats.trials import false_alarms, post_trial_sigma
from gtbkg.utils.arrays import Array

# A fitted photon index is used for the position from this TS on.
_TS_FOR_INDEX = 9.0
# A position is not moved to where more than this share of the source's events would have no response.
_MOST_BEYOND = 0.25


@dataclass(frozen=True, eq=False)
class WindowFit:
    """The fit of any excess, however small, at one position and in one window."""

    dataset: Dataset
    response: PointResponse
    results: FitResults

    @classmethod
    def of(
        cls, dataset: Dataset, position: Array, window: Bins, rad: float, criteria: Criteria
    ) -> WindowFit:
        """Fit the events within `rad` degrees of a unit vector, in one interval of MET."""
        track = FixedPosition.towards(position)
        near = dataset.round(track, rad).during(window)
        response = near.response(track)
        return cls(near, response, response.fitted(near.whole, replace(criteria, tsmin=0)))

    @property
    def fit(self) -> FitResult:
        return self.results.fits[0]

    def chance(self, candidate: Candidate) -> tuple[float, float]:
        """Return the sigmas after the trials, and the mean number of such false alarms in a search.

        The search counts the trials. The TS is this fit's, at the photon index that the search chose.
        """
        spectrum = self.dataset.power_laws.weights(candidate.index)
        ts = self.results.likelihoods[0].fitted_flux(spectrum)[0]
        return post_trial_sigma(ts, candidate.trials), false_alarms(ts, candidate.trials)

    def located(self, rad: float, criteria: Criteria, bounds: Circle) -> Location:
        """Return the best position near this one and inside `bounds`, with its error."""
        sound = [self.fit] * (self.fit.ts >= min(criteria.tsmin, _TS_FOR_INDEX))
        index = photon_index(criteria, *sound)
        location = locate(self.response, index, rad, partial(kept_inside, bounds))
        own = self.results.likelihoods[0].probabilities(self.dataset.power_laws.weights(index))
        edge = min(part.area.grid.cos_edges[0] for part in self.dataset.irfs.types)
        is_beyond = self.dataset.photons.pointing.z_axis @ location.position < edge
        if own @ is_beyond <= _MOST_BEYOND * own.sum():
            return location
        # There the response is zero, and nothing could be fitted.
        distance = float(separation(location.position, self.response.position))
        warn(
            "The photons centre on RA, Dec = {:.2f}, {:.2f}, which was over {:.0f}° from the "
            "boresight, where the IRFs end. The position is the best one inside that, {:.1f}° away, "
            "and the flux may be far too low.".format(
                *lon_lat(location.position), np.degrees(np.arccos(edge)), distance
            )
        )
        radii = location.r68 + distance, location.r90 + distance
        return replace(location, position=self.response.position, r68=radii[0], r90=radii[1])


def kept_inside(circle: Circle, positions: Array) -> Array:
    """Return unit vectors (position, 3) with any that lie outside the circle moved to its edge."""
    centre, radius = circle.centre, np.radians(circle.radius)
    cosine = (positions @ centre)[:, None]
    outwards = normalised(positions - cosine * centre + 1e-30)
    edge = np.cos(radius) * centre + np.sin(radius) * outwards
    return np.where(cosine < np.cos(radius), edge, positions)


def while_in_view(windows: Bins, in_view: Gti) -> Bins:
    """Return each window from the first to the last moment in view. One never in view stays whole."""
    whole = [Gti.union(low, high) for low, high in zip(windows.low, windows.high, strict=True)]
    return Bins(
        *np.transpose([(one & in_view if len(one & in_view) else one).span for one in whole])
    )


@dataclass(frozen=True, eq=False)
class Transient:
    """A candidate of gtbkgsearch: its unit vector, its window in MET, and the fit there.

    Only a detection has a `location`. `time`, `energy` and `probability` are those of the window's
    events within the ROI. `false_alarms` is the mean number as good in a search of background.
    `in_bad_time` says that most of its photons came in a solar flare's time or in heavy dead time.
    """

    position: Array
    location: Location | None
    start: float
    stop: float
    fit: FitResult
    significance: float
    false_alarms: float
    association: Association | None
    time: Array
    energy: Array
    probability: Array
    in_bad_time: bool

    @classmethod
    def of(
        cls, dataset: Dataset, candidate: Candidate, rad: float, criteria: Criteria
    ) -> Transient:
        """Fit a candidate in an ROI of `rad` degrees, and locate it if it is a detection."""
        found = WindowFit.of(dataset, candidate.position, candidate.window, rad, criteria)
        (significance, chance), location = found.chance(candidate), None
        if criteria.detects(found.fit.ts, significance):
            start = FixedPosition.towards(candidate.position)
            location = found.located(rad, criteria, Circle(start.ra, start.dec, rad / 2))
            found = WindowFit.of(dataset, location.position, candidate.window, rad, criteria)
        fit, position, points = found.fit, found.response.position, found.dataset.photons.points
        spectrum = found.dataset.power_laws.weights(
            fit.index if fit.is_detection else candidate.index
        )
        radius, flux = location.r90 if location else 0.0, float(np.nan_to_num(fit.flux))
        probability = found.results.likelihoods[0].probabilities(spectrum)
        is_good = dataset.selection.observation.spacecraft.good_quality.contains(points.time)
        return cls(
            position,
            location,
            *while_in_view(candidate.window, found.response.history.in_view).span,
            fit,
            significance,
            chance,
            association(found.dataset.selection, position, radius, flux),
            points.time,
            points.energy,
            probability,
            bool(probability @ is_good < probability.sum() / 2),
        )

    @property
    def is_detected(self) -> bool:
        return self.location is not None

    @property
    def is_known(self) -> bool:
        """Whether it is a detection that a flare of a known source can explain."""
        return bool(
            self.is_detected and self.association and self.association.can_give(self.fit.flux)
        )
