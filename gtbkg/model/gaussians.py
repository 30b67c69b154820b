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
    exponent += np.log(concentration / (-2 * np.pi * np.expm1(-2 * concentration))) - concentration
    return np.exp(np.maximum(exponent, -40, out=exponent), out=exponent)


def gaussian_radius(share: Array, widths: Array) -> Array:
    """The radius that holds each share of a Gaussian: the inverse of `gaussian_containment`."""
    concentration = np.radians(widths) ** -2
    drop = -np.log1p(share * np.expm1(-2 * concentration)) / concentration
    return 2 * np.degrees(np.arcsin(np.sqrt(np.minimum(drop / 2, 1))))
