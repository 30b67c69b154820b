"""Gaussians on the sphere (von Mises-Fisher profiles), of which the model's PSF is a mixture."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gtbkg.utils.arrays import Array


def gaussian_containment(radii: Array, widths: Array) -> Array:
    """Return the fraction of each Gaussian within each radius, with shape (radius, width).

    Both are in degrees. A Gaussian's density is proportional to exp(cos(distance) / width²), with the
    width in radians.
    """
    concentration = np.radians(widths) ** -2
    drop = 2 * np.sin(np.radians(radii)[:, None] / 2) ** 2
    return np.expm1(-concentration * drop) / np.expm1(-2 * concentration)


def gaussian_density(cosine: Array, width: float) -> Array:
    """Return the density per steradian of a Gaussian of `width` degrees, at these cosines of distance."""
    concentration = np.radians(width) ** -2
    exponent = cosine * concentration
    exponent += _log_peak(concentration) - concentration
    return np.exp(np.maximum(exponent, -40, out=exponent), out=exponent)


class Gaussians(NamedTuple):
    """Many Gaussians: unit vectors (Gaussian, 3), 1 / width² (radians), and ln of the peak per sr."""

    centres: Array
    concentration: Array
    log_peak: Array

    @classmethod
    def of(cls, centres: Array, widths: Array, counts: list[int] | int = 1) -> Gaussians:
        """Return Gaussians at `centres`. Each of `widths` (degrees) serves `counts` consecutive ones."""
        concentration = np.radians(widths) ** -2
        return cls(centres, concentration.repeat(counts), _log_peak(concentration).repeat(counts))

    def take(self, numbers: Array) -> Gaussians:
        """Return the Gaussians with these row numbers."""
        return Gaussians(*(values.take(numbers, axis=0) for values in self))

    def factors(self, points: Array, near: Array) -> tuple[Array, Array]:
        """Return two matrices whose product, of shape (point, Gaussian), is ln of the density per sr.

        `points` are unit vectors. Taken from a direction `near` them, the vectors are short enough
        for single precision.
        """
        centres, concentration, log_peak = self
        left, right = (
            np.empty((5, len(points)), np.float32),
            np.empty((5, len(centres)), np.float32),
        )
        for axis in range(3):
            left[axis] = points[:, axis] - near[axis]
            right[axis] = (centres[:, axis] - near[axis]) * concentration
        left[3], right[3] = 1 - points @ near, -concentration
        left[4], right[4] = 1, log_peak - concentration * (1 - centres @ near)
        return left.T, right


def _log_peak(concentration: Array) -> Array:
    return np.log(concentration / (-2 * np.pi * np.expm1(-2 * concentration)))


def gaussian_radius(share: Array, widths: Array) -> Array:
    """Return the radius that holds each `share` of a Gaussian of each width, all in degrees.

    It is the inverse of `gaussian_containment`, so uniform shares draw distances from the Gaussians.
    """
    concentration = np.radians(widths) ** -2
    drop = -np.log1p(share * np.expm1(-2 * concentration)) / concentration
    return 2 * np.degrees(np.arcsin(np.sqrt(np.minimum(drop / 2, 1))))
