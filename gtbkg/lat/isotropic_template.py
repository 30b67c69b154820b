"""The LAT Collaboration's isotropic templates."""

import re

import numpy as np

from gtbkg.files.inputs import InputFile
from gtbkg.files.numbers import read_table
from gtbkg.files.stated_units import stated_unit
from gtbkg.files.titles import Remark
from gtbkg.files.units import ENERGY
from gtbkg.utils.arrays import Array, log_interp
from gtbkg.utils.ranges import Range

_IN_MEV = Range(1.0, 1e8)
# Far above any class's intensity, even where it is extrapolated.
_PLAUSIBLE = Range(0.0, 1e6)
# cm², s, MeV and sr in any order: each to a negative power, or all after a stroke or "per".
_INTENSITY_UNIT = re.compile(
    r"(?:[ .*]*(?:cm-2|(?:s|sec|mev|sr)-1)){4}"
    r"|(?:/|\bper\b)(?:(?:[ .*/(]|per)*(?:cm2|sec|sr|s|mev)\b){4}"
    r"|\((?:[ .*]*(?:cm2|sec|sr|s|mev)\b){4}\)-1"
)
_OTHER_INTENSITY = re.compile(
    r"\b(?:(?:c?m|deg)-?2|sr|ergs?|(?:e|[kmgt]?ev)2|[kgt]?ev-1)(?![a-z\d])|(?:\bper |[(1]/)[kgt]?ev\b"
    r"|(?:10|1e)-\d+ *(?:ph\w*)? *\0"
)
_PLAIN_POWERS = str.maketrans("⁻−¹²·", "--12 ", "^{}$")


def isotropic_intensity(file: InputFile, energy: Array) -> Array:
    """Return an isotropic template in cm⁻² s⁻¹ MeV⁻¹ sr⁻¹, interpolated in log-log to these MeV."""
    table, _, remarks = read_table(file, (2, 3), "an energy, an intensity and perhaps its error")
    table[:, 0] *= _energy_factor(file, remarks)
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


def _energy_factor(file: InputFile, remarks: list[Remark]) -> float:
    """What turns the first column into MeV, once the intensity's unit is found to be right."""
    rest = []
    for remark in remarks:
        plain = remark.text.lower().replace("**", "").translate(_PLAIN_POWERS)
        text = _INTENSITY_UNIT.sub("\0", plain)
        if _OTHER_INTENSITY.search(text):
            raise remark.error(
                file, "gives the intensity in another unit. Give it in cm-2 s-1 MeV-1 sr-1."
            )
        rest.append(remark._replace(text=text) if "\0" in text else remark)
    unit = stated_unit(file, [r._replace(text=r.text.replace("\0", ";")) for r in rest], ENERGY)
    factor = ENERGY.factors[unit or "mev"]
    if factor != 1 and rest == remarks:
        raise file.error(
            "has energies that are not in MeV, and no unit for its intensities. Title those "
            "'cm-2 s-1 MeV-1 sr-1', or convert them to that."
        )
    return factor
