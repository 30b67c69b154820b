"""The isotropic energy of a burst at a known redshift."""

from functools import cache
from math import pi

from gtbkg.estimators.fitted_spectrum import FittedSpectrum
from gtbkg.stats.measurement import Measurement
from gtbkg.utils.ranges import Range

COSMOLOGY = "Planck18"
# As in the second LAT GRB catalogue (Ajello et al. 2019), in MeV.
REST_FRAME_BAND = Range(100.0, 1e4)


def isotropic_energy(spectrum: FittedSpectrum, seconds: float, redshift: float) -> Measurement:
    """Return E_iso and its error in erg, for a spectrum that was observed for so many seconds.

    It is 4π d_L² / (1 + z) times the fluence that was emitted within REST_FRAME_BAND. The spectrum is
    extrapolated to where that band is observed.
    """
    observed = Range(*(energy / (1 + redshift) for energy in REST_FRAME_BAND))
    factor = 4 * pi * _luminosity_distance(redshift) ** 2 / (1 + redshift) * seconds
    return spectrum.energy_flux(observed).times(factor)


@cache
def _luminosity_distance(redshift: float) -> float:
    from astropy import cosmology

    return float(getattr(cosmology, COSMOLOGY).luminosity_distance(redshift).to_value("cm"))
