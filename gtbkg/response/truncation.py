"""The share of each event's PSF that passes the zenith, theta and ROI cuts, as the source moves.

Beside a cut, the events that are left lie to one side of their source. Dividing each one's PSF by the
share that passes at its own time undoes that, whatever the light curve.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gtbkg.model.radial_profiles import SEPARATION_GRID
from gtbkg.response.event_response import EventResponse
from gtbkg.sky.circle import share_within
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array

# A source's depth inside a cut is tabulated at _FINEST × sinh(_STEP × n) degrees, out to about 30°.
_FINEST, _STEP, _NODES = 0.05, 0.1, 71
# So many points of SEPARATION_GRID make one ring round the source.
_POINTS_PER_RING = 4
_LEAST_SHARE = 1e-6


def passing_fractions(
    response: EventResponse, profiles: Array, source: Array
) -> Callable[[Array], Array]:
    """Return a function that gives the share of each event's PSF that passes the cuts, for other positions.

    It maps unit vectors (position, 3) to shape (position, event). The shares are relative to those
    with the source at the unit vector `source`. `profiles` are the response's `radial_profiles`.

    Of several cuts only the tightest counts. The product of their shares would be too small where
    they remove the same photons, and would draw the position into their corner.
    """
    events = np.arange(len(profiles))
    depths = _FINEST * np.sinh(_STEP * np.arange(-_NODES, _NODES + 1))
    # The grid is logarithmic, so each point's solid angle is proportional to its value.
    in_ring = (
        (profiles * SEPARATION_GRID.astype(np.float32))
        .reshape(len(profiles), len(SEPARATION_GRID) // _POINTS_PER_RING, _POINTS_PER_RING)
        .sum(axis=2)
    )
    in_ring /= in_ring.sum(axis=1, keepdims=True) + 1e-30
    cuts = [
        (axes, limit, np.log(in_ring @ _passing_arcs(limit, depths) + _LEAST_SHARE))
        for axes, limit in _cones(response)
        if np.any(limit - separation(axes, source) < depths[-1])
    ]

    def logarithm(positions: Array) -> Array:
        least = np.zeros((len(positions), len(events)), np.float32)
        for axes, limit, table in cuts:
            depth = limit - np.degrees(
                np.arccos(np.clip(positions @ axes.T, -1, 1), dtype=np.float32)
            )
            place = np.clip(np.arcsinh(depth / _FINEST) / _STEP + _NODES, 0, 2 * _NODES - 1e-3)
            below = place.astype(np.intp)
            low, high = table[events, below], table[events, below + 1]
            np.minimum(least, low + (high - low) * (place - below), out=least)
        return least

    at_source = logarithm(source[None])
    return lambda positions: np.exp(logarithm(positions) - at_source)


def _cones(response: EventResponse) -> Iterator[tuple[Array, float]]:
    """Each cut's axis at each event, and the greatest angle from it.

    The cuts act on measured directions, so their axes are turned back with the events.
    """
    cuts, pointing = response.photons.observation.cuts, response.photons.pointing
    for axes, limit in (
        (pointing.zenith, cuts.zenith.high),
        (pointing.z_axis, cuts.theta.high),
        *((circle.centre, circle.radius) for circle in cuts.circles),
    ):
        if limit < 180:
            yield response.without_fisheye(axes), limit


def _passing_arcs(limit: float, depths: Array) -> Array:
    """The share of each ring round a source that passes the cut: shape (ring, depth)."""
    rings = SEPARATION_GRID.reshape(-1, _POINTS_PER_RING).mean(axis=1)
    radii = np.degrees(np.arccos(1 - np.minimum(rings, 2)))
    return share_within(limit, radii, np.clip(limit - depths, 1e-6, 180 - 1e-6)).astype(np.float32)
