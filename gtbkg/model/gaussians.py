"""Gaussians on the sphere (von Mises-Fisher profiles), of which the model's PSF is a mixture."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gtbkg.arrays import Array


def gaussian_containment(radii: Array, widths: Array) -> Array:
    """The fraction of each Gaussian within each radius, with shape (radius, width)."""
    concentration = np.radians(widths) ** -2
    drop = 2 * np.sin(np.radians(radii)[:, None] / 2) ** 2
    return np.expm1(-concentration * drop) / np.expm1(-2 * concentration)


def gaussian_density(cosine: Array, width: float) -> Array:
    """The density per steradian of one Gaussian, at these cosines of the distance."""
    concentration = np.radians(width) ** -2
    exponent = cosine * concentration
    exponent += _log_peak(concentration) - concentration
    return np.exp(np.maximum(exponent, -40, out=exponent), out=exponent)


class Gaussians(NamedTuple):
    """Many of them: each one's centre, concentration, and the logarithm of its density there."""

    centres: Array
    concentration: Array
    log_peak: Array

    @classmethod
    def of(cls, centres: Array, widths: Array, counts: list[int] | int = 1) -> Gaussians:
        """Each width serves so many consecutive centres."""
        concentration = np.radians(widths) ** -2
        return cls(centres, concentration.repeat(counts), _log_peak(concentration).repeat(counts))

    def take(self, numbers: Array) -> Gaussians:
        return Gaussians(*(values.take(numbers, axis=0) for values in self))

    def factors(self, points: Array, near: Array) -> tuple[Array, Array]:
        """Two matrices whose product is the logarithm of each one's density at each point.

        Taken from a direction `near` the points, the vectors are short enough for single precision.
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
    """The radius that holds each share of a Gaussian: the inverse of `gaussian_containment`."""
    concentration = np.radians(widths) ** -2
    drop = -np.log1p(share * np.expm1(-2 * concentration)) / concentration
    return 2 * np.degrees(np.arcsin(np.sqrt(np.minimum(drop / 2, 1))))
