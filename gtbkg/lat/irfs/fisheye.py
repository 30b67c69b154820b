"""The fisheye effect: soft photons far off axis are measured nearer the boresight than they came."""

import numpy as np

from gtbkg.lat.irfs.grid import IrfGrid
from gtbkg.lat.irfs.psf import RADII, Psf
from gtbkg.utils.arrays import Array

_RINGS, _AZIMUTHS = 16, 12
# The wrapped Cauchy distribution's concentration, which is its mean cosine, must stay under 1.
_MOST_CONCENTRATION = 0.95


def angle_migration(psf: Psf, energy: Array, cos_theta: Array) -> Array:
    """Return the share of the photons from each true cos θ that is measured at each cos θ.

    The shape is (energy, true, measured), for true energies in MeV. `cos_theta` must be evenly
    spaced. Without a fisheye table it is the identity. This serves the background's acceptance;
    `response.fisheye` moves a point source's photons on the sky.
    """
    size = len(cos_theta)
    if psf.fisheye is None:
        return np.tile(np.eye(size), (len(energy), 1, 1))
    step = cos_theta[1] - cos_theta[0]
    place = (_measured_cosines(psf, psf.fisheye, cos_theta) - cos_theta[0]) / step
    place = np.clip(place, 0, size - 1 - 1e-9).reshape(-1, _RINGS * _AZIMUTHS)
    below, along = np.divmod(place + size * np.arange(len(place))[:, None], 1)
    cell, cells = below.astype(int).ravel(), size * len(place)
    shares = np.bincount(cell, 1 - along.ravel(), cells) + np.bincount(
        cell + 1, along.ravel(), cells
    )
    shares = shares.reshape(size, -1, size) / place.shape[1]
    return np.tensordot(psf.fisheye.energy_weights(energy), shares, (1, 1))


def _measured_cosines(psf: Psf, fisheye: IrfGrid, cos_theta: Array) -> Array:
    """Equally likely measured cos θ, with shape (cos θ, the table's energies, ring, azimuth).

    The CALDB gives the distances from the true direction, and the mean shift. Both are kept by
    drawing the azimuth about the source from a wrapped Cauchy distribution that peaks towards the
    boresight.
    """
    contained = psf.containment(fisheye.energy, cos_theta, RADII)
    quantiles = (np.arange(_RINGS) + 0.5) / _RINGS
    radii = np.radians(np.apply_along_axis(lambda c: np.interp(quantiles, c, RADII), 2, contained))
    shift = fisheye.cos_weights(cos_theta) @ fisheye.columns["MEAN"]
    rho = np.clip(shift / radii.mean(axis=2), -_MOST_CONCENTRATION, _MOST_CONCENTRATION)
    rho = rho[..., None, None]
    even = np.pi * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS
    inwards = np.cos(2 * np.arctan((1 - rho) / (1 + rho) * np.tan(even / 2)))
    cos, radii = cos_theta[:, None, None, None], radii[..., None]
    return cos * np.cos(radii) + np.sqrt(1 - cos**2) * np.sin(radii) * inwards
