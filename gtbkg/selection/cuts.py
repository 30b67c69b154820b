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
    """What is None stays as in the file."""

    emin: float | None = within(0, 1e8, unit="MeV")
    emax: float | None = within(0, 1e8, unit="MeV")
    zmax: float | None = within(0, 180, unit="deg")
    thetamax: float | None = within(0, 180, unit="deg")

    def applied_to(self, found: Cuts, source: str) -> Cuts:
        energy = Range(otherwise(self.emin, 0.0), otherwise(self.emax, math.inf))
        if energy.is_empty:
            raise ParameterError(
                f"emin={energy.low:g} is not below emax={energy.high:g}. Swap them.{self.unit_hint}"
            )
        return replace(
            found,
            energy=_overlap(found.energy, source, self.unit_hint, emin=self.emin, emax=self.emax),
            zenith=_overlap(found.zenith, source, zmin=None, zmax=self.zmax),
            theta=_overlap(found.theta, source, thetamin=None, thetamax=self.thetamax),
        )

    @property
    def unit_hint(self) -> str:
        for name, value in (("emin", self.emin), ("emax", self.emax)):
            if value and not _LAT_ENERGIES.low < value < _LAT_ENERGIES.high:
                unit = "GeV" if value <= _LAT_ENERGIES.low else "keV"
                return f" Energies are in MeV: if you meant {unit}, write {name}={value:g}{unit}."
        return ""


def _overlap(held: Range, source: str, hint: str = "", **ends: float | None) -> Range:
    setting = " ".join(f"{name}={end:g}" for name, end in ends.items() if end is not None)
    asked = Range(*map(otherwise, ends.values(), held))
    if setting and (asked & held).is_empty:
        raise ParameterError(
            f"{setting} leaves nothing of the range {held} of {source}. Widen it.{hint}"
        )
    if not held.covers(asked):
        warn(f"{setting} asks for more than {source} holds ({held}); using {asked & held}.{hint}")
    return asked & held
