"""One energy bin's sum of log(rate) over events, and each event's probability for each component.

Summed in a table's cells, those probabilities are the gradient by the table's logarithm. `cell_of`,
`product_cell` and `component_probabilities` serve arrays and, compiled, single events.
"""

from typing import Any, NamedTuple

import numpy as np

from gtbkg.calibrate.joint.cells import CELL_COUNTS, LIVE_FRAME, MASKS, SHIFTS, SKY_FRAME
from gtbkg.calibrate.joint.term_products import FIRST, PRODUCTS
from gtbkg.model.components import ISO, LIMB, SKY
from gtbkg.model.coordinates import EARTH_FRAME, ORBIT_FRAME
from gtbkg.utils.arrays import Array, chunks

COMPONENT, _FRAME = np.transpose(PRODUCTS).copy()
_FIRST = FIRST.astype(np.uint64)
_PER_L = np.where(_FRAME == EARTH_FRAME, CELL_COUNTS[EARTH_FRAME], 0).astype(np.uint64)
_EVENTS_AT_ONCE = 50_000
# Any: an array, or in compiled code one number.
Values = Any


class RateTables(NamedTuple):
    """The factors of an event's rate in one energy bin, each a flat array over its cells.

    `products` are the `term_products`, end to end. `particles` and `photons` are the livetime
    efficiencies against live fraction, and `particles_slope` is the derivative of log(particles) by
    the efficiency's slope. `sky` is the intensity in each sky cell, and `sky_variance` the variance
    of its logarithm.
    """

    products: Array
    particles: Array
    particles_slope: Array
    photons: Array
    sky: Array
    sky_variance: Array


def cell_of(events: Values, frame: int) -> Values:
    """Return the cell in `frame` of each packed event."""
    return (events >> SHIFTS[frame]) & MASKS[frame]


def product_cell(events: Values, n: int) -> Values:
    """Return where each packed event's value of the n-th product lies in `RateTables.products`."""
    return _FIRST[n] + cell_of(events, ORBIT_FRAME) * _PER_L[n] + cell_of(events, _FRAME[n])


def component_probabilities(
    iso: Values, sky: Values, limb: Values, sky_variance: Values
) -> tuple[Values, Values, tuple[Values, Values, Values]]:
    """Return the total rate, a penalty on its logarithm, and the (ISO, SKY, LIMB) probabilities.

    The mean of log(rate) over the sky's uncertainty is, to second order, log(total) - penalty. Each
    probability is the derivative of that by the component's log rate: rate / total without a
    variance.
    """
    total = iso + sky + limb + 1e-40
    inverse = 1 / total
    weighted_variance = sky_variance * sky * inverse
    relative_variance = weighted_variance * sky * inverse
    scale = (1 + relative_variance) * inverse
    return (
        total,
        relative_variance / 2,
        (iso * scale, sky * (scale - weighted_variance * inverse), limb * scale),
    )


def sum_over_events(
    events: Array, rates: RateTables, in_products: Array, in_sky: Array
) -> tuple[float, float]:
    """Return Σ log(rate) over packed `events`, and its derivative by the efficiency's slope.

    The gradients by the logarithms of `rates.products` and `rates.sky` are added to `in_products` and
    `in_sky`.
    """
    log_rates = by_slope = 0.0
    for block in chunks(len(events), _EVENTS_AT_ONCE):
        live, sky = (cell_of(events[block], f).view(np.int64) for f in (LIVE_FRAME, SKY_FRAME))
        cells = [product_cell(events[block], n).view(np.int64) for n in range(len(PRODUCTS))]
        parts = [rates.particles[live], rates.photons[live] * rates.sky[sky], rates.photons[live]]
        for component, cell in zip(COMPONENT, cells, strict=True):
            parts[component] *= rates.products[cell]
        total, penalty, probabilities = component_probabilities(
            parts[ISO], parts[SKY], parts[LIMB], rates.sky_variance[sky]
        )
        log_rates += np.sum(np.log(total) - penalty)
        by_slope += probabilities[ISO] @ rates.particles_slope[live]
        np.add.at(in_sky, sky, probabilities[SKY])
        for component, cell in zip(COMPONENT, cells, strict=True):
            np.add.at(in_products, cell, probabilities[component])
    return log_rates, by_slope
