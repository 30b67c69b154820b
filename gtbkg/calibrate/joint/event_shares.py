"""One energy bin's events, each shared among the components by their rates.

`cell_of`, `product_cell` and `shares_of` serve arrays and, compiled, single events.
"""

from typing import Any, NamedTuple

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.calibrate.joint.cells import CELL_COUNTS, LIVE_FRAME, MASKS, SHIFTS, SKY_FRAME
from gtbkg.calibrate.joint.products import FIRST, PRODUCTS
from gtbkg.model.components import ISO, LIMB, SKY
from gtbkg.model.coordinates import EARTH_FRAME, ORBIT_FRAME

COMPONENT, _FRAME = np.transpose(PRODUCTS).copy()
_FIRST = FIRST.astype(np.uint64)
_PER_L = np.where(_FRAME == EARTH_FRAME, CELL_COUNTS[EARTH_FRAME], 0).astype(np.uint64)
_EVENTS_AT_ONCE = 50_000
# Any: an array, or in compiled code one number.
Values = Any


class Rates(NamedTuple):
    """The `products` end to end; three tables on the live fraction's cells; two on the sky's.

    `particles_slope` is the derivative of log(particles) with respect to the pile-up slope.
    """

    products: Array
    particles: Array
    particles_slope: Array
    photons: Array
    sky: Array
    sky_variance: Array


def cell_of(events: Values, frame: int) -> Values:
    return (events >> SHIFTS[frame]) & MASKS[frame]


def product_cell(events: Values, n: int) -> Values:
    return _FIRST[n] + cell_of(events, ORBIT_FRAME) * _PER_L[n] + cell_of(events, _FRAME[n])


def shares_of(
    iso: Values, sky: Values, limb: Values, sky_variance: Values
) -> tuple[Values, Values, tuple[Values, Values, Values]]:
    """The total rate, what the sky's variance takes from its logarithm, and each rate's share.

    The loss is to second order. A share is the derivative of the rest by that rate's logarithm.
    """
    total = iso + sky + limb + 1e-40
    inverse = 1 / total
    pull = sky_variance * sky * inverse
    doubt = pull * sky * inverse
    raised = (1 + doubt) * inverse
    return total, doubt / 2, (iso * raised, sky * (raised - pull * inverse), limb * raised)


def share_events(
    events: Array, rates: Rates, in_products: Array, in_sky: Array
) -> tuple[float, float]:
    """Σ log(rate), and its derivative by the pile-up slope. Shares are added to the last two."""
    log_rates = by_slope = 0.0
    for block in chunks(len(events), _EVENTS_AT_ONCE):
        live, sky = (cell_of(events[block], f).view(np.int64) for f in (LIVE_FRAME, SKY_FRAME))
        cells = [product_cell(events[block], n).view(np.int64) for n in range(len(PRODUCTS))]
        parts = [rates.particles[live], rates.photons[live] * rates.sky[sky], rates.photons[live]]
        for component, cell in zip(COMPONENT, cells, strict=True):
            parts[component] *= rates.products[cell]
        total, loss, shares = shares_of(
            parts[ISO], parts[SKY], parts[LIMB], rates.sky_variance[sky]
        )
        log_rates += np.sum(np.log(total) - loss)
        by_slope += shares[ISO] @ rates.particles_slope[live]
        np.add.at(in_sky, sky, shares[SKY])
        for component, cell in zip(COMPONENT, cells, strict=True):
            np.add.at(in_products, cell, shares[component])
    return log_rates, by_slope
