"""Radial profiles as tables, so that a PSF of any form costs one logarithm and one look-up."""

import numpy as np

from gtbkg.arrays import Array
from gtbkg.model.gaussians import gaussian_density

# The steps are 1% apart in 1 - cos(distance).
_LEAST, _STEP = 1e-9, 0.01
DROPS = _LEAST * np.exp(_STEP * np.arange(2144))


def steps_at(cosines: Array) -> Array:
    """The nearest step to each distance."""
    position = np.log(np.maximum((1 - cosines).astype(np.float32), np.float32(_LEAST)))
    position *= np.float32(1 / _STEP)
    position += np.float32(0.5 - np.log(_LEAST) / _STEP)
    return position.astype(np.intp)


def gaussian_profiles(widths: Array, weights: Array) -> Array:
    """A mixture (width, energy) of Gaussians, per steradian: shape (energy, step)."""
    shapes = np.array([gaussian_density(1 - DROPS, width) for width in widths])
    return (weights.T @ shapes).astype(np.float32)
