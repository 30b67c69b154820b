"""A sky whose diffuse part is one map, kept at a ladder of smoothings for the PSF to choose from."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate.blur import blur
from gtbkg.calibrate.start.folding import PSF_WIDTHS
from gtbkg.lat.irfs.grid import linear_weights
from gtbkg.model.components import Response, Sky
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L
from gtbkg.model.table import Axis, Table

# Narrower smoothings than a degree are below the grid's resolution.
BLURS = np.append(0, PSF_WIDTHS[PSF_WIDTHS > 1])


def ladder_weights(response: Response, spectrum: Array) -> Array:
    """Each plane's weight, for a diffuse spectrum per bin. Narrow Gaussians keep their variance."""
    shares = linear_weights(response.psf_widths**2, BLURS**2).T @ response.psf_weights
    return shares * spectrum


def ladder_sky(sky: Sky, galaxy: Array, weights: Array) -> Sky:
    """`sky` with its diffuse part replaced by this map."""
    planes = tuple(stored_plane(blur(galaxy, width), width) for width in BLURS)
    return replace(sky, planes=planes, blurs=BLURS, weights=weights)


def sky_by_energy(sky: Sky, diffuse: Array) -> Sky:
    """`sky` with its diffuse part replaced by one plane per bin, from shape (energy, b, l)."""
    size = np.abs(diffuse).max(axis=(1, 2))
    planes = tuple(Table((GALACTIC_B, GALACTIC_L), ratio(plane, s)[..., None]) for plane, s in zip(diffuse, size, strict=True))
    return replace(sky, planes=planes, blurs=np.zeros(len(size)), weights=np.diag(size))


def stored_plane(values: Array, width: float) -> Table:
    """A map on the Galactic grid, thinned as far as its smoothness allows."""
    step = max(n for n in (1, 2, 3, 4) if n == 1 or n <= 0.65 * width)
    b = Axis(GALACTIC_B.start, step, (GALACTIC_B.size - 1) // step + 1)
    lon = Axis(GALACTIC_L.start, step, GALACTIC_L.size // step, periodic=True)
    return Table((b, lon), np.maximum(values[::step, ::step, None], 0))


def is_ladder(sky: Sky) -> bool:
    return len(sky.blurs) == len(BLURS) and bool(np.allclose(sky.blurs, BLURS))
