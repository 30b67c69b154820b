"""Smoothing a map on the Galactic grid with a Gaussian on the sphere."""

from functools import cache

import numpy as np

from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L, sky_cell_areas
from gtbkg.model.gaussians import gaussian_density
from gtbkg.utils.arrays import Array

# Harmonics in longitude beyond this many per radian of width are negligible.
_HARMONICS = 6.0


def blur(values: Array, width: float, transposed: bool = False) -> Array:
    """Return an intensity map on the Galactic (b, l) grid, smoothed with a Gaussian of `width` degrees.

    With `transposed`, apply the transpose of that linear operator, which a fit's gradient needs.
    """
    if width == 0:
        return values
    kernel = _kernel(float(width))
    spectrum = np.fft.rfft(values, axis=1)[:, : len(kernel)].T
    pairs = np.stack([spectrum.real, spectrum.imag], axis=1)
    mixed = pairs @ (kernel if transposed else kernel.transpose(0, 2, 1))
    return np.fft.irfft((mixed[:, 0] + 1j * mixed[:, 1]).T, GALACTIC_L.size, axis=1)


@cache
def _kernel(width: float) -> Array:
    """Shape (harmonic, b, b'). A kernel that depends only on distance does not mix harmonics."""
    b, lon = np.radians(GALACTIC_B.nodes), np.radians(GALACTIC_L.nodes)
    count = min(int(_HARMONICS / np.radians(width)) + 3, len(lon) // 2 + 1)
    kernel = np.empty((count, len(b), len(b)))
    for row, here in enumerate(b):
        cosine = np.sin(here) * np.sin(b)[:, None] + np.cos(here) * np.outer(np.cos(b), np.cos(lon))
        weights = gaussian_density(cosine, width) * sky_cell_areas()
        kernel[:, row] = np.fft.rfft(weights / weights.sum(), axis=1).real[:, :count].T
    return kernel
