"""Finding one of a model's sources by the name that an analyst would type."""

import difflib
import re
import unicodedata
from dataclasses import dataclass
from functools import cache

import numpy as np

from gtbkg.errors import ModelError, ParameterError
from gtbkg.model.components import Model
from gtbkg.model.sources import number_at, shipped_sky
from gtbkg.sky.frames import lon_lat
from gtbkg.utils.arrays import Array

_CATALOGUED = re.compile(r"(?:(?P<association>.*) \()?(?P<name>4FGL (?P<digits>J[^)]*))\)?")
_DASHES = re.compile("[\u2010-\u2015\u2212]")
# Other ways to write the start of a name, and the catalogue's way.
_PREFIXES = {"markarian": "mkn", "mrk": "mkn", "messier": "m", "cygnus": "cyg", "centaurus": "cen"}
_PREFIX = re.compile("|".join(_PREFIXES))
_FIRST_SPACE, _HYPHEN = re.compile(r" (?![+-])"), re.compile(r"(?<=[A-Za-z])-")
# Bright sources whose usual name is not their association.
_USUAL_NAMES = {
    "4FGL J0534.5+2200": ("Crab", "Crab pulsar"),
    "4FGL J0633.9+1746": ("Geminga",),
    "4FGL J0721.9+7120": ("S5 0716+714",),
    "4FGL J0835.3-4510": ("Vela", "Vela pulsar"),
    "4FGL J1045.1-5940": ("Eta Car",),
    "4FGL J1512.8-0906": ("PKS 1510-08",),
    "4FGL J2202.7+4216": ("BL Lacertae",),
}
_SUGGESTIONS = 4


@dataclass(frozen=True)
class NamedSource:
    """The source that is measured, and so is no part of the background.

    `name` reads "Sun" or "3C 279 (4FGL J1256.1-0547)". `position` is its J2000 (ra, dec) in degrees,
    and None for the Sun.
    """

    name: str
    position: tuple[float, float] | None

    @property
    def is_sun(self) -> bool:
        return self.position is None

    @property
    def subject(self) -> str:
        """The name as a sentence would use it."""
        return "the Sun" if self.is_sun else self.name

    def numbers_in(self, model: Model) -> Array:
        """Return its number among the model's sources, as an array that is empty for an absent Sun.

        A ModelError is raised if the model lacks a catalogued one, since its map then holds it.
        """
        sky = model.sky
        if self.is_sun:
            return len(sky.source_flux) + np.flatnonzero(
                [body.name == "SUN" for body in sky.bodies]
            )
        if self.name in sky.source_names:
            return np.array([sky.source_names.index(self.name)])
        assert self.position is not None
        if (number := number_at(sky, *self.position)) is None:
            raise ModelError(
                f"source: calfile '{model.name}' does not hold {self.name} as a point source, so it "
                "cannot be taken out of the background. Use calfile=DEFAULT, or give ra, dec and "
                "trigtime in place of source."
            )
        return np.array([number])


def find_source(text: str, model: Model | None) -> NamedSource:
    """Return the Sun, or the source with this 4FGL name or association.

    The names are the model's if it has any, and otherwise those of the shipped models. Case and
    spaces are ignored. A ParameterError gives the nearest spellings of an unknown name.
    """
    typed = _key(_DASHES.sub("-", " ".join(unicodedata.normalize("NFKC", text).split())))
    if typed in ("sun", "thesun"):
        return NamedSource("Sun", None)
    sky = model.sky if model and model.sky.source_names else shipped_sky()
    by_key = _numbers_by_key(sky.source_names)
    # The 4FGL's "c" marks a source that may be diffuse emission, and is often left off.
    tries = (typed, *(typed + suffix for suffix in "ce" if re.search(r"j\d{4}\.\d", typed)))
    numbers = next((by_key[key] for key in tries if key in by_key), [])
    if len(numbers) == 1:
        ra, dec = lon_lat(sky.source_directions[numbers[0]].astype(float))
        return NamedSource(sky.source_names[numbers[0]], (float(ra), float(dec)))
    if numbers:
        names = " or ".join(sky.source_names[n] for n in numbers)
        raise ParameterError(f"source='{text}' may be {names}. Give its 4FGL name.")
    # A name with its characters swapped, cut short or made longer comes before one with other digits.
    swapped = [k for k in by_key if len(k) == len(typed) < 10 and sorted(k) == sorted(typed)]
    starts = [k for k in by_key if min(len(k), len(typed)) > 5 and _starts_alike(k, typed)]
    near = [
        *swapped,
        *starts,
        *difflib.get_close_matches(typed, [*by_key, "sun"], 3 * _SUGGESTIONS),
    ]
    spellings = [
        name
        for key in near
        for name in ([sky.source_names[n] for n in by_key[key]] if key in by_key else [key])
    ]
    nearest = "; ".join(list(dict.fromkeys(spellings))[:_SUGGESTIONS])
    raise ParameterError(
        f"source='{text}' is not sun, nor a 4FGL name or association in the model."
        f"{f' The nearest are: {nearest}.' * bool(nearest)} For any other source, give ra, dec and "
        "trigtime in place of source."
    )


def _starts_alike(first: str, second: str) -> bool:
    return first.startswith(second) or second.startswith(first)


def _key(name: str) -> str:
    """Signs are kept, since 4C +01.28 and 4C -01.28 are two sources."""
    key = name.lower().replace(" ", "").replace("_", "")
    start = _PREFIX.match(key)
    return _PREFIXES[start[0]] + key[start.end() :] if start else key


@cache
def _numbers_by_key(names: tuple[str, ...]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for number, name in enumerate(names):
        spellings = [name]
        if parts := _CATALOGUED.fullmatch(name):
            spellings += [parts["name"], parts["digits"], f"4FGL{parts['digits'][1:]}"]
            spellings += _USUAL_NAMES.get(parts["name"], ())
            if known_as := parts["association"]:
                spellings += [
                    known_as,
                    known_as.replace(" +", " "),
                    _FIRST_SPACE.sub("-", known_as, count=1),
                    _HYPHEN.sub("", known_as),
                ]
        for key in dict.fromkeys(map(_key, spellings)):
            found.setdefault(key, []).append(number)
    return found
