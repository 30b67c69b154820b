"""The tables that a fit may change, each as a function of a smooth field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate.blur import blur
from gtbkg.calibrate.joint.field import Field
from gtbkg.model.components import Sky
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L

# No table changes by more than e to this power, which keeps a wild trial step finite.
_LARGEST_LOG = 25.0


class Unknown(Protocol):
    field: Field

    def table(self, coefficients: Array) -> Array:
        """The table. It is remembered as the point at which `back` applies."""

    def back(self, derivative: Array, power: int) -> Array:
        """Carry a gradient (power 1) or a curvature (power 2) from the table to the field's values."""


@dataclass(eq=False)
class Factor:
    """start × exp(field). With `anchor` weights, the factor's weighted mean is held at one.

    The field is shifted for that in proportion to `reach`, which is 1 wherever there is weight.
    """

    start: Array
    field: Field
    anchor: Array | None = None
    reach: Array | float = 1.0

    def factor(self, coefficients: Array) -> Array:
        log = self.field(coefficients)
        self._factor = np.exp(np.clip(log, -_LARGEST_LOG, _LARGEST_LOG, out=log), out=log)
        if self.anchor is not None:
            self._factor /= self._summed(self._factor, self.anchor) ** self.reach
        return self._factor

    def table(self, coefficients: Array) -> Array:
        return self.start * self.factor(coefficients)

    def back(self, derivative: Array, power: int) -> Array:
        if self.anchor is not None and power == 1:
            return derivative - self.anchor * self._factor * self._summed(derivative, self.reach)
        return derivative

    @staticmethod
    def _summed(values: Array, weights: Array | float) -> Array:
        """Each energy's weighted sum."""
        return (values * weights).sum(axis=tuple(range(1, values.ndim)), keepdims=True)


@dataclass(eq=False)
class Slope:
    """start + field, eased off so that it stays within ±limit."""

    start: Array
    field: Field
    limit: float

    def table(self, coefficients: Array) -> Array:
        origin = np.arctanh(np.clip(self.start / self.limit, -0.99, 0.99))
        self._tanh = np.tanh(origin + self.field(coefficients) / self.limit)
        return self.limit * self._tanh

    def back(self, derivative: Array, power: int) -> Array:
        return derivative * (1 - self._tanh**2) ** power


class BlurredFactor:
    """The diffuse sky with one correction to its true shape, which each plane sees smoothed.

    Fitting it undoes the PSF, so that a map of one broad band gives a sky for every energy.
    """

    def __init__(self, sky: Sky, field: Field) -> None:
        self.field, self._sky = field, sky
        planes = np.array([plane.on(GALACTIC_B, GALACTIC_L)[..., 0] for plane in sky.planes], float)
        self._true = planes[0] if sky.blurs.any() else np.ones(planes.shape[1:])
        self._gain = ratio(planes, np.array([blur(self._true, width) for width in sky.blurs]))

    def planes(self, coefficients: Array) -> Array:
        self._corrected = self._true * np.exp(
            np.clip(self.field(coefficients), -_LARGEST_LOG, _LARGEST_LOG)
        )
        return self._gain * np.array([blur(self._corrected, width) for width in self._sky.blurs])

    def table(self, coefficients: Array) -> Array:
        self._table = np.tensordot(self._sky.weights.T, self.planes(coefficients), 1)
        return self._table

    def back(self, derivative: Array, power: int) -> Array:
        by_plane = self._gain * np.tensordot(self._sky.weights, ratio(derivative, self._table), 1)
        spread = sum(
            blur(part, width, transposed=True)
            for part, width in zip(by_plane, self._sky.blurs, strict=True)
        )
        return self._corrected * spread
