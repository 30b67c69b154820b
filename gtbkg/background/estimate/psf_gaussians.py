"""The Gaussians of the model's PSF, with the point sources' flux in each.

Gaussians that are wide beside the spacing of a region's sample points are evaluated at those points, in
`wide_gaussians`. Narrower ones would slip between them, so `narrow_gaussians` traces them as rays.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gtbkg.background.estimate.tiles import least_cosine
from gtbkg.model.components import Model
from gtbkg.sky.circle import Circle
from gtbkg.utils.arrays import Array

# Points this many widths apart sum a Gaussian to better than 0.1%.
_WIDEST_SPACING = 1.45
# Widths beyond which a Gaussian is neglected.
REACH = 4.2


class PsfGaussian(NamedTuple):
    """One Gaussian: its σ in degrees, the sources' numbers, and their flux (source, energy bin) in it."""

    width: float
    sources: Array
    flux: Array


def is_wide(width: float, spacing: float) -> bool:
    """Return whether points `spacing` degrees apart can integrate a Gaussian whose σ is `width`."""
    return width * _WIDEST_SPACING >= spacing


def gaussians_near(
    model: Model, bounds: Circle, wanted: Callable[[float], bool], unit: float = 1.0
) -> Iterator[PsfGaussian]:
    """Yield the Gaussians whose σ is `wanted`, each with the sources that it carries into `bounds`.

    Fluxes are in `unit` photons cm⁻² s⁻¹.
    """
    sky, points = model.sky, len(model.sky.source_flux)
    cosine = sky.source_directions @ bounds.centre
    shares = (model.response.psf_weights / unit).astype(np.float32)
    sized = np.flatnonzero(sky.sizes_of(np.arange(points)))
    own_shares = (model.response.widened_psf(sky.sizes_of(sized)) / unit).astype(np.float32)
    for n, (width, share) in enumerate(zip(model.response.psf_widths, shares, strict=True)):
        if wanted(width) and (share.any() or own_shares[:, n].any() or sky.extended is not None):
            near = np.flatnonzero(cosine >= least_cosine(bounds.radius + REACH * width))
            last = np.searchsorted(near, points)
            flux = sky.source_flux.take(near[:last], axis=0)
            flux *= share
            rows = np.flatnonzero(sky.sizes_of(near[:last]))
            flux[rows] = (
                sky.source_flux[near[rows]] * own_shares[np.searchsorted(sized, near[rows]), n]
            )
            if sky.extended is not None:
                flux = np.concatenate([flux, sky.extended[near[last:] - points, n] / unit])
            if len(near):
                yield PsfGaussian(width, near, flux.astype(np.float32, copy=False))
