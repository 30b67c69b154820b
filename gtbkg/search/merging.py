"""A blind search's candidate as plain numbers, and the merging of those that are one transient."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.search.blind_peaks import Peak
from gtbkg.search.candidate import Transient
from gtbkg.sky.frames import lon_lat, separation, unit_vectors

# A candidate keeps so many of its likeliest photons, for the figure.
_MOST_PHOTONS = 300
# Candidates at one place are one transient if they are active within this time (s) of each other,
# which is a few orbits. The Sun moves a degree a day, so it is known by its name.
_LONGEST_PAUSE = 6 * 3600.0
_SAME_PLACE = 0.3
# An afterglow's window is about as long as its delay. Windows further apart than so many times the
# longer one's length are two bursts.
_MOST_DELAY = 30.0


@dataclass(frozen=True)
class BlindCandidate:
    """A position and its errors (degrees), a window (MET), the fit there, and false alarms a day.

    `assoc` is a known source's name or empty, and `is_known` says that its flare can explain this.
    `active` is the first and last MET of the emission, and `in_bad_time` says that most photons
    came when the data were flagged. `photons` holds rows of MET, MeV and probability.
    """

    ra: float
    dec: float
    r68: float
    r90: float
    start: float
    stop: float
    ts: float
    nphot: float
    flux: float
    index: float
    far: float
    assoc: str
    is_known: bool
    in_bad_time: bool
    active: list[float]
    photons: list[list[float]]

    @classmethod
    def of(cls, peak: Peak, transient: Transient) -> BlindCandidate:
        """Take the rate of false alarms from the `peak`, and the rest from its full fit.

        That fit knows of no other transient, so a crowded peak keeps the search's own numbers.
        """
        fit, location, known = transient.fit, transient.location, transient.association
        likeliest = np.sort(np.argsort(-transient.probability, kind="stable")[:_MOST_PHOTONS])
        photons = np.column_stack([transient.time, transient.energy, transient.probability])
        ra, dec = lon_lat(transient.position)
        found = cls(
            ra=float(ra),
            dec=float(dec),
            r68=location.r68 if location else np.nan,
            r90=location.r90 if location else np.nan,
            start=transient.start,
            stop=transient.stop,
            ts=float(fit.ts),
            nphot=float(transient.probability.sum()),
            flux=float(fit.flux),
            index=float(fit.index),
            far=peak.far,
            assoc=known.name if known else "",
            is_known=transient.is_known,
            in_bad_time=transient.in_bad_time,
            active=list(peak.active),
            photons=photons[likeliest].tolist(),
        )
        if not peak.is_crowded:
            return found
        one = peak.candidate
        r68, r90 = (one.width * float(np.sqrt(-2 * np.log(tail))) for tail in (0.32, 0.1))
        found = replace(found, r68=r68, r90=r90, is_known=bool(known and known.can_give(peak.flux)))
        return replace(found, ts=one.ts, nphot=peak.counts, flux=peak.flux, index=one.index)

    def is_same(self, other: BlindCandidate) -> bool:
        """Return whether the two are at one place, with no long pause between them."""
        pause = max(self.active[0] - other.active[1], other.active[0] - self.active[1])
        if pause > _LONGEST_PAUSE:
            return False
        if self.is_known and other.is_known and self.assoc == other.assoc:
            return True
        gap = max(self.start - other.stop, other.start - self.stop)
        if gap > _MOST_DELAY * max(self.stop - self.start, other.stop - other.start, 10.0):
            return False
        distance = separation(unit_vectors(self.ra, self.dec), unit_vectors(other.ra, other.dec))
        return bool(distance < _SAME_PLACE + 1.5 * np.hypot(*np.nan_to_num([self.r90, other.r90])))


def each_once(candidates: list[BlindCandidate]) -> list[BlindCandidate]:
    """Return the best candidate of each transient, best first, active over the time of them all."""
    closed: list[BlindCandidate] = []
    recent: list[BlindCandidate] = []
    for one in sorted(candidates, key=lambda one: one.active[0]):
        closed += [old for old in recent if one.active[0] - old.active[1] > _LONGEST_PAUSE]
        recent = [old for old in recent if one.active[0] - old.active[1] <= _LONGEST_PAUSE]
        same = [one, *filter(one.is_same, recent)]
        active = [min(c.active[0] for c in same), max(c.active[1] for c in same)]
        recent = [old for old in recent if not one.is_same(old)]
        recent.append(replace(max(same, key=lambda c: c.ts), active=active))
    return sorted(closed + recent, key=lambda one: (one.far, -one.ts))
