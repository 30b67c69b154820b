"""Radial profiles as tables, so that a PSF of any form costs one logarithm and one look-up."""

import numpy as np

from gtbkg.model.gaussians import gaussian_density
from gtbkg.utils.arrays import Array

# The values of 1 - cos(separation) at which profiles are tabulated: 1% apart, from 0.0026° to 180°.
_LEAST, _STEP = 1e-9, 0.01
SEPARATION_GRID = _LEAST * np.exp(_STEP * np.arange(2144))


def separation_index(cosines: Array) -> Array:
    """The index of the nearest point of SEPARATION_GRID, for each cosine of a separation."""
    position = np.log(np.maximum((1 - cosines).astype(np.float32), np.float32(_LEAST)))
    position *= np.float32(1 / _STEP)
    position += np.float32(0.5 - np.log(_LEAST) / _STEP)
    return position.astype(np.intp)


def gaussian_profiles(widths: Array, weights: Array) -> Array:
    """The density per steradian of a mixture of Gaussians, with shape (energy, SEPARATION_GRID).

    `widths` are in degrees, and `weights` have shape (width, energy).
    """
    shapes = np.array([gaussian_density(1 - SEPARATION_GRID, width) for width in widths])
    return (weights.T @ shapes).astype(np.float32)
