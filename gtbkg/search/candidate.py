"""A search's candidate: a peak under the full likelihood, with its significance, position and fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from math import nan

import numpy as np

from gtbkg.estimators.neighbours.free_source import Neighbour
from gtbkg.estimators.neighbours.listing import ListedSource
from gtbkg.estimators.position import Location
from gtbkg.search.peak import Peak
from gtbkg.sources.association import Association
from gtbkg.sources.track import FixedPosition
from gtbkg.stats.measurement import Measurement
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# A stored candidate keeps so many of its likeliest photons, for the figure.
_MOST_PHOTONS = 300
# A peak that keeps less TS than this beside its neighbours was theirs.
_GHOST_TS = 16.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A transient that a search found, whether or not it is significant. What was not measured is NaN.

    Attributes
    ----------
    ra, dec, r68, r90 : float
        The position and its error radii, in degrees.
    span, active : Range
        The METs of its best window while in view, and of its first and last emission.
    ts, nphot : float
        The test statistic, and the fitted number of its photons.
    nphot90 : int
        The number of photons that are its own with a probability over 0.9.
    flux, index : Measurement
        In photons cm⁻² s⁻¹, and the photon index.
    significance, far : float
        The sigmas after the search's trials, and the false alarms a day that are as significant.
    is_detected : bool
        Whether it reaches `tsmin` and `sigmin`.
    association : Association or None
        The known source there.
    in_bad_time : bool
        Whether most of its photons came in a solar flare's time or in heavy dead time.
    photons : array (event, 3)
        The MET and the MeV of the events around it, and the probability that each comes from it.
    peak, location, neighbours : Peak, Location, dict
        Where the search found it, the likelihood of its position, and the sources that were fitted
        with it, with the TS of each. None of these is stored.
    sources : list of ListedSource
        In a blind search, the fits of those neighbours and of the known source there.
    is_outshone : bool
        Whether most of its peak's photons turned out to be those neighbours'.
    """

    ra: float
    dec: float
    span: Range
    active: Range
    r68: float = nan
    r90: float = nan
    ts: float = 0.0
    nphot: float = 0.0
    nphot90: int = 0
    flux: Measurement = Measurement()
    index: Measurement = Measurement()
    significance: float = 0.0
    far: float = np.inf
    is_detected: bool = False
    association: Association | None = None
    in_bad_time: bool = False
    photons: Array = field(default_factory=lambda: np.zeros((0, 3)))
    peak: Peak | None = None
    location: Location | None = None
    neighbours: dict[Neighbour, float] = field(default_factory=dict)
    sources: Sequence[ListedSource] = ()
    is_outshone: bool = False

    @property
    def track(self) -> FixedPosition:
        return FixedPosition(self.ra, self.dec)

    @property
    def assoc(self) -> str:
        """The known source's name, or empty."""
        return self.association.name if self.association else ""

    @property
    def is_known(self) -> bool:
        """Whether it was located, and a flare of a known source there can explain it."""
        known = self.association
        return bool(np.isfinite(self.r90) and known and known.can_give(self.flux.value))

    @property
    def is_ghost(self) -> bool:
        """Whether its peak was nothing but its neighbours' photons."""
        return self.is_outshone and self.ts < _GHOST_TS

    def as_plain(self) -> dict[str, object]:
        """Return what is stored of it, as numbers, text and lists."""
        likeliest = np.sort(np.argsort(-self.photons[:, 2], kind="stable")[:_MOST_PHOTONS])
        stored = asdict(replace(self, peak=None, location=None, neighbours={}))
        return stored | {"photons": self.photons[likeliest].tolist()}

    @classmethod
    def from_plain(cls, stored: dict) -> Candidate:
        """Return the candidate of `as_plain`."""
        known = stored["association"]
        objects: dict = {
            "span": Range(*stored["span"]),
            "active": Range(*stored["active"]),
            "flux": Measurement(*stored["flux"]),
            "index": Measurement(*stored["index"]),
            "association": Association(**known) if known else None,
            "photons": np.reshape(stored["photons"], (-1, 3)),
            "sources": [ListedSource.from_plain(one) for one in stored["sources"]],
        }
        return cls(**stored | objects)


def best_new(candidates: list[Candidate]) -> Candidate | None:
    """Return the most significant candidate that is no known source's flare, if there is one."""
    new = (one for one in candidates if not one.is_known)
    return max(new, key=lambda one: (one.is_detected, one.significance), default=None)
