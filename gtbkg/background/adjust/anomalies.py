"""Finding a place and time where the events are far from the model: a flare, a burst, bad time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.background.adjust.leak import TOLERATED_LEAK
from gtbkg.background.adjust.off_source import Exclusion, tail_radii
from gtbkg.model.components import Model
from gtbkg.model.event_rates import EventPoints
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import east_north, lon_lat, normalised
from gtbkg.stats.excess import poisson_sigmas, sliding_windows, window_sums
from gtbkg.utils.arrays import Array, weighted_quantiles

# The field is searched in boxes of so many slices of time, by so many cells a side.
_SLICES, _CELLS = 48, 16
_LENGTHS = (1, 2, 4, 8, 16, 24, _SLICES)
# Each side, with the fraction by which a sound model may miss a box that wide.
_SIDES = {2: 0.15, 4: 0.12, _CELLS: 0.06}
# Chance reaches this in some box of about one search in a thousand.
_THRESHOLD = 5.0


@dataclass(frozen=True, eq=False)
class Anomaly:
    """A time from `start` to `stop` (MET) and a place where the events do not follow the model.

    `centre` is a unit vector, or None for the whole field. `seen` and `expected` count the events
    there, and `exclusion` is what the fit then leaves out.
    """

    start: float
    stop: float
    centre: Array | None
    seen: int
    expected: float
    exclusion: Exclusion

    def describe(self, trigtime: float | None) -> str:
        """Return a phrase that gives its place, time and counts."""
        place = "the whole field"
        if self.centre is not None:
            place = "the sky near ({:.1f}, {:.1f})".format(*lon_lat(self.centre))
        after = f" ({self.start - trigtime:.0f} s from trigtime)" if trigtime else ""
        return (
            f"{place} from MET {self.start:.0f}{after} to {self.stop:.0f}, where {self.seen} events "
            f"were seen and {self.expected:.1f} predicted"
        )


def worst_anomaly(
    model: Model, field: Circle, events: EventPoints, expected: EventPoints, weights: Array
) -> Anomaly | None:
    """Return the box of time and sky where the `events` depart most from the model, or None.

    The model is the Monte Carlo events `expected`, with their `weights` in counts. A box must depart
    by 5 sigma, in Poisson deviance, from a band of 6-15% about the model.
    """
    edges = weighted_quantiles(expected.time, np.abs(weights), _SLICES)
    edges[[0, -1]] = events.time.min(initial=edges[0]), events.time.max(initial=edges[-1])
    cells, expected_cells = _cells(events, edges, field), _cells(expected, edges, field)
    found = _worst_box(
        np.stack([_binned(cells, None), *(_binned(expected_cells, weights**n) for n in (1, 2))], -1)
    )
    if found is None:
        return None
    low, high = found
    in_box, usually = (np.all((c >= low) & (c < high), axis=1) for c in (cells, expected_cells))
    seen, mean = int(in_box.sum()), float(weights[usually].sum())
    start, stop = edges[low[0]], edges[high[0]]
    exclusion = Exclusion.of_time(model, start, stop)
    if seen > 3 * mean:
        start, stop = np.quantile(events.time[in_box], [0.05, 0.95])
    if high[1] - low[1] == _CELLS:
        return Anomaly(start, stop, None, seen, mean, exclusion)

    directions = events.directions[in_box] if seen > mean else expected.directions[usually]
    centre = normalised(directions.sum(axis=0))
    radii = np.maximum(tail_radii(model), 2 * field.radius * (high[1] - low[1]) / _CELLS)
    # What is left out of a bright flare's tail would still matter, so its whole time goes.
    is_bright = 0.015 * (seen - mean) > TOLERATED_LEAK * weights.sum()
    if not (is_bright and high[0] - low[0] <= _SLICES // 2):
        exclusion = replace(exclusion, centre=centre, radii=radii)
    return Anomaly(start, stop, centre, seen, mean, exclusion)


def _cells(points: EventPoints, edges: Array, field: Circle) -> Array:
    """Each point's slice, and its cell in an equal-area projection about the field's centre."""
    up, *sideways = (points.directions @ axis for axis in (field.centre, *east_north(field.centre)))
    scale = 1 / (np.sqrt(2 * np.maximum(1 + up, 1e-9)) * np.sin(np.radians(field.radius / 2)))
    across = [np.clip((x * scale + 1) * _CELLS / 2, 0, _CELLS - 1).astype(int) for x in sideways]
    return np.column_stack([np.searchsorted(edges[1:-1], points.time), *across])


def _binned(cells: Array, weights: Array | None) -> Array:
    shape = _SLICES, _CELLS, _CELLS
    return np.bincount(
        np.ravel_multi_index(tuple(cells.T), shape), weights, np.prod(shape)
    ).reshape(shape)


def _worst_box(sums: Array) -> tuple[Array, Array] | None:
    """Its first cell and the one past its last.

    The last axis of `sums` has each cell's events, expected weights, and squares of those.
    """
    typical = sums[..., 2].sum() / sums[..., 1].sum()
    worst = _THRESHOLD
    found = None
    for side, tolerance in _SIDES.items():
        across = sliding_windows(_CELLS, [side])
        squares = window_sums(window_sums(sums.swapaxes(0, 2), *across).swapaxes(0, 1), *across)
        # The whole field over the whole time is the level, which is fitted.
        low, high = sliding_windows(_SLICES, _LENGTHS[: -1 if side == _CELLS else None])
        seen, mean, noise = np.moveaxis(
            np.abs(window_sums(np.moveaxis(squares, 2, 0), low, high)), -1, 0
        )
        # The expected events are a sample too, and may be missing from a small box.
        nearest = np.clip(seen, mean * (1 - tolerance), mean * (1 + tolerance) + 0.3 + typical)
        sigmas = np.abs(poisson_sigmas(seen, nearest)) / np.sqrt(
            1 + (noise + typical**2) / (mean + typical)
        )
        if sigmas.max() > worst:
            worst = sigmas.max()
            n, x, y = np.unravel_index(sigmas.argmax(), sigmas.shape)
            found = np.array([low[n], x, y]), np.array([high[n], x + side, y + side])
    return found
