"""The units that tables of energies, times and angles may be in."""

import math
from typing import NamedTuple


class Measure(NamedTuple):
    """A kind of quantity. `factors` turn each unit, in lower case, into gtbkg's own `unit`.

    `refused` are other units of the same kind, which are recognised but not converted.
    """

    name: str
    unit: str
    factors: dict[str, float]
    refused: tuple[str, ...]

    @property
    def remedy(self) -> str:
        return f"Give {self.name} in {self.unit}."


def _spelled(factors: dict[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split()}


ENERGY = Measure(
    "energies",
    "MeV",
    {"ev": 1e-6, "kev": 1e-3, "mev": 1, "gev": 1e3, "tev": 1e6},
    ("pev", "erg", "ergs", "joules", "hz"),
)
# MJD and JD are dates: whoever reads a table in them also moves its zero.
TIME = Measure(
    "times",
    "s",
    _spelled(
        {
            "us microsecond microseconds": 1e-6,
            "ms msec millisec millisecond milliseconds": 1e-3,
            "s sec secs second seconds": 1,
            "min mins minute minutes": 60,
            "ks ksec kiloseconds": 1e3,
            "h hr hrs hour hours": 3600,
            "d day days mjd jd": 86400,
        }
    ),
    ("ns", "weeks", "months", "yr", "yrs", "years"),
)
ANGLE = Measure(
    "angles",
    "deg",
    _spelled(
        {
            "deg degs degree degrees": 1,
            "arcmin arcmins arcminute arcminutes": 1 / 60,
            "arcsec arcsecs arcsecond arcseconds": 1 / 3600,
            "rad radian radians": 180 / math.pi,
        }
    ),
    ("mas", "mrad", "pix", "pixel", "pixels"),
)
_UNITS = {word for kind in (ENERGY, TIME, ANGLE) for word in (*kind.factors, *kind.refused)}


def is_unit(word: str) -> bool:
    """Return whether a lower-case word is a unit of energy, time or angle."""
    return word in _UNITS
