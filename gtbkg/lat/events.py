"""FT1 event files."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
from astropy.io import fits

from gtbkg.arrays import Array, chunks
from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import EVENT_FILE, open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.lat.cuts import UNBOUNDED, Cuts
from gtbkg.lat.dss import read_cuts
from gtbkg.lat.event_class import ALL_TYPES, EventClass
from gtbkg.lat.frames import unit_vectors
from gtbkg.lat.gti import Gti, read_gti

_ROWS_AT_ONCE = 500_000
_FAR_FROM_EARTH = ("SOLARSYSTEM", "HELIOCENTRIC")
COLUMNS = {
    "time": "TIME",
    "energy": "ENERGY",
    "ra": "RA",
    "dec": "DEC",
    "theta": "THETA",
    "phi": "PHI",
    "zenith": "ZENITH_ANGLE",
    "azimuth": "EARTH_AZIMUTH_ANGLE",
}


@dataclass(frozen=True, eq=False)
class Events:
    """Events in no particular order. Units are MET, MeV and degrees."""

    time: Array
    energy: Array
    ra: Array
    dec: Array
    theta: Array
    phi: Array
    zenith: Array
    azimuth: Array

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array) -> Events:
        return Events(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def directions(self) -> Array:
        return unit_vectors(self.ra, self.dec)

    @classmethod
    def joined(cls, parts: list[Events]) -> Events:
        return cls(
            *(
                np.concatenate([getattr(p, name) for p in parts] or [np.zeros(0)])
                for name in COLUMNS
            )
        )


@dataclass(frozen=True, eq=False)
class EventFile:
    """An FT1's cuts and good time. Its events stay on disk until they are asked for."""

    file: InputFile
    cuts: Cuts
    gti: Gti

    def stream(self, cuts: Cuts, gti: Gti) -> Iterator[Events]:
        """The events that pass `cuts` within `gti`, a bounded number at a time."""
        gti = gti & self.gti
        if not len(gti):
            return
        with open_fits(self.file, EVENT_FILE) as hdus:
            table = Columns(self.file, hdus, "EVENTS")
            if (unit := table.unit("ENERGY").strip()).lower() not in ("mev", ""):
                raise self.file.error(f"gives ENERGY in '{unit}'. Give it in MeV, as an FT1 does.")
            for block in chunks(len(table), _ROWS_AT_ONCE):
                keep = gti.contains(table.read("TIME", block))
                if keep.any():
                    yield self._selected(table, block, keep, cuts)

    def _selected(self, table: Columns, block: slice, keep: Array, cuts: Cuts) -> Events:
        rows = block if keep.all() else block.start + np.flatnonzero(keep)
        events = Events(
            *(table.read(c, rows, float if c == "TIME" else np.float32) for c in COLUMNS.values())
        )
        if not all(np.isfinite(getattr(events, name)).all() for name in COLUMNS):
            raise self.file.error("has events with NaN values. Download it again.")
        # The file's own cuts are not applied again: rounding would lose events on their edges.
        own = self.cuts
        keep = np.ones(len(events), bool)
        for name in ("energy", "zenith", "theta"):
            if getattr(cuts, name) != getattr(own, name):
                keep &= getattr(cuts, name).contains(getattr(events, name))
        for circle in cuts.circles:
            if not any(circle.covers(mine) for mine in own.circles):
                keep &= circle.contains(events.directions)
        if own.event_class.pass_version is not None:
            keep &= _in_class(table, rows, cuts.event_class, own.event_class)
        return events if keep.all() else events[keep]


def _in_class(table: Columns, rows: Array | slice, wanted: EventClass, own: EventClass) -> Array:
    keep = np.array(True)
    if wanted.mask not in (None, own.mask):
        bits = _bits(table, "EVENT_CLASS", rows)
        is_level = own.pass_version == "P6"
        keep = bits >= (wanted.evclass or 0) if is_level else bits & (wanted.mask or 0) != 0
    if wanted.types not in (ALL_TYPES, own.types):
        if wanted.types < ALL_TYPES and "CONVERSION_TYPE" in table:
            return keep & (table.read("CONVERSION_TYPE", rows, int) == wanted.types - 1)
        return keep & (_bits(table, "EVENT_TYPE", rows) & wanted.types != 0)
    return keep


def _bits(table: Columns, name: str, rows: Array | slice) -> Array:
    """An integer column, or a 32X column, whose four bytes are a big-endian integer."""
    if table.stored(name).ndim == 1:
        return table.read(name, rows, np.int64)
    return table.read(name, rows, np.uint8).view(">u4")[:, 0].astype(np.int64)


def read_selection(file: InputFile, hdus: fits.HDUList, extension: str | int) -> tuple[Cuts, Gti]:
    """The cuts of an FT1 or a gtbin product, with any cut on time moved into its GTIs."""
    header = hdus[extension].header
    if str(header.get("TIMEREF", "")).strip().upper() in _FAR_FROM_EARTH:
        raise file.error(
            "has barycentred times, which are up to 500 s from the FT2's. Give the file as it was "
            "before gtbary."
        )
    cuts = read_cuts(file, header)
    gti = read_gti(file, hdus) & Gti.union(*cuts.time)
    if not len(gti):
        raise file.error("has no good time inside its own time cut. Run gtselect again.")
    return replace(cuts, time=UNBOUNDED), gti


def open_event_file(file: InputFile) -> EventFile:
    with open_fits(file, EVENT_FILE) as hdus:
        return EventFile(file, *read_selection(file, hdus, "EVENTS"))


def without_overlaps(files: list[EventFile]) -> list[EventFile]:
    """Give each moment to the first file that has it, so that no event counts twice."""
    seen, result = Gti.union(0, 0), []
    for file in files:
        result.append(replace(file, gti=file.gti - seen.widened(1e-6)))
        seen |= file.gti
    return result


@dataclass(frozen=True, eq=False)
class EventList:
    """FT1 files that share their cuts, as one observation."""

    files: list[EventFile]
    cuts: Cuts
    gti: Gti

    @classmethod
    def open(cls, files: list[InputFile]) -> EventList:
        opened = [open_event_file(file) for file in files]
        first = opened[0]
        for other in opened[1:]:
            if not (first.cuts.covers(other.cuts) and other.cuts.covers(first.cuts)):
                raise other.file.error(
                    f"has other cuts than '{first.file.path}'. Run gtselect on the whole list."
                )
        gti = Gti.of_all([file.gti for file in opened])
        return cls(without_overlaps(opened), first.cuts, gti)

    def read(self, cuts: Cuts, gti: Gti) -> Events:
        """The events that pass `cuts` within `gti`."""
        return Events.joined([part for file in self.files for part in file.stream(cuts, gti)])
