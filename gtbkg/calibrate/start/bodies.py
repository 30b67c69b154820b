"""The quiet Sun and the Moon, as a class's IRFs show them."""

import numpy as np

from gtbkg.calibrate.start.constants import constants
from gtbkg.calibrate.start.folding import PSF_WIDTHS, Folding
from gtbkg.model.components import Body
from gtbkg.model.table import Axis, Table
from gtbkg.utils.arrays import Array, linear_weights

# The Sun's activity was least in mid-2009 and in early 2020, when both bodies are brightest.
_MINIMUM, _PERIOD = 2.68e8, 3.35e8
_CYCLE = Axis(_MINIMUM, _PERIOD / 24, 24, periodic=True)
# Assumed: the week-to-week scatter of the quiet Sun's flux, and of the Moon's.
_SCATTER = {"SUN": 0.2, "MOON": 0.1}


def bodies(folding: Folding) -> tuple[Body, ...]:
    """Return the Sun and the Moon: their flux in each energy bin and PSF Gaussian, and solar cycle.

    The fluxes above 100 MeV are fitted to counts maps. The spectra are assumed, as those maps have a
    single band.
    """
    fitted, energy, psf = constants(), folding.energy, folding.response.psf_weights

    def flux(spectrum: Array) -> Array:
        return folding.intensity(spectrum / (spectrum * folding.true.width)[energy > 100].sum())

    disk = flux(energy**-2.1 / (1 + (80 / energy) ** 2))
    halo = flux(energy**-1.8 / (1 + energy / 3000) ** 0.6)
    moon = flux(energy**-1.2 / (1 + (energy / 200) ** 2) ** 1.1)
    sun = fitted["sun_disk"] * disk * psf + fitted["sun_halo"] * halo * _halo_profile(psf)
    return _body("SUN", sun, fitted["sun_cycle"]), _body(
        "MOON", fitted["moon"] * moon * psf, fitted["moon_cycle"]
    )


def solar_modulation(time: Array) -> Array:
    """Return the solar cycle at these METs, as a cosine from 1 at solar minimum to -1 at maximum."""
    return np.cos(2 * np.pi * (time - _MINIMUM) / _PERIOD)


def _body(name: str, flux: Array, amplitude: float) -> Body:
    cycle = 1 + amplitude * solar_modulation(_CYCLE.nodes)
    return Body(name, flux, Table((_CYCLE,), cycle[:, None]), _SCATTER[name])


def _halo_profile(psf: Array) -> Array:
    """An intensity that falls as 1/angle, with unit flux within 20°, seen through the PSF.

    Gaussians in equal ratios of width make that if each one's flux is in proportion to its width.
    """
    own = PSF_WIDTHS * ((PSF_WIDTHS > 0.3) & (PSF_WIDTHS < 25))
    own = own / (own @ -np.expm1(-0.5 * (20 / PSF_WIDTHS) ** 2))
    both = np.log(np.hypot(PSF_WIDTHS[:, None], PSF_WIDTHS)).ravel()
    nearest = linear_weights(both, np.log(PSF_WIDTHS)).reshape(len(own), len(own), -1)
    return np.einsum("h,hpw,pk->wk", own, nearest, psf)
