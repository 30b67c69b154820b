"""How much the data must say before a neighbour is fitted.

A neighbour that is left out gives its photons to the target. One that is fitted needlessly only
widens the target's errors a little, so the thresholds are low, and lowest near the target.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.utils.arrays import Array, ratio

# A catalogued source beside the target needs the first TS. That grows by so much a degree, beyond so
# many degrees, up to the last.
_LEAST_TS, _TS_PER_DEGREE, _NEAR, _MOST_TS = 9.0, 1.5, 2.0, 25.0
# An uncatalogued one needs this much more, for the trials of its position.
_FOR_POSITION = 7.0
# A source that was fitted at another time needs this TS.
KNOWN_TS = 3.0
# A flare to f times the usual flux is unlikely by this many times ln f, in TS.
_TS_PER_E_FOLD = 3.0
# A position must gain this TS over another to be preferred. Chance does that in 0.25% of trials.
POSITION_TS = 12.0
# A flare to so many times the usual flux is as likely as the target.
EVEN_FLARE = 7.0
# The model of what lies under a catalogued and an uncatalogued source is trusted to these fractions.
_TRUST = 0.015, 0.03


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


def least_ts(distance: Array, flare: Array) -> Array:
    """Return the TS that frees a source so many degrees from the target, at `flare` times its usual flux."""
    for_distance = np.minimum(
        _LEAST_TS + _TS_PER_DEGREE * np.maximum(distance - _NEAR, 0), _MOST_TS
    )
    return for_distance + np.minimum(unlikeliness(flare), _FOR_POSITION)


def unlikeliness(flare: Array) -> Array:
    """Return the TS that counts against a flare to so many times the usual flux. Up to 20 is ordinary."""
    return _surprise(flare / 20)


def beyond_systematics(ts: float, change: Array, is_catalogued: bool) -> float:
    """Return a TS less what an error of the PSF or of the background could give.

    `change` is the fraction of the fitted rate at each event that the source adds or takes away. A
    faint smudge on a bright source's wings, or on a year's diffuse emission, has a high TS too.
    """
    contrast = float(ratio(np.sum(change**2), np.abs(change).sum()))
    if ts <= 0 or contrast == 0:
        return max(ts, 0.0) * (contrast == 0)
    trust = _TRUST[0] if is_catalogued else _TRUST[1]
    return 1 / (1 / ts + (trust * max(1 - contrast, 0) / contrast) ** 2)


def _surprise(flare: Array | float) -> Array:
    return _TS_PER_E_FOLD * np.log(np.maximum(flare, 1))
