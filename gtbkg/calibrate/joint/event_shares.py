"""The compiled pass over packed events, which shares each among the components."""

from __future__ import annotations

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate.joint.cells import EARTH_BITS, EAST, LIVE_CELLS, USUAL_LIVE
from gtbkg.compiled import compiled
from gtbkg.model.coordinates import COS_THETA

_MU = COS_THETA.size
_LIVE = LIVE_CELLS.nodes - USUAL_LIVE


@compiled
def assign_events(
    events: Array,
    iso_level: float,
    photon_level: float,
    photon_slope: float,
    sky_variance: Array,
    values: tuple,
    sums: tuple,
) -> float:
    """Σ log(rate) over one energy bin's events. Each table's gradient is added to its `sums`."""
    rate, instrument, earth, east_west, live_slope, area, sky, limb = values
    to_rate, to_instrument, to_earth, to_east_west, to_live_slope, to_area, to_sky, to_limb = sums
    log_rates, product, live_sum = 0.0, 1.0, 0.0
    byte, word = np.uint64(0xFF), np.uint64(0xFFFF)
    for event in events:
        in_l = event & byte
        live = _LIVE[(event >> np.uint64(8)) & byte]
        in_lat = (event >> np.uint64(16)) & byte
        shared, in_sky = (event >> np.uint64(32)) & word, event >> np.uint64(48)
        in_limb = ((event >> np.uint64(24)) & byte) * np.uint64(_MU) + (
            shared >> np.uint64(EARTH_BITS)
        )
        in_earth = shared & np.uint64(2**EARTH_BITS - 1)

        common = rate[in_l] * instrument[in_lat] * earth[in_earth]
        dipole = 1 + east_west[in_l] * EAST[in_earth]
        efficiency = max(iso_level + live_slope[0] * live, 0.01)
        iso = common * dipole * efficiency
        photons = max(photon_level + photon_slope * live, 0.01)
        seen, glow = area[in_lat] * photons, limb[in_limb] * photons
        total = max(iso + seen * sky[in_sky] + glow, 1e-40)
        # One logarithm serves many events.
        product *= total
        if not 1e-200 < product < 1e200:
            log_rates = log_rates + np.log(product)
            product = 1.0

        inverse = 1 / total
        # To second order, the sky's variance takes half of this from the event's log(rate).
        pull = sky_variance[in_sky] * seen * sky[in_sky] * inverse
        doubt = pull * seen * sky[in_sky] * inverse
        log_rates -= doubt / 2
        per_sky = seen * inverse * (1 + doubt - pull)
        inverse *= 1 + doubt
        share = iso * inverse
        to_rate[in_l] += share
        to_instrument[in_lat] += share
        to_earth[in_earth] += share
        to_east_west[in_l] += common * efficiency * EAST[in_earth] * inverse
        live_sum += common * dipole * live * inverse
        to_area[in_lat] += per_sky * sky[in_sky]
        to_sky[in_sky] += per_sky
        to_limb[in_limb] += glow * inverse
    to_live_slope[0] += live_sum
    return log_rates + np.log(product)
