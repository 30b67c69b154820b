"""Cuts on energy and angle given as parameters, on top of a file's."""

import math
from dataclasses import dataclass, replace

from gtbkg.errors import ParameterError, warn
from gtbkg.lat.cuts import Cuts
from gtbkg.utils.checks import Checked, otherwise, within
from gtbkg.utils.ranges import Range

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
        """A sentence for a message if emin or emax looks like GeV or keV, and else ""."""
        if not (unit := likely_unit(self.emin, self.emax)):
            return ""
        ends = {"emin": self.emin, "emax": self.emax}
        typed = " and ".join(f"{name}={end:g}{unit}" for name, end in ends.items() if end)
        return f" Energies are in MeV: if you meant {unit}, write {typed}."


def likely_unit(low: float | None, high: float | None) -> str | None:
    """Return "GeV" or "keV" if a band's ends leave the LAT's range in MeV, but not in that unit."""
    ends = [end for end in (low, high) if end]
    if any(end <= _LAT_ENERGIES.low for end in ends):
        return "GeV"
    if ends and max(ends) >= _LAT_ENERGIES.high and min(ends) >= 1e3 * _LAT_ENERGIES.low:
        return "keV"
    return None


def _overlap(in_file: Range, file_name: str, hint: str = "", **ends: float | None) -> Range:
    setting = " ".join(f"{name}={end:g}" for name, end in ends.items() if end is not None)
    asked = Range(*map(otherwise, ends.values(), in_file))
    if setting and (asked & in_file).is_empty:
        raise ParameterError(
            f"{setting} leaves nothing of the range {in_file} of {file_name}. Widen it.{hint}"
        )
    if not in_file.covers(asked):
        problem = f"{setting} asks for more than {file_name} holds ({in_file})"
        if hint:
            raise ParameterError(f"{problem}.{hint} Otherwise stay within that range.")
        warn(f"{problem}; using {asked & in_file}.")
    return asked & in_file
