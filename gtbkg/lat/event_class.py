"""Which events: the processing pass, the event class and the event type."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from gtbkg.errors import ParameterError
from gtbkg.utils import values
from gtbkg.utils.checks import rejection

CURRENT_PASS = "P8R3"
ALL_TYPES = 3
# The type number of an event whose type is not known.
ANY_TYPE = -1
TYPE_MASKS = {"FRONT": 1, "BACK": 2} | {
    f"{family}{n}": first << n for family, first in (("PSF", 4), ("EDISP", 64)) for n in range(4)
}
_PARTITIONS = (3, 60, 960)

# Each class's bit, and the mask of the classes that lie wholly inside it, as in the CALDB's
# valid_evclass_selections.txt. A mask of several bits holds what each of them holds.
_PASS_8 = {
    "TRANSIENT100E": (1, 4094),
    "TRANSIENT100": (2, 4052),
    "TRANSIENT020E": (3, 4088),
    "TRANSIENT020": (4, 4048),
    "TRANSIENT010E": (5, 4064),
    "TRANSIENT010": (6, 4032),
    "SOURCE": (7, 3968),
    "CLEAN": (8, 1792),
    "ULTRACLEAN": (9, 1536),
    "ULTRACLEANVETO": (10, 1024),
    "SOURCEVETO": (11, 2048),
    "TRANSIENT100S": (15, 98304),
    "TRANSIENT015S": (16, 65536),
}
_PASS_7 = {"TRANSIENT": (0, 29), "SOURCE": (2, 28), "CLEAN": (3, 24), "ULTRACLEAN": (4, 16)}
# Pass 6 has levels; level n stands here as bit n.
_PASS_6 = {"TRANSIENT": (1, 30), "SOURCE": (2, 28), "DIFFUSE": (3, 24), "DATACLEAN": (4, 16)}
# Bit 0 of Pass 8 is no class, but is set for every event of these.
_INSIDE_BIT_0 = 4095
_IRF_NAME = re.compile(
    r"(?:(?P<pass>P8R\d|P8|P7REP|P7|P6)_?)?(?P<early>V\d+_)?(?P<name>[A-Z0-9]+)(?P<version>_V\d+)?"
    rf"(?:(?:::|_)(?P<type>{'|'.join(TYPE_MASKS)}))?"
)


@dataclass(frozen=True)
class EventClass:
    """A processing pass such as P8R3, a mask of event classes, and gtselect's evtype mask.

    `pass_version` and `mask` are None where a file does not say. `mask` is a bit mask in every pass.
    """

    pass_version: str | None = None
    mask: int | None = None
    types: int = ALL_TYPES

    @classmethod
    def from_irfs(cls, irfs: str, data_pass: str | None = None) -> EventClass:
        """Return the class of a name such as P8R3_SOURCE_V3, P7REP_SOURCE_V15::FRONT or p8_source.

        A name that leaves the pass or its release open takes `data_pass`.
        """
        if match := _IRF_NAME.fullmatch(irfs.strip().upper()):
            pass_version = {"P7": "P7V6", None: data_pass or "P8"}.get(match["pass"], match["pass"])
            if pass_version == "P8":
                pass_version = data_pass if data_pass and cls(data_pass).is_pass_8 else CURRENT_PASS
            if known := _classes(pass_version).get(match["name"]):
                return cls(pass_version, 1 << known[0], TYPE_MASKS.get(match["type"], ALL_TYPES))
        raise ParameterError(
            f"irfs '{irfs}' is not the name of LAT response functions. Give one such as "
            "P8R3_SOURCE_V3 (not an isotropic template's name), or CALDB to follow the cuts."
        )

    @property
    def is_pass_8(self) -> bool:
        return (self.pass_version or "").startswith("P8") and self.pass_version != "P8R0"

    @property
    def class_name(self) -> str:
        names = {1 << bit: name for name, (bit, _) in _classes(self.pass_version).items()}
        return names.get(self.mask or 0, f"evclass={self.mask}" if self.mask else "(no class cut)")

    @property
    def type_names(self) -> list[str]:
        return [name for name, mask in TYPE_MASKS.items() if mask & self.types]

    @property
    def evclass(self) -> int | None:
        """The class as gtselect counts it: a mask in Pass 8, a bit number or level before."""
        if self.mask is None or self.is_pass_8:
            return self.mask
        return self.mask.bit_length() - 1

    def __str__(self) -> str:
        types = "" if self.types == ALL_TYPES else " " + "+".join(self.type_names)
        return f"{self.pass_version or '(unknown pass)'} {self.class_name}{types}"

    @property
    def inner_classes(self) -> list[EventClass]:
        """The standard classes that lie wholly inside this selection."""
        masks = [1 << bit for bit, _ in _classes(self.pass_version).values()]
        return [replace(self, mask=mask) for mask in masks if mask & self._inside(self.mask or 0)]

    @property
    def is_mixed(self) -> bool:
        """Whether it is several classes together, as the data server's extended files are."""
        return self not in self.inner_classes and bool(self.inner_classes)

    def mask_of(self, evclass: int) -> int:
        """Return the mask that a gtselect `evclass` means in this pass, less bits that add nothing."""
        if not (self.is_pass_8 or self.pass_version is None):
            return 1 << min(evclass, 31)
        bits = [1 << n for n in range(evclass.bit_length()) if evclass >> n & 1]
        return sum(bit for bit in bits if not bit & self._inside(evclass - bit))

    def stricter(self, mask: int) -> int | None:
        """Return the mask left by cutting on this class and on `mask`, or None if neither holds the other."""
        if self.mask is None or not mask & ~self._inside(self.mask):
            return mask
        return self.mask if not self.mask & ~self._inside(mask) else None

    def _inside(self, mask: int) -> int:
        """The mask, with the bit of every class that lies wholly inside it."""
        inside = mask | (_INSIDE_BIT_0 if mask & 1 and self.is_pass_8 else 0)
        for bit, inner in _classes(self.pass_version).values():
            inside |= inner * (mask >> bit & 1)
        return inside

    def implied_bits(self) -> int:
        """Return the EVENT_CLASS bits that every event of this class has set."""
        classes = _classes(self.pass_version).values()
        return sum(1 << bit for bit, inner in classes if inner & (self.mask or 0))


