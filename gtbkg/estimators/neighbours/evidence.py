"""How much the data must say before a neighbour is fitted.

A neighbour that is left out gives its photons to the target. One that is fitted needlessly only
widens the target's errors a little, so the thresholds are low, and lowest near the target.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.background.photons import Photons
from gtbkg.estimators.neighbours.field_fit import FieldFit, Member
from gtbkg.response.source_exposure import FIELD_OF_VIEW
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array, ratio

# A catalogued source beside the target needs the first TS. That grows by so much a degree, beyond so
# many degrees, by at most the last.
_LEAST_TS, _TS_PER_DEGREE, _NEAR, _MOST_FOR_DISTANCE = 4.0, 1.5, 2.0, 16.0
# A flare needs up to the first TS more, and an uncatalogued source the second too, for its position.
_FOR_FLARE, _FOR_POSITION = 5.0, 7.0
# A source that was fitted at another time needs this TS, and half as much for its distance.
KNOWN_TS = 3.0
# A flare to f times the usual flux is unlikely by this many times ln f, in TS.
_TS_PER_E_FOLD = 3.0
# A position must gain this TS over another to be preferred. Chance does that in 0.25% of trials.
POSITION_TS = 12.0
# A flare to the first of these times the usual flux is ordinary. The second is as likely as the target.
_ORDINARY_FLARE, EVEN_FLARE = 20.0, 25.0
# A flare can hide this close (degrees) to the target, in a source whose yearly flux scatters this much.
_HIDING, _VARIABLE = 3.0, 0.2
# Such a source usually gives at least so many counts.
_LEAST_USUAL_COUNTS = 3.0
# The background under a catalogued and an uncatalogued source is trusted to these fractions.
_TRUST = 0.015, 0.03
# Another source's wings are trusted to this one. Below so many MeV and far off axis the PSF is lopsided,
# which adds these errors at these cos θ.
_PSF_ERROR, _SOFT, _OFF_AXIS_ERROR = 0.06, 400.0, ((0.4, 0.7), (0.5, 0.0))
_BRIGHT_COUNTS = 50.0


@dataclass(frozen=True)
class TargetPrior:
    """What is known of the target beforehand.

    Attributes
    ----------
    leeway : float
        An uncatalogued source within so many degrees is the target itself.
    usual_flux : float
        In cm⁻² s⁻¹, if it is a known source.
    is_found : bool
        Whether a search gave the position. Any one source within the leeway is then the target.
    """

    leeway: float = 1.0
    usual_flux: float = 0.0
    is_found: bool = False

    def margin(self, flare: Array, target_flux: float) -> Array:
        """Return the TS by which a neighbour alone must beat the target alone to be fitted for that.

        `flare` is its flux over its usual one, and infinite if it is uncatalogued.
        """
        if self.is_found:
            return np.full(np.shape(flare), np.inf)
        # A known target near its usual flux is the likelier source.
        credit = _surprise(
            4 * EVEN_FLARE * self.usual_flux / max(target_flux, self.usual_flux, 1e-30)
        )
        return np.minimum(_surprise(flare) - _surprise(EVEN_FLARE) + credit, POSITION_TS)


def least_ts(distance: Array, flare: Array, is_known: Array) -> Array:
    """Return the TS that frees a source so many degrees from the target, at `flare` times its usual flux."""
    for_distance = np.minimum(_TS_PER_DEGREE * np.maximum(distance - _NEAR, 0), _MOST_FOR_DISTANCE)
    for_flare = np.minimum(_surprise(flare), _FOR_FLARE) + np.minimum(
        unlikeliness(flare), _FOR_POSITION
    )
    new = _LEAST_TS + for_distance + for_flare
    return np.where(is_known, KNOWN_TS + for_distance / 2, new)


def unlikeliness(flare: Array) -> Array:
    """Return the TS that counts against a flare to so many times the usual flux."""
    return _surprise(flare / _ORDINARY_FLARE)


def may_hide_a_flare(
    distance: Array, variability: Array, usual_counts: Array, target_counts: float
) -> Array:
    """Return whether an ordinary flare of each catalogued source could bias the target, and not be seen.

    `distance` is in degrees from the target, and `variability` is the flux's fractional scatter.
    """
    # A free source lowers the target's TS, which is fair only if an ordinary flare could be all of it.
    least = max(target_counts / _ORDINARY_FLARE, _LEAST_USUAL_COUNTS)
    return (distance < _HIDING) & (variability > _VARIABLE) & (usual_counts > least)


def evidence(
    field: FieldFit, member: Member, other: FieldFit, photons: Photons, is_known: bool
) -> float:
    """Return the TS of a fit over an `other` that lacks one of its members, as far as it can be trusted.

    A faint smudge on a bright source's wings, or on a year's diffuse emission, has a high TS too. So the
    soft events' TS and the hard ones' are each capped by the error of what lies under the member there.
    `photons` are the interval's events.
    """
    points = photons.points
    factors = field.total / other.total
    ts = field.gain_over(other)
    if (target := other.target) and not is_known and other.counts_of(target) > _BRIGHT_COUNTS:
        # The IRFs cannot say where a bright target's photons fall once it is at their edge.
        theta = separation(target.neighbour.track.at(points.time), photons.pointing.z_axis)
        trusted = np.where(theta > FIELD_OF_VIEW, np.minimum(factors, 1), factors)
        ts -= 2 * np.log(factors / trusted).sum()
        factors = trusted
    if not is_known:
        # One stray photon makes no new source, so the best counts no more than the next.
        second, first = np.sort(np.append([0, 0], np.log(factors)))[-2:]
        ts -= 2 * (first - second)
    change = np.abs(field.rate_of(member) - member.usual_share) / np.maximum(
        field.total, other.total
    )
    is_soft = points.energy < _SOFT
    from_sources = sum(other.rate_of(one) for one in other.members) / other.total
    psf_error = _PSF_ERROR + np.interp(points.cos_theta, *_OFF_AXIS_ERROR) * np.where(
        is_soft, 1, 1 / 3
    )
    error = np.hypot(_TRUST[member.neighbour.number is None], psf_error * from_sources)
    # Each event's part of the TS.
    parts = np.log(factors) - 1 + 1 / factors
    shares = [ratio(parts[band].sum(), parts.sum(), 0.5) for band in (is_soft, ~is_soft)]
    return sum(
        _capped(ts * share, change[band], error[band])
        for share, band in zip(shares, (is_soft, ~is_soft), strict=True)
    )


def _capped(ts: Array, change: Array, error: Array) -> float:
    """The TS of a source that makes this `change` of the rate at events, where the rest has this `error`."""
    in_sigmas = ratio(np.sum(change**2), np.sum(change * np.maximum(1 - change, 0) * error), np.inf)
    return float(ts / (1 + max(float(ts), 0) / max(float(in_sigmas), 1e-6) ** 2))


def _surprise(flare: Array | float) -> Array:
    return _TS_PER_E_FOLD * np.log(np.maximum(flare, 1))
