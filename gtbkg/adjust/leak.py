"""The times when a source is so bright that its photons matter beyond the cone left out round it."""

import numpy as np

from gtbkg.adjust.off_source import Exclusion
from gtbkg.arrays import Array, ratio
from gtbkg.estimate.event_rates import Points
from gtbkg.estimate.expected_events import ExpectedEvents
from gtbkg.model.components import Model

# The share of the off-source events that may be a source's.
TOLERATED = 0.002
# The real PSF has a longer tail than the model's Gaussians, and bursts can be softer than the sky.
_MARGIN = 1.5
# An excess counts if it is this many Poisson sigmas over this many times the model.
_SIGMAS, _MODEL_ERROR = 4.0, 1.4
_SLICES = 200


def bright_times(
    model: Model, source: Exclusion, events: Points, expected: ExpectedEvents
) -> list[Exclusion]:
    """The whole field in the slices of time that leak most, until the rest leak little."""
    inside, within = source.holds(events), source.holds(expected.points)
    if not inside.any():
        return []
    # Slices start short, since most bursts are brightest at once.
    span = max(events.time[inside].max() - source.start, 1.0) * 1.001
    edges = source.start + span * np.linspace(0, 1, _SLICES + 1) ** 2
    outwards = _MARGIN * spilled(model, source.radii)

    def sliced(points: Points, weights: Array) -> Array:
        return np.histogram(points.time, edges, weights=weights.astype(float))[0]

    seen, usual = sliced(events, inside), sliced(expected.points, expected.weight * within)
    leak = sliced(events, inside * outwards[events.energy_bin])
    leak *= 1 - np.minimum(ratio(usual, seen), 1)
    # A faint afterglow shows only over many slices.
    is_bright = np.zeros(_SLICES, bool)
    for width in (1, 4, 16):
        n, mean = (np.convolve(x, np.ones(width), "same") for x in (seen, _MODEL_ERROR * usual))
        is_bright |= n - mean > _SIGMAS * np.sqrt(np.abs(mean) + 1)
    leak *= is_bright

    off = sliced(expected.points, expected.weight * ~within)
    leak *= off > 0
    order = np.argsort(-leak / (np.abs(off) + 0.01))
    left = leak.sum() - np.cumsum(leak[order]) + leak[order]
    kept = expected.weight[~within].sum() - np.cumsum(off[order]) + off[order]
    dropped = order[(left > TOLERATED * kept) & (leak[order] > 0)]
    return [Exclusion.of_time(model, edges[n], edges[n + 1]) for n in np.sort(dropped)]


def spilled(model: Model, radii: Array) -> Array:
    """A source's counts beyond each bin's radius, per count within it."""
    contained = model.response.containment(np.minimum(radii, 180)).diagonal()
    return ratio(1 - contained, contained, 0.01)
