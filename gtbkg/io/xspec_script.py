"""`xcmfile`: the XSPEC commands that load each spectrum, fit a power law and give its flux."""

import os
import re
from collections.abc import Sequence

import numpy as np

from gtbkg.errors import OutputError
from gtbkg.files.fits_output import printable
from gtbkg.lle.any_prediction import AnyPrediction
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range
from gtbkg.version import VERSION

# LLE channels below this energy (MeV) are left out, as threeML leaves them out.
_LOWEST_LLE = 30.0
# Tcl and XSPEC's own parser give a meaning to spaces, commas, $, brackets and most other marks.
_PLAIN_NAME = re.compile(r"\w[\w.+-]*", re.ASCII)


def check_name(parameter: str, path: str) -> None:
    """Raise an OutputError unless XSPEC's data command can take the name of this spectrum."""
    name = os.path.basename(path)
    if not _PLAIN_NAME.fullmatch(name) or name.isdecimal():
        raise OutputError(
            f"{parameter} '{path}' cannot be named in xcmfile, since XSPEC would take a part of it for "
            "a command. Use only letters, digits and _ . + - in its name."
        )


def script_bytes(
    prediction: AnyPrediction, folder: str, spectra: Sequence[str], has_exposure: Array
) -> bytes:
    """Return the script, to be run in `folder`.

    `spectra` names each interval's spectrum from there, such as "grb.pha{2}". Its header names the
    background and the response. An interval is fitted only if it `has_exposure`.
    """
    selection = prediction.selection
    band, choice = selection.observation.cuts.energy, []
    if not isinstance(selection, Selection) and band.low < _LOWEST_LLE < band.high:
        band = Range(_LOWEST_LLE, band.high)
        choice = [f"ignore **-{_in_kev(_LOWEST_LLE)}"]
    # From XSPEC's own starting index, 1, the fit runs away. One channel cannot measure an index.
    model = ["model powerlaw & 2 & 1"]
    if len(selection.channels) == 1:
        model.append("freeze 1")
    fit = [*choice, *model, "fit 1000 1e-4", f"flux {_in_kev(band.low)} {_in_kev(band.high)}"]

    lines = [
        f"# Written by gtbkgest {VERSION}. Energies are in keV, and fluxes are for {band} MeV.",
        "# XSPEC looks for linked files from its working directory.",
        f"# Start it in the directory {printable(folder)}/",
        "query yes",
        "statistic pgstat",
    ]
    intervals = selection.observation.intervals
    origin, clock = (selection.trigtime, "s from the trigger") if selection.trigtime else (0, "MET")
    for row, spectrum in enumerate(spectra):
        start, stop = intervals.low[row] - origin, intervals.high[row] - origin
        title = f"# Row {row + 1}, {start:.3f} to {stop:.3f} {clock}"
        if has_exposure[row]:
            lines += ["", title, f"data {spectrum}", *fit]
        else:
            lines += ["", f"{title}, has no exposure."]
    return "\n".join([*lines, ""]).encode()


def _in_kev(energy: float) -> str:
    """Such as 1e5 for 100 MeV. With the exponent, XSPEC does not take it for a channel's number."""
    return (
        np.format_float_scientific(1e3 * energy, 5, trim="-", exp_digits=1)
        .replace("+", "")
        .replace(".e", "e")
    )
