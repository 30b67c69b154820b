"""What the cuts take from each event's PSF, as its source moves.

Beside a cut, the events that are left lie to one side of their source. Dividing each one's PSF by the
share that passes at its own time undoes that, whatever the light curve.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gtbkg.arrays import Array
from gtbkg.burst.photons import Photons
from gtbkg.lat.frames import separation, unit_vectors
from gtbkg.response.profiles import DROPS

# A source's depth inside a cut is tabulated at _FINEST × sinh(_STEP × n) degrees, out to about 30°.
_FINEST, _STEP, _NODES = 0.05, 0.1, 71
# So many of a profile's steps are taken as one.
_MERGED = 4
_LEAST_SHARE = 1e-6


def passing_shares(photons: Photons, profiles: Array) -> Callable[[Array], Array]:
    """For positions, each event's share over that at the ROI's centre: shape (position, event)."""
    centre, events = unit_vectors(*photons.selection.rois.centre), np.arange(len(profiles))
    depths = _FINEST * np.sinh(_STEP * np.arange(-_NODES, _NODES + 1))
    weights = (
        (profiles * DROPS.astype(np.float32))
        .reshape(len(profiles), len(DROPS) // _MERGED, _MERGED)
        .sum(axis=2)
    )
    weights /= weights.sum(axis=1, keepdims=True) + 1e-30
    cuts = [
        (axes, limit, np.log(weights @ _arcs(limit, depths) + _LEAST_SHARE))
        for axes, limit in _cuts(photons)
        if np.any(limit - separation(axes, centre) < depths[-1])
    ]

    def logarithm(positions: Array) -> Array:
        total = np.zeros((len(positions), len(events)), np.float32)
        for axes, limit, table in cuts:
            depth = limit - np.degrees(
                np.arccos(np.clip(positions @ axes.T, -1, 1), dtype=np.float32)
            )
            place = np.clip(np.arcsinh(depth / _FINEST) / _STEP + _NODES, 0, 2 * _NODES - 1e-3)
            below = place.astype(np.intp)
            total += table[events, below] * (below + 1 - place) + table[events, below + 1] * (
                place - below
            )
        return total

    usual = logarithm(centre[None])
    return lambda positions: np.exp(logarithm(positions) - usual)


def _cuts(photons: Photons) -> Iterator[tuple[Array, float]]:
    """Each one's axis, for all events or for each, and the greatest angle from it."""
    observation = photons.selection.observation
    cuts, pointing = observation.cuts, observation.spacecraft.at(photons.points.time)
    for axes, limit in (
        (pointing.zenith, cuts.zenith.high),
        (pointing.z_axis, cuts.theta.high),
        *((circle.centre[None], circle.radius) for circle in cuts.circles),
    ):
        if limit < 180:
            yield axes, limit


def _arcs(limit: float, depths: Array) -> Array:
    """The share of each ring round a source that passes the cut: shape (ring, depth)."""
    cos_ring = 1 - np.minimum(DROPS.reshape(-1, _MERGED).mean(axis=1), 2)[:, None]
    angle = np.radians(np.clip(limit - depths, 1e-6, 180 - 1e-6))
    across = np.sin(angle) * np.sqrt(1 - cos_ring**2) + 1e-15
    cosine = (np.cos(np.radians(limit)) - np.cos(angle) * cos_ring) / across
    return (np.arccos(np.clip(cosine, -1, 1)) / np.pi).astype(np.float32)
