"""The LAT Collaboration's isotropic templates."""

import numpy as np

from gtbkg.arrays import Array, log_interp
from gtbkg.files.inputs import InputFile
from gtbkg.files.numbers import read_numbers
from gtbkg.lat.cuts import Range

_IN_MEV = Range(1.0, 1e8)
# Far above any class's intensity, even where it is extrapolated.
_PLAUSIBLE = Range(0.0, 1e6)


def isotropic_intensity(file: InputFile, energy: Array) -> Array:
    """An isotropic template at these energies, in cm⁻² s⁻¹ MeV⁻¹ sr⁻¹."""
    table = read_numbers(file, (2, 3), "an energy in MeV, an intensity and perhaps its error")
    table = table[np.argsort(table[:, 0])]
    if len(table) < 2 or np.any(table[:, :2] <= 0) or np.any(np.diff(table[:, 0]) == 0):
        raise file.error("needs two or more distinct energies with positive intensities.")
    with np.errstate(over="ignore"):
        intensity = log_interp(energy, table[:, 0], table[:, 1])
    if not (_IN_MEV.contains(table[:, 0]).all() and _PLAUSIBLE.contains(intensity).all()):
        raise file.error(
            "is no spectrum of the LAT's background. Give energies in MeV, and intensities per "
            "cm² s MeV sr."
        )
    return intensity
