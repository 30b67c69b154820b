"""One energy bin's sum of log(rate) over events, and each event's probability for each component.

Summed in a table's cells, those probabilities are the gradient by the table's logarithm. The compiler
unrolls the loops over `PRODUCTS`.
"""

from typing import NamedTuple

import numpy as np

from gtbkg.calibrate.joint.cells import CELL_COUNTS, LIVE_FRAME, MASKS, SHIFTS, SKY_FRAME
from gtbkg.calibrate.joint.term_products import FIRST, PRODUCTS
from gtbkg.model.components import ISO, LIMB, SKY
from gtbkg.model.coordinates import EARTH_FRAME, ORBIT_FRAME
from gtbkg.utils.arrays import Array
from gtbkg.utils.compiled import compiled, inlined

COMPONENT, _FRAME = np.transpose(PRODUCTS).copy()
_FIRST = FIRST.astype(np.uint64)
_PER_L = np.where(_FRAME == EARTH_FRAME, CELL_COUNTS[EARTH_FRAME], 0).astype(np.uint64)
_PRODUCTS = len(COMPONENT)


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


@inlined
def cell_of(event: int, frame: int) -> int:
    """Return the cell in `frame` of a packed event."""
    return (event >> SHIFTS[frame]) & MASKS[frame]


@inlined
def product_cell(event: int, n: int) -> int:
    """Return where a packed event's value of the n-th product lies in `RateTables.products`."""
    return _FIRST[n] + cell_of(event, ORBIT_FRAME) * _PER_L[n] + cell_of(event, _FRAME[n])


@inlined
def component_probabilities(
    iso: float, sky: float, limb: float, sky_variance: float
) -> tuple[float, float, tuple[float, float, float]]:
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


@inlined
def _product(component: int, event: int, values: Array) -> float:
    product = 1.0
    for n in range(_PRODUCTS):
        if COMPONENT[n] == component:
            product *= float(values[product_cell(event, n)])
    return product


@compiled
def sum_over_events(
    events: Array, rates: RateTables, in_products: Array, in_sky: Array
) -> tuple[float, float]:
    """Return Σ log(rate) over packed `events`, and its derivative by the efficiency's slope.

    The gradients by the logarithms of `rates.products` and `rates.sky` are added to `in_products` and
    `in_sky`.
    """
    values, particles, particles_slope, photons, intensity, variance = rates
    log_rates, product, by_slope = 0.0, 1.0, 0.0
    for number in range(len(events)):
        event = events[number]
        live, sky = cell_of(event, LIVE_FRAME), cell_of(event, SKY_FRAME)
        total, penalty, probabilities = component_probabilities(
            _product(ISO, event, values) * particles[live],
            _product(SKY, event, values) * photons[live] * intensity[sky],
            _product(LIMB, event, values) * photons[live],
            variance[sky],
        )
        # One logarithm serves many events.
        product *= total
        if not 1e-200 < product < 1e200:
            log_rates = log_rates + np.log(product)
            product = 1.0
        log_rates -= penalty
        by_slope += probabilities[ISO] * particles_slope[live]
        in_sky[sky] += probabilities[SKY]
        for n in range(_PRODUCTS):
            in_products[product_cell(event, n)] += probabilities[COMPONENT[n]]
    return log_rates + np.log(product), by_slope
