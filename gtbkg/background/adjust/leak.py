"""A source's photons outside what is left out round it: beyond the cone, or before the start."""

from dataclasses import replace

import numpy as np

from gtbkg.background.adjust.off_source import Exclusion, tail_radii
from gtbkg.errors import note
from gtbkg.model.components import Model
from gtbkg.model.event_rates import EventPoints
from gtbkg.model.expected_events import ExpectedEvents
from gtbkg.stats.excess import window_sums
from gtbkg.stats.significance import significance
from gtbkg.utils.arrays import Array, ratio

# The share of the off-source events that may be a source's.
TOLERATED_LEAK = 0.002
# The real PSF has a longer tail than the model's Gaussians, and bursts can be softer than the sky.
_MARGIN = 1.5
# An excess counts if it is this many Poisson sigmas over this many times the model.
_SIGMAS, _MODEL_ERROR = 4.0, 1.4
_SLICES = 200
# Earlier emission is looked for within this share of the PSF, where the fit may miss by this fraction.
_CORE, _CORE_ERROR = 0.68, 0.1
# The fit can give the soft photons to a neighbour, so those with narrower cores (degrees) are tried alone.
_WIDEST_CORES = (180.0, 2.5, 1.2, 0.6)


def bright_times(
    model: Model, source: Exclusion, events: EventPoints, expected: ExpectedEvents
) -> list[Exclusion]:
    """Return the times at which the whole field must be left out, because the source is too bright.

    Its PSF then leaks beyond the `source` cone. The leak is estimated from the excess of `events` in
    the cone over the model's Monte Carlo events `expected`. The worst slices of time are dropped
    until it is under TOLERATED_LEAK of the off-source counts that remain.
    """
    inside, within = source.contains(events), source.contains(expected.points)
    if not inside.any():
        return []
    # Slices start short, since most bursts are brightest at once.
    span = max(events.time[inside].max() - source.start, 1.0) * 1.001
    edges = source.start + span * np.linspace(0, 1, _SLICES + 1) ** 2
    outwards = _MARGIN * _leak_ratio(model, source.radii)

    def sliced(points: EventPoints, weights: Array) -> Array:
        return np.histogram(points.time, edges, weights=weights.astype(float))[0]

    seen, usual = sliced(events, inside), sliced(expected.points, expected.weight * within)
    leak = sliced(events, inside * outwards[events.energy_bin])
    leak *= 1 - np.minimum(ratio(usual, seen), 1)
    # A faint afterglow shows only over many slices.
    is_bright = np.zeros(_SLICES, bool)
    for width in (1, 4, 16):
        low, high = np.clip(np.arange(_SLICES) - width // 2 + np.array([[0], [width]]), 0, _SLICES)
        n, mean = window_sums(np.column_stack([seen, _MODEL_ERROR * usual]), low, high).T
        is_bright |= n - mean > _SIGMAS * np.sqrt(np.abs(mean) + 1)
    leak *= is_bright

    off = sliced(expected.points, expected.weight * ~within)
    leak *= off > 0
    order = np.argsort(-leak / (np.abs(off) + 0.01))
    left = leak.sum() - np.cumsum(leak[order]) + leak[order]
    kept = expected.weight[~within].sum() - np.cumsum(off[order]) + off[order]
    dropped = order[(left > TOLERATED_LEAK * kept) & (leak[order] > 0)]
    return [Exclusion.of_time(model, edges[n], edges[n + 1]) for n in np.sort(dropped)]


def earlier_emission(
    model: Model, source: Exclusion, events: EventPoints, expected: EventPoints, weights: Array
) -> Exclusion | None:
    """Return the source's cone at all times, with a note, if it was shining before its start.

    The off-source `events` in the PSF's core are compared with the `weights` of the `expected` ones.
    """
    cone = replace(source, start=-np.inf)
    radii = np.minimum(tail_radii(model, _CORE), source.radii)
    cores = [replace(cone, radii=radii * (radii < widest)) for widest in _WIDEST_CORES]
    counts = np.array(
        [(core.contains(events).sum(), weights @ core.contains(expected)) for core in cores]
    )
    sigmas = significance(counts[:, 0], np.maximum(counts[:, 1], 0.1), _CORE_ERROR)
    if sigmas.max() < _SIGMAS:
        return None
    seen, predicted = counts[sigmas.argmax()]
    note(
        f"The source was already shining before the start, with {seen:.0f} events where "
        f"{predicted:.1f} were predicted, so its surroundings are left out of the adjustment at all times. "
        "To see when it began, give an earlier tstart."
    )
    return cone


def _leak_ratio(model: Model, radii: Array) -> Array:
    """A source's counts beyond each bin's radius, per count within it."""
    contained = model.response.containment(np.minimum(radii, 180)).diagonal()
    return ratio(1 - contained, contained, 0.01)
