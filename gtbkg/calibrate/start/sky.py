"""A first guess at the sky: one diffuse map, kept at several smoothings for the PSF to choose from.

A "plane" is one map on the Galactic grid. The intensity in an energy bin is a weighted sum of planes.
"""

from dataclasses import replace

import numpy as np

from gtbkg.calibrate.blur import blur
from gtbkg.calibrate.start.bodies import bodies
from gtbkg.calibrate.start.folding import PSF_WIDTHS, Folding
from gtbkg.files.inputs import InputFile
from gtbkg.lat.catalogue import read_catalogue
from gtbkg.model.components import Response, Sky
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L
from gtbkg.model.table import Axis, Table
from gtbkg.utils.arrays import Array, linear_weights, ratio

# Narrower smoothings than a degree are below the grid's resolution.
SMOOTHINGS = np.append(0, PSF_WIDTHS[PSF_WIDTHS > 1])
# The next plane holds the inner Galaxy's harder emission, at energies where the PSF is narrow.
_BLURS = np.append(SMOOTHINGS, 0)


def local_softening(energy: Array) -> Array:
    """Return the diffuse spectrum far from the Galactic centre over that near it, at `energy` (MeV).

    It and `inner_galaxy_fraction` follow the all-sky counts above 50 GeV, where the outer Galaxy has
    0.4 of what the central spectrum would give. At 1-10 GeV all-sky events show no such difference.
    """
    return (1 + (energy / 4000) ** 2) ** -0.15


def inner_galaxy_fraction() -> Array:
    """Return the fraction of the diffuse emission that has the central spectrum, on (b, l)."""
    b = GALACTIC_B.nodes[:, None]
    lon = (GALACTIC_L.nodes + 180) % 360 - 180
    return np.exp(-0.5 * (lon / 55) ** 2) * (1 + np.exp(-0.5 * (b / 5) ** 2)) / 2


def rough_galaxy() -> Array:
    """Return a slab, brighter towards the centre, in photons cm⁻² s⁻¹ sr⁻¹ above 100 MeV on (b, l)."""
    b = GALACTIC_B.nodes[:, None]
    lon = (GALACTIC_L.nodes + 180) % 360 - 180
    slab = 3.5e-6 / np.hypot(np.sin(np.radians(b)), 0.03)
    return slab * (1 + 3 * np.exp(-0.5 * (lon / 45) ** 2) / (1 + (b / 15) ** 2))


def plane_weights(response: Response, everywhere: Array, others: Array) -> Array:
    """Return the planes' weights (plane, energy bin) for the spectra of the smoothed map and of any others.

    Each Gaussian of the PSF is split between the two nearest smoothings so as to keep its variance.
    """
    fractions = linear_weights(response.psf_widths**2, SMOOTHINGS**2).T @ response.psf_weights
    return np.vstack([fractions * everywhere, others])


def smoothed_sky(sky: Sky, response: Response, spectrum: Array, centres: Array) -> Sky:
    """Return `sky` with `rough_galaxy` as its diffuse part, at each of the smoothings.

    `spectrum` is the Galactic centre's flux in the energy bins at `centres` (MeV), relative to that
    above 100 MeV.
    """
    galaxy = rough_galaxy()
    softened = spectrum * local_softening(centres)
    planes = [blur(galaxy, width) for width in SMOOTHINGS] + [galaxy * inner_galaxy_fraction()]
    weights = plane_weights(response, softened, (spectrum - softened)[None])
    return replace(
        sky, planes=tuple(map(stored_plane, planes, _BLURS)), blurs=_BLURS, weights=weights
    )


def sky_by_energy(sky: Sky, diffuse: Array) -> Sky:
    """Return `sky` with one plane for each energy bin, from an intensity of shape (energy bin, b, l)."""
    size = np.abs(diffuse).max(axis=(1, 2))
    planes = tuple(
        Table((GALACTIC_B, GALACTIC_L), ratio(plane, s)[..., None])
        for plane, s in zip(diffuse, size, strict=True)
    )
    return replace(
        sky,
        planes=planes,
        blurs=np.zeros(len(size)),
        weights=np.diag(size),
        colour=None,
        colour_weights=None,
    )


def stored_plane(values: Array, width: float) -> Table:
    """Return a (b, l) map as a table, on as coarse a grid as its smoothing by `width` degrees allows."""
    step = max(n for n in (1, 2, 3, 4) if n == 1 or n <= 1.1 * width)
    b = Axis(GALACTIC_B.start, step, (GALACTIC_B.size - 1) // step + 1)
    lon = Axis(GALACTIC_L.start, step, GALACTIC_L.size // step, periodic=True)
    return Table((b, lon), np.maximum(values[::step, ::step, None], 0))


def has_smoothed_planes(sky: Sky) -> bool:
    """Return whether the planes are one map at each of the SMOOTHINGS, and then any unsmoothed ones."""
    own, others = np.split(sky.blurs, [len(SMOOTHINGS)])
    return len(own) == len(SMOOTHINGS) and bool(np.allclose(own, SMOOTHINGS)) and not others.any()


def for_response(weights: Array, response: Response) -> Array:
    """Return the `weights` (plane, energy bin) of smoothed planes, redistributed for another PSF."""
    smoothed, unsmoothed = np.split(weights, [len(SMOOTHINGS)])
    return plane_weights(response, smoothed.sum(axis=0), unsmoothed)


def with_catalogue(sky: Sky, folding: Folding, srcfile: InputFile) -> Sky:
    """Return `sky` with the catalogue's sources, the Sun and the Moon, all apart from the diffuse map."""
    catalogue = read_catalogue(srcfile, folding.energy)
    flux = folding.intensity(catalogue.flux).astype(np.float32)
    sky = replace(
        sky,
        source_directions=catalogue.directions,
        source_flux=flux,
        source_variability=catalogue.variability,
        source_names=catalogue.names,
        source_aliases=catalogue.aliases,
        source_sizes=catalogue.sizes,
    )
    return replace(sky, bodies=bodies(folding))


def spectral_groups(sky: Sky) -> Array:
    """Return a (group, plane) matrix with 1 for the planes in each group that has a common spectrum."""
    if not has_smoothed_planes(sky):
        return np.ones((1, len(sky.blurs)))
    group = np.maximum(np.arange(len(sky.blurs)) - len(SMOOTHINGS) + 1, 0)
    return np.eye(group[-1] + 1)[group].T
