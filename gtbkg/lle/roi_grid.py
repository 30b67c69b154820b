"""LLE's energy-dependent ROI as cells on the sky, over which a rate per steradian is summed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.lle_cut import LleCut
from gtbkg.sky.frames import normalised, unit_vectors
from gtbkg.utils.arrays import Array, expand, ratio

# The ROI's core is this part of its radius.
CORE = 0.5
# In degrees: the innermost ring's radius, the widest ring, and the longest cell along a ring.
_INNERMOST, _WIDEST, _LONGEST = 1.0, 3.5, 7.0
# Samples along a cell's side, and across an energy bin.
_SAMPLES, _ENERGY_SAMPLES = 6, 8


@dataclass(frozen=True, eq=False)
class RoiGrid:
    """Cells in rings about the ROI's centre.

    `directions` (cells, 3) are the cells' centres, and `spread` (cells, 3, 3) the covariance of the
    unit vectors in each. `solid_angle` (cells, bins) is the part of each cell, in steradians, that
    is inside the ROI in each energy bin, and `core_solid_angle` that inside its core.
    """

    directions: Array
    spread: Array
    solid_angle: Array
    core_solid_angle: Array

    @classmethod
    def build(cls, cut: LleCut, energy_bins: Bins) -> RoiGrid:
        """Return the grid for these bins in MeV.

        LLECUT's distance is that of the sinusoidal projection, which keeps areas. What lies past a
        pole or RA 0 in it is outside the ROI.
        """
        steps = (np.arange(_ENERGY_SAMPLES) + 0.5) / _ENERGY_SAMPLES
        radii = cut.radius(energy_bins.low * (energy_bins.high / energy_bins.low) ** steps[:, None])
        inner, outer, turn_start, turn = _cells(radii.max())
        across, around = (np.indices((_SAMPLES, _SAMPLES)).reshape(2, 1, -1) + 0.5) / _SAMPLES
        distance = np.sqrt(inner[:, None] ** 2 + across * (outer**2 - inner**2)[:, None])
        angle = 2 * np.pi * (turn_start[:, None] + around * turn[:, None])
        dec = cut.dec + distance * np.cos(angle)
        ra = cut.ra + ratio(distance * np.sin(angle), np.cos(np.radians(dec)), np.inf)
        is_on_sky = (np.abs(dec) < 90) & (ra >= 0) & (ra <= 360)
        kept = is_on_sky.any(axis=1)

        weights = is_on_sky[kept] / is_on_sky[kept].sum(axis=1, keepdims=True)
        samples = unit_vectors(np.where(is_on_sky, ra, 0), dec)[kept]
        directions = normalised(np.einsum("cs,csi->ci", weights, samples))
        offsets = samples - directions[:, None]
        spread = np.einsum("cs,csi,csj->cij", weights, offsets, offsets)

        def solid_angle(within: Array) -> Array:
            reach = np.clip(within, inner[:, None, None], outer[:, None, None])
            ring = np.pi * (reach**2 - inner[:, None, None] ** 2).mean(axis=1) * np.radians(1) ** 2
            return (ring * (turn * is_on_sky.mean(axis=1))[:, None])[kept]

        return cls(directions, spread, solid_angle(radii), solid_angle(CORE * radii))

    def fraction_within(self, axes: Array, angle: float) -> Array:
        """Return the part of each cell within `angle` degrees of each axis, as (axes, cells).

        A cell is taken to be a strip with its own spread along the line to the axis.
        """
        if not 0 < angle < 180:
            return np.full((len(axes), len(self.directions)), float(angle > 0))
        cosine = axes @ self.directions.T
        variance = np.einsum("ni,nj->nij", axes, axes).reshape(-1, 9) @ self.spread.reshape(-1, 9).T
        width = np.sqrt(12 * np.maximum(variance, 1e-12))
        return np.clip(0.5 + (cosine - np.cos(np.radians(angle))) / width, 0, 1)


def _cells(radius: float) -> tuple[Array, Array, Array, Array]:
    """Each cell's inner and outer radius, and where it starts and how far it runs, in turns."""
    edges = [0.0, _INNERMOST]
    while edges[-1] < radius:
        edges.append(edges[-1] + min(0.5 * edges[-1] + 0.5, _WIDEST))
    inner, outer = np.array(edges[:-1]), np.minimum(edges[1:], radius)
    counts = np.maximum(np.ceil(np.pi * (inner + outer) / _LONGEST), 4).astype(int)
    ring, position = expand(counts)
    return inner[ring], outer[ring], (position + ring % 2 / 2) / counts[ring], 1 / counts[ring]
