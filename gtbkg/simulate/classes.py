"""Drawing several event classes at once, as the data server's extended files hold them.

Each event gets a threshold, uniform between zero and the rate that it was drawn from. It belongs to
every class whose rate there is above that threshold, so each class on its own follows its model.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gtbkg.lat.events import EventTable
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.budget import COMPONENTS
from gtbkg.model.components import SKY, Model
from gtbkg.model.emitters import Emitter
from gtbkg.model.rate import component_rates
from gtbkg.model.sampler import Sampler
from gtbkg.simulate.draw import EmittersOf, draw_events
from gtbkg.utils.arrays import Array, chunks


def draw_classes(
    sampler: Sampler, models: list[Model], emitters_of: EmittersOf, rng: np.random.Generator
) -> tuple[EventTable, Array]:
    """Return the events that are in any of the models' classes, and each one's EVENT_CLASS bits."""
    bits = np.array([model.event_class.implied_bits() for model in models])
    if len(models) == 1:
        events = draw_events(replace(sampler, model=models[0]), emitters_of, rng)
        return events, bits.repeat(len(events))
    parts, classes = [], []
    masks = np.array([model.event_class.mask or 0 for model in models])
    widest = np.flatnonzero(masks & (sampler.cuts.event_class.mask or 0))
    for n in widest:
        for component in range(len(COMPONENTS)):
            emitters = partial(_only, component, emitters_of)
            events = draw_events(replace(sampler, model=models[n]), emitters, rng)
            rates = np.array([_rates(m, component, events, sampler.spacecraft) for m in models])
            is_in = rng.random(len(events)) * rates[n] < rates
            # Those under an earlier class's rate have been drawn with that class.
            new = is_in[n] & ~is_in[widest[widest < n]].any(axis=0)
            parts.append(events[new])
            # Where a narrow class's model is above a wide one's, it must not add to the wide one.
            for inner, implied in enumerate(bits):
                is_in[inner] &= is_in[masks & implied != 0].all(axis=0)
            classes.append(np.bitwise_or.reduce(bits[:, None] * is_in[:, new], axis=0))
    return EventTable.joined(parts), np.concatenate(classes)


def _only(component: int, emitters_of: EmittersOf, model: Model) -> list[Emitter]:
    return [emitter for emitter in emitters_of(model) if component in emitter.components]


def _rates(model: Model, component: int, events: EventTable, spacecraft: Spacecraft) -> Array:
    """A component's rate at each event, but for the sky's shape, which all classes share."""
    rates = np.zeros(len(events))
    for block in chunks(len(events), 20_000):
        part = events[block]
        found = component_rates(model, spacecraft, spacecraft.at(part.time), part.directions)
        found = found[:, component]
        if component == SKY and len(model.sky.weights):
            found *= model.sky.weights.sum(axis=0)
        energy_bin = np.searchsorted(model.energy_edges[1:-1], part.energy)
        rates[block] = found[np.arange(len(part)), energy_bin]
    return rates
