"""The sky component's intensity: diffuse planes, and sources seen through the PSF.

The PSF is a sum of Gaussians. Those that the sample points resolve are evaluated at the points
(`resolved_light`); narrower ones would slip between them, and are traced as `rays` instead.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gtbkg.arrays import Array
from gtbkg.estimate.tiles import least_cosine
from gtbkg.lat.cuts import Circle
from gtbkg.model.components import Model
from gtbkg.model.sky_intensity import diffuse_intensity as diffuse_intensity

# Points this many widths apart sum a Gaussian to better than 0.1%.
_RESOLVED = 1.45
# Widths beyond which a Gaussian is neglected.
REACH = 4.2


class Level(NamedTuple):
    """One of the PSF's Gaussians: the numbers of the sources in its reach, and their flux in it."""

    width: float
    near: Array
    flux: Array


def is_resolved(width: float, spacing: float) -> bool:
    return width * _RESOLVED >= spacing


def levels_near(
    model: Model, bounds: Circle, wanted: Callable[[float], bool], unit: float = 1.0
) -> Iterator[Level]:
    """Those of the `wanted` widths, with fluxes in this unit."""
    sky, points = model.sky, len(model.sky.source_flux)
    cosine = sky.source_directions @ bounds.centre
    shares = (model.response.psf_weights / unit).astype(np.float32)
    for n, (width, share) in enumerate(zip(model.response.psf_widths, shares, strict=True)):
        if wanted(width) and (share.any() or sky.extended is not None):
            near = np.flatnonzero(cosine >= least_cosine(bounds.radius + REACH * width))
            last = np.searchsorted(near, points)
            flux = sky.source_flux.take(near[:last], axis=0)
            flux *= share
            if sky.extended is not None:
                flux = np.concatenate([flux, sky.extended[near[last:] - points, n] / unit])
            if len(near):
                yield Level(width, near, flux.astype(np.float32, copy=False))
