"""`sum_over_events` as a compiled loop. The compiler unrolls its loops over `PRODUCTS`."""

import numpy as np

from gtbkg.calibrate.joint.cells import LIVE_FRAME, SKY_FRAME
from gtbkg.calibrate.joint.event_probabilities import (
    COMPONENT,
    RateTables,
    cell_of,
    component_probabilities,
    product_cell,
)
from gtbkg.model.components import ISO, LIMB, SKY
from gtbkg.utils.arrays import Array
from gtbkg.utils.compiled import compiled, inlined, share_with_compiled

_PRODUCTS = len(COMPONENT)
share_with_compiled(cell_of, product_cell, component_probabilities)


@inlined
def _product(component: int, event: int, values: Array) -> float:
    product = 1.0
    for n in range(_PRODUCTS):
        if COMPONENT[n] == component:
            product *= float(values[product_cell(event, n)])
    return product


@compiled
def sum_over_events_compiled(
    events: Array, rates: RateTables, in_products: Array, in_sky: Array
) -> tuple[float, float]:
    """Return what `event_probabilities.sum_over_events` does, and add to the same two gradients."""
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
