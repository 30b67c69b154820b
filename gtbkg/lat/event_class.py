"""Which events: the processing pass, the event class and the event type."""

from __future__ import annotations

import re
from dataclasses import dataclass

from gtbkg.errors import ParameterError

ALL_TYPES = 3
TYPE_MASKS = {"FRONT": 1, "BACK": 2} | {
    f"{family}{n}": first << n for family, first in (("PSF", 4), ("EDISP", 64)) for n in range(4)
}
_PARTITIONS = (3, 60, 960)

# Each class's bit, and the mask of the classes that lie wholly inside it.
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
_IRF_NAME = re.compile(r"(P8R\d|P7REP|P7)_?([A-Z0-9]+)_V\d+|P6_V\d+_([A-Z]+)")


@dataclass(frozen=True)
class EventClass:
    """`pass_version` and `mask` are None where a file does not say; `mask` always has bit form."""

    pass_version: str | None = None
    mask: int | None = None
    types: int = ALL_TYPES

    @classmethod
    def from_irfs(cls, irfs: str) -> EventClass:
        """What an IRF name such as P8R3_SOURCE_V3 or P7REP_SOURCE_V15::FRONT selects."""
        name, _, suffix = irfs.upper().partition("::")
        match = _IRF_NAME.fullmatch(name)
        if match:
            pass_version = {"P7": "P7V6", None: "P6"}.get(match[1], match[1])
            known = _classes(pass_version).get(match[2] or match[3])
            if known and (not suffix or suffix in TYPE_MASKS):
                return cls(pass_version, 1 << known[0], TYPE_MASKS.get(suffix, ALL_TYPES))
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

    def mask_of(self, evclass: int) -> int:
        """The mask that a gtselect `evclass` means in this pass."""
        return evclass if self.is_pass_8 or self.pass_version is None else 1 << min(evclass, 31)

    def stricter(self, mask: int) -> int | None:
        """The class left by cutting on both masks, or None if neither lies inside the other."""
        if self.mask is None or self.mask == mask:
            return mask
        inside = {1 << bit: inner for bit, inner in _classes(self.pass_version).values()}
        if not mask & ~inside.get(self.mask, 0):
            return mask
        return self.mask if not self.mask & ~inside.get(mask, 0) else None

    def implied_bits(self) -> int:
        """The class bits that every event of this class has set."""
        classes = _classes(self.pass_version).values()
        return sum(1 << bit for bit, inner in classes if inner & (self.mask or 0))


def common_types(first: int, second: int) -> int | None:
    """The types left by cutting on both masks, or None if no one partition's mask says it."""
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
