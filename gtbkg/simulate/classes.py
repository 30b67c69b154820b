"""Drawing several event classes at once, as the data server's extended files hold them.

Each event gets a height, even between zero and the rate that it was drawn from. It belongs to every
class whose rate there is above that height, so each class on its own follows its model.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gtbkg.arrays import Array, chunks
from gtbkg.lat.events import EventTable
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import COMPONENTS, SKY, Model
from gtbkg.model.rate import component_rates
from gtbkg.simulate.draw import Drawing
from gtbkg.simulate.emitters import Emitter

EmittersOf = Callable[[Model], list[Emitter]]


def draw_classes(
    drawing: Drawing, models: list[Model], emitters_of: EmittersOf
) -> tuple[EventTable, Array]:
    """Events of any of the models' classes, and each one's class bits."""
    bits = np.array([model.event_class.implied_bits() for model in models])
    if len(models) == 1:
        events = drawing.events(emitters_of)
        return events, bits.repeat(len(events))
    parts, classes = [], []
    widest = [
        n
        for n, m in enumerate(models)
        if (m.event_class.mask or 0) & (drawing.cuts.event_class.mask or 0)
    ]
    for n in widest:
        for component in range(len(COMPONENTS)):
            events = replace(drawing, model=models[n]).events(
                partial(_only, component, emitters_of)
            )
            rates = np.array([_rates(m, component, events, drawing.spacecraft) for m in models])
            is_in = drawing.rng.random(len(events)) * rates[n] < rates
            # Those under an earlier class's rate have been drawn with that class.
            new = is_in[n] & ~is_in[widest[: widest.index(n)]].any(axis=0)
            parts.append(events[new])
            # Where a narrow class's model is above a wide one's, it must not add to the wide one.
            for inner, needs in enumerate(bits):
                is_in[inner] &= is_in[
                    [bool((m.event_class.mask or 0) & needs) for m in models]
                ].all(axis=0)
            classes.append(np.bitwise_or.reduce(bits[:, None] * is_in[:, new], axis=0))
    return EventTable.joined(parts), np.concatenate(classes)


def _only(component: int, emitters_of: EmittersOf, model: Model) -> list[Emitter]:
    return [e if e.component == component else replace(e, weight=0.0) for e in emitters_of(model)]


def _rates(model: Model, component: int, events: EventTable, spacecraft: Spacecraft) -> Array:
    """A component's rate at each event, but for the sky's shape, which all classes share."""
    rates = np.zeros(len(events))
    for block in chunks(len(events), 20_000):
        time = events.time[block]
        found = component_rates(model, spacecraft, spacecraft.at(time), events[block].directions)
        found = found[:, component]
        if component == SKY and len(model.sky.weights):
            found *= model.sky.weights.sum(axis=0)
        energy_bin = np.searchsorted(model.energy_edges[1:-1], events.energy[block])
        rates[block] = found[np.arange(len(time)), energy_bin]
    return rates
