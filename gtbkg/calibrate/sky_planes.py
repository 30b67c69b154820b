"""The diffuse sky on the Galactic grid, as a linear function of its planes."""

import numpy as np

from gtbkg.model.components import Model, Sky
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L
from gtbkg.utils.arrays import Array


class PlaneSum:
    """A sky's weights and colour, which turn planes (plane, b, l) into an intensity (energy bin, b, l)."""

    def __init__(self, sky: Sky) -> None:
        self._coloured = sky.weights * sky.is_coloured[:, None]
        self._plain = sky.weights - self._coloured
        self._colour = np.ones((1, 1, 1))
        if sky.colour is not None and sky.colour_weights is not None:
            colour = sky.colour.on(GALACTIC_B, GALACTIC_L) @ sky.colour_weights
            self._colour = np.ascontiguousarray(np.moveaxis(colour, -1, 0))

    def __call__(self, planes: Array) -> Array:
        total = np.tensordot(self._plain.T, planes, 1)
        if self._coloured.any():
            total += np.tensordot(self._coloured.T, planes, 1) * self._colour
        return total

    def transposed(self, by_bin: Array) -> Array:
        """Return a gradient by the intensity as one by the planes."""
        total = np.tensordot(self._plain, by_bin, 1)
        return (
            total + np.tensordot(self._coloured, by_bin * self._colour, 1)
            if self._coloured.any()
            else total
        )


def planes_on_cells(sky: Sky) -> Array:
    """Return the sky's planes on the Galactic grid, with shape (plane, b, l)."""
    return np.array([plane.on(GALACTIC_B, GALACTIC_L)[..., 0] for plane in sky.planes], float)


def diffuse_on_cells(model: Model) -> Array:
    """Return the diffuse intensity in photons cm⁻² s⁻¹ sr⁻¹, with shape (energy bin, b, l)."""
    return PlaneSum(model.sky)(planes_on_cells(model.sky))
