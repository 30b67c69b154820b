"""A first guess at the sky: one diffuse map, kept at several smoothings for the PSF to choose from."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, linear_weights, ratio
from gtbkg.calibrate.blur import blur
from gtbkg.calibrate.start.folding import PSF_WIDTHS, Folding
from gtbkg.files.inputs import InputFile
from gtbkg.lat.catalogue import read_catalogue
from gtbkg.model.components import Response, Sky
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L
from gtbkg.model.table import Axis, Table

# Narrower smoothings than a degree are below the grid's resolution.
_SMOOTHINGS = np.append(0, PSF_WIDTHS[PSF_WIDTHS > 1])
# A last plane holds the inner Galaxy's harder emission, at energies where the PSF is narrow.
_BLURS = np.append(_SMOOTHINGS, 0)


def local_softening(energy: Array) -> Array:
    """The spectrum far from the Galactic centre, relative to that near it.

    It and `inner_share` follow the all-sky counts above 50 GeV, where the outer Galaxy has 0.4 of
    what the central spectrum would give. At 1-10 GeV all-sky events show no such difference.
    """
    return (1 + (energy / 4000) ** 2) ** -0.15


def inner_share() -> Array:
    """How much of the emission has the central spectrum, on (b, l)."""
    b = GALACTIC_B.nodes[:, None]
    lon = (GALACTIC_L.nodes + 180) % 360 - 180
    return np.exp(-0.5 * (lon / 55) ** 2) * (1 + np.exp(-0.5 * (b / 5) ** 2)) / 2


def rough_galaxy() -> Array:
    """A slab, brighter towards the centre: photons cm⁻² s⁻¹ sr⁻¹ above 100 MeV, on (b, l)."""
    b = GALACTIC_B.nodes[:, None]
    lon = (GALACTIC_L.nodes + 180) % 360 - 180
    slab = 3.5e-6 / np.hypot(np.sin(np.radians(b)), 0.03)
    return slab * (1 + 3 * np.exp(-0.5 * (lon / 45) ** 2) / (1 + (b / 15) ** 2))


def plane_weights(response: Response, everywhere: Array, inner: Array) -> Array:
    """Each plane's weight, for these two spectra. Narrow Gaussians keep their variance."""
    shares = linear_weights(response.psf_widths**2, _SMOOTHINGS**2).T @ response.psf_weights
    return np.vstack([shares * everywhere, inner])


def smoothed_sky(sky: Sky, response: Response, spectrum: Array, centres: Array) -> Sky:
    """`sky` with the rough Galaxy as its diffuse part; `spectrum` is the centre's."""
    galaxy = rough_galaxy()
    softened = spectrum * local_softening(centres)
    planes = [blur(galaxy, width) for width in _SMOOTHINGS] + [galaxy * inner_share()]
    weights = plane_weights(response, softened, spectrum - softened)
    return replace(
        sky, planes=tuple(map(stored_plane, planes, _BLURS)), blurs=_BLURS, weights=weights
    )


def sky_by_energy(sky: Sky, diffuse: Array) -> Sky:
    """`sky` with its diffuse part replaced by one plane per bin, from shape (energy, b, l)."""
    size = np.abs(diffuse).max(axis=(1, 2))
    planes = tuple(
        Table((GALACTIC_B, GALACTIC_L), ratio(plane, s)[..., None])
        for plane, s in zip(diffuse, size, strict=True)
    )
    return replace(sky, planes=planes, blurs=np.zeros(len(size)), weights=np.diag(size))


def stored_plane(values: Array, width: float) -> Table:
    """A map on the Galactic grid, thinned as far as its smoothness allows."""
    step = max(n for n in (1, 2, 3, 4) if n == 1 or n <= 1.1 * width)
    b = Axis(GALACTIC_B.start, step, (GALACTIC_B.size - 1) // step + 1)
    lon = Axis(GALACTIC_L.start, step, GALACTIC_L.size // step, periodic=True)
    return Table((b, lon), np.maximum(values[::step, ::step, None], 0))


def has_smoothed_planes(sky: Sky) -> bool:
    return len(sky.blurs) == len(_BLURS) and bool(np.allclose(sky.blurs, _BLURS))


def with_catalogue(sky: Sky, folding: Folding, srcfile: InputFile) -> Sky:
    catalogue = read_catalogue(srcfile, folding.energy)
    flux = folding.intensity(catalogue.flux).astype(np.float32)
    return replace(sky, source_directions=catalogue.directions, source_flux=flux)
