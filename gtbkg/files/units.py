"""The units that tables of energies, times and angles may be in, and the lines that may state them."""

import math
from typing import NamedTuple

from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile


class Remark(NamedTuple):
    """A title or a comment, and whether it stands above all the numbers."""

    number: int
    text: str
    is_above: bool

    def error(self, file: InputFile, problem: str) -> InputError:
        return file.error(f"line {self.number} reads '{self.text[:80]}', which {problem}")


class Measure(NamedTuple):
    """`factors` turn each unit, spelled in lower case, into gtbkg's own `unit`."""

    name: str
    unit: str
    factors: dict[str, float]

    def remedy(self, found: str) -> str:
        if self is TIME and found.lower() in ("mjd", "jd"):
            return (
                f"{found.upper()} counts days on a time scale that the file does not give. Give "
                "seconds of MET, or seconds from trigtime."
            )
        return f"Give {self.name} in {self.unit}."


def _spelled(factors: dict[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split()}


ENERGY = Measure("energies", "MeV", {"ev": 1e-6, "kev": 1e-3, "mev": 1, "gev": 1e3, "tev": 1e6})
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
            "d day days": 86400,
        }
    ),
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
)
