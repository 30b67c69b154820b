"""Finding one of a model's sources by the name that an analyst would type."""

import difflib
import re
import unicodedata
from dataclasses import dataclass
from functools import cache

import numpy as np

from gtbkg.errors import ModelError, ParameterError, note
from gtbkg.model.components import Model, Sky
from gtbkg.model.sources import LARGEST_POINT, extent_text, number_at, shipped_sky
from gtbkg.sky.frames import lon_lat, separation, unit_vectors
from gtbkg.utils.arrays import Array

_CATALOGUED = re.compile(
    r"(?:(?P<association>.*) \()?(?P<name>(?P<prefix>\S+) (?P<digits>J[^()]*))\)?"
)
_COORDINATES = re.compile(r"j(\d\d)(\d\d)(?:(\d\d)(?:\.\d+)?|(\.\d))?([+-])(\d\d)(\d\d)?")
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
# A source this close (degrees) to the coordinates in a name may be what was meant.
_NEAR = 0.3
# A name that was cut short or made longer is recognised if this many characters are left.
_SHORTEST_START = 7


@dataclass(frozen=True)
class NamedSource:
    """The source that is measured, and so is no part of the background.

    `name` reads "Sun" or "3C 279 (4FGL J1256.1-0547)". `position` is its J2000 (ra, dec) in degrees,
    and None for the Sun. `size` is its σ in degrees, and 0 for a point.
    """

    name: str
    position: tuple[float, float] | None
    size: float = 0.0

    @property
    def is_sun(self) -> bool:
        return self.position is None

    @property
    def subject(self) -> str:
        """The name as a sentence would use it."""
        return "the Sun" if self.is_sun else self.name

    def check_is_point(self) -> None:
        """Raise a ParameterError if it is too extended to be fitted as a point."""
        if self.size > LARGEST_POINT:
            raise ParameterError(
                f"source: {self.name} is extended ({extent_text(self.size)}), and only point sources can be "
                "fitted. For a new source there give ra and dec; for its own counts use gtbkgest."
            )
        if self.size:
            note(f"{self.name} is extended ({extent_text(self.size)}), but is fitted as a point.")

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
    """Return the Sun, or the source with this name in the catalogue, or any other that it gives.

    The names are the model's if it has any, and otherwise those of the shipped models. Case and
    spaces are ignored. A ParameterError gives the nearest spellings of an unknown name.
    """
    typed = _key(_DASHES.sub("-", " ".join(unicodedata.normalize("NFKC", text).split())))
    if typed in ("sun", "thesun"):
        return NamedSource("Sun", None)
    sky = model.sky if model and model.sky.source_names else shipped_sky()
    by_key = _numbers_by_key(sky.source_names, sky.source_aliases)
    # The 4FGL's "c" marks a source that may be diffuse emission and its "e" an extended one. Both are
    # often left off.
    tries = (typed, *(typed + suffix for suffix in "ce" if re.search(r"j\d{4}\.\d", typed)))
    numbers = next((by_key[key] for key in tries if key in by_key), [])
    if len(numbers) == 1:
        ra, dec = lon_lat(sky.source_directions[numbers[0]].astype(float))
        size = float(sky.sizes_of(np.array(numbers))[0])
        return NamedSource(sky.source_names[numbers[0]], (float(ra), float(dec)), size)
    if numbers:
        names = " or ".join(
            sky.source_names[n] + " [extended]" * bool(size)
            for n, size in zip(numbers, sky.sizes_of(np.array(numbers)), strict=True)
        )
        raise ParameterError(f"source='{text}' may be {names}. Give its catalogue name.")
    nearest = "; ".join(_suggestions(typed, sky, by_key)[:_SUGGESTIONS])
    raise ParameterError(
        f"source='{text}' is not sun, nor a name or association in the model's catalogue."
        f"{f' The nearest are: {nearest}.' * bool(nearest)} For any other source, give ra and dec in "
        "place of source."
    )


def _suggestions(typed: str, sky: Sky, by_key: dict[str, list[int]]) -> list[str]:
    """The sources that an unknown name may mean. One with other digits is another source."""
    numbers = []
    if (place := _named_place(typed)) is not None:
        away = separation(sky.source_directions[: len(sky.source_names)], place)
        numbers = [n for n in np.argsort(away)[:_SUGGESTIONS].tolist() if away[n] < _NEAR]
    digits = _digits(typed)
    swapped = [k for k in by_key if len(k) == len(typed) < 10 and _differ_by_a_swap(k, typed)]
    starts = [
        k for k in by_key if min(len(k), len(typed)) >= _SHORTEST_START and _starts_alike(k, typed)
    ]
    alike = [k for k in (*by_key, "sun") if _digits(k) == digits]
    respelled = difflib.get_close_matches(
        typed, alike, _SUGGESTIONS, 0.7 if len(digits) > 3 else 0.8
    )
    names = [sky.source_names[n] for n in numbers]
    for key in (*swapped, *respelled, *starts[: _SUGGESTIONS * (len(starts) <= _SUGGESTIONS)]):
        names += [sky.source_names[n] for n in by_key[key]] if key in by_key else [key]
    return list(dict.fromkeys(names))


def _named_place(typed: str) -> Array | None:
    """The J2000 unit vector that a name such as PMN J0001-0746 spells out."""
    if not (match := _COORDINATES.search(typed)):
        return None
    hours, minutes, seconds, tenths, sign, degrees, arcminutes = match.groups()
    ra = 15 * (int(hours) + (int(minutes) + int(seconds or 0) / 60 + float(tenths or 0)) / 60)
    return unit_vectors(ra, float(f"{sign}1") * (int(degrees) + int(arcminutes or 0) / 60))


def _digits(key: str) -> str:
    return re.sub(r"\D", "", key)


def _differ_by_a_swap(first: str, second: str) -> bool:
    changed = [n for n, (a, b) in enumerate(zip(first, second, strict=True)) if a != b]
    return len(changed) == 2 and changed[1] == changed[0] + 1 and sorted(first) == sorted(second)


def _starts_alike(first: str, second: str) -> bool:
    return first.startswith(second) or second.startswith(first)


def _key(name: str) -> str:
    """Signs are kept, since 4C +01.28 and 4C -01.28 are two sources."""
    key = name.lower().replace(" ", "").replace("_", "")
    start = _PREFIX.match(key)
    return _PREFIXES[start[0]] + key[start.end() :] if start else key


@cache
def _numbers_by_key(names: tuple[str, ...], aliases: tuple[str, ...]) -> dict[str, list[int]]:
    """The sources of each spelling. A source's own name and association come before another's alias."""
    own: dict[str, list[int]] = {}
    others: dict[str, list[int]] = {}
    for number, name in enumerate(names):
        spellings = [name]
        if parts := _CATALOGUED.fullmatch(name):
            spellings += [parts["name"], parts["digits"], parts["prefix"] + parts["digits"][1:]]
            spellings += _USUAL_NAMES.get(parts["name"], ())
            spellings += _spellings(parts["association"] or "")
        for key in dict.fromkeys(map(_key, spellings)):
            own.setdefault(key, []).append(number)
    for number, line in enumerate(aliases):
        for key in {_key(one) for alias in line.split(";") for one in _spellings(alias)}:
            others.setdefault(key, []).append(number)
    return others | own


def _spellings(name: str) -> list[str]:
    forms = (
        name,
        name.replace(" +", " "),
        _FIRST_SPACE.sub("-", name, count=1),
        _HYPHEN.sub("", name),
    )
    return list(forms) if name else []
