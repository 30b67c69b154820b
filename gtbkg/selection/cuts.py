"""Cuts on energy and angle given as parameters, on top of a file's."""

import math
from dataclasses import dataclass, replace

from gtbkg.checks import Checked, otherwise, within
from gtbkg.errors import ParameterError, warn
from gtbkg.lat.cuts import Cuts, Range

# The LAT's energies in MeV, roughly. Numbers far outside were meant in other units.
_LAT_ENERGIES = Range(10.0, 3e6)


@dataclass(frozen=True)
class EventCuts(Checked):
    """Cuts on energy (MeV) and angle (degrees) from parameters. None keeps the file's cut."""

    emin: float | None = within(0, 1e8, unit="MeV")
    emax: float | None = within(0, 1e8, unit="MeV")
    zmax: float | None = within(0, 180, unit="deg")
    thetamax: float | None = within(0, 180, unit="deg")

    def applied_to(self, file_cuts: Cuts, file_name: str) -> Cuts:
        """Return the file's cuts narrowed by these, with a warning if these ask for more."""
        energy = Range(otherwise(self.emin, 0.0), otherwise(self.emax, math.inf))
        if energy.is_empty:
            raise ParameterError(
                f"emin={energy.low:g} is not below emax={energy.high:g}. Swap them.{self.unit_hint}"
            )
        return replace(
            file_cuts,
            energy=_overlap(
                file_cuts.energy, file_name, self.unit_hint, emin=self.emin, emax=self.emax
            ),
            zenith=_overlap(file_cuts.zenith, file_name, zmin=None, zmax=self.zmax),
            theta=_overlap(file_cuts.theta, file_name, thetamin=None, thetamax=self.thetamax),
        )

    @property
    def unit_hint(self) -> str:
        """Return a sentence for a message if emin or emax looks like GeV or keV, and else ""."""
        for name, value in (("emin", self.emin), ("emax", self.emax)):
            if value and not _LAT_ENERGIES.low < value < _LAT_ENERGIES.high:
                unit = "GeV" if value <= _LAT_ENERGIES.low else "keV"
                return f" Energies are in MeV: if you meant {unit}, write {name}={value:g}{unit}."
        return ""


def _overlap(in_file: Range, file_name: str, hint: str = "", **ends: float | None) -> Range:
    setting = " ".join(f"{name}={end:g}" for name, end in ends.items() if end is not None)
    asked = Range(*map(otherwise, ends.values(), in_file))
    if setting and (asked & in_file).is_empty:
        raise ParameterError(
            f"{setting} leaves nothing of the range {in_file} of {file_name}. Widen it.{hint}"
        )
    if not in_file.covers(asked):
        warn(
            f"{setting} asks for more than {file_name} holds ({in_file}); using {asked & in_file}.{hint}"
        )
    return asked & in_file