def caldb_name(irfs: str) -> str | None:
    """Return the CALDB's spelling of an IRF name that gives a version, or None if it gives none."""
    match = _IRF_NAME.fullmatch(irfs.strip().upper())
    if not match or not (match["version"] or match["early"]):
        return None
    return match.string[: max(match.end("name"), match.end("version"))]


def parse_evclass(value: object) -> int | str:
    """Return evclass as gtselect's number, or as a class's name, whose number depends on the pass."""
    match = _IRF_NAME.fullmatch(str(value).strip().upper())
    if match and not match["type"] and match["name"] in _PASS_8 | _PASS_7 | _PASS_6:
        return match.string
    if isinstance(value, str) and value[:1].isalpha():
        raise rejection(
            "evclass", value, f"a number as in gtselect, or one of {', '.join(_PASS_8)}"
        )
    return values.whole("evclass", value)


def parse_evtype(value: object) -> int:
    """Return evtype as gtselect's mask, from a number or from names such as FRONT or PSF2+PSF3."""
    if not (isinstance(value, str) and value[:1].isalpha()):
        return values.whole("evtype", value)
    names = set(re.split(r"[+, ]+", value.strip().upper()))
    if not names <= TYPE_MASKS.keys():
        raise rejection(
            "evtype", value, f"a mask as in gtselect, or some of {'+'.join(TYPE_MASKS)}"
        )
    return sum(TYPE_MASKS[name] for name in names)


def common_types(first: int, second: int) -> int | None:
    """Return the evtype mask left by cutting on both, or None if no one partition's mask says it."""
    first, second = (ALL_TYPES if _selects_all(mask) else mask for mask in (first, second))
    both = first if second == ALL_TYPES else second if first == ALL_TYPES else first & second
    within_one = all(any(not mask & ~part for part in _PARTITIONS) for mask in (first, second))
    return both if both and within_one else None


def _selects_all(mask: int) -> bool:
    return any(mask & partition == partition for partition in _PARTITIONS)


def _classes(pass_version: str | None) -> dict[str, tuple[int, int]]:
    if pass_version == "P6":
        return _PASS_6
    return _PASS_7 if (pass_version or "").startswith("P7") else _PASS_8
