"""Gaussians on the sphere (von Mises-Fisher profiles), of which the model's PSF is a mixture."""

from __future__ import annotations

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


def gaussian_factors(
    points: Array, centres: Array, widths: Array, near: Array
) -> tuple[Array, Array]:
    """Two matrices whose product is the logarithm of each Gaussian's density at each point.

    Taken from a direction `near` the points, the vectors are short enough for single precision.
    """
    concentration = np.radians(widths) ** -2
    left, right = np.ones((len(points), 5), np.float32), np.empty((5, len(widths)), np.float32)
    left[:, :3], left[:, 3] = points - near, 1 - points @ near
    right[:3], right[3] = (centres - near).T * concentration, -concentration
    right[4] = _log_peak(concentration) - concentration * (1 - centres @ near)
    return left, right


def _log_peak(concentration: Array) -> Array:
    return np.log(concentration / (-2 * np.pi * np.expm1(-2 * concentration)))


def gaussian_radius(share: Array, widths: Array) -> Array:
    """The radius that holds each share of a Gaussian: the inverse of `gaussian_containment`."""
    concentration = np.radians(widths) ** -2
    drop = -np.log1p(share * np.expm1(-2 * concentration)) / concentration
    return 2 * np.degrees(np.arcsin(np.sqrt(np.minimum(drop / 2, 1))))
