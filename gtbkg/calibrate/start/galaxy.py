"""A first guess at the Galaxy's diffuse emission, and the spectra that it is given."""

import numpy as np

from gtbkg.arrays import Array, log_interp
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L

# ln(E² dN/dE) as a polynomial in ln(E / 1 GeV), lowest power first. It is a fit to the mean
# spectral shape of the LAT Collaboration's gll_iem_v07 within 5° of the Galactic centre.
_SPECTRUM = (
    0.0226258,
    -0.126709,
    -0.179031,
    0.0182052,
    0.0053273,
    -0.00107641,
    2.75944e-05,
    2.81e-06,
)
_FITTED = np.geomspace(50, 8e5, 200)


def diffuse_spectrum(energy: Array) -> Array:
    """Photons per MeV, for one photon above 100 MeV."""

    def shape(energy: Array) -> Array:
        fitted = np.exp(np.polynomial.polynomial.polyval(np.log(_FITTED / 1000), _SPECTRUM))
        return log_interp(energy, _FITTED, fitted) / energy**2

    above = np.geomspace(100, 1e6, 2001)
    middles = np.sqrt(above[1:] * above[:-1])
    return shape(energy) / (shape(middles) @ np.diff(above))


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
