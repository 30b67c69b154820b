"""FT1 event files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace

import numpy as np
from astropy.io import fits

from gtbkg.errors import warn
from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile, describe, input_files
from gtbkg.files.kinds import EVENT_FILE
from gtbkg.lat.clock import require_mission_time
from gtbkg.lat.cuts import UNBOUNDED, Cuts
from gtbkg.lat.dss import read_cuts
from gtbkg.lat.event_class import ALL_TYPES, EventClass
from gtbkg.lat.event_scan import EventScan, describe_lost
from gtbkg.lat.gti import Gti, NoGoodTimeError, read_gti
from gtbkg.lat.lost_cuts import LostCut, is_simulated, read_bits
from gtbkg.lat.trigger import Trigger
from gtbkg.sky.circle import with_circle
from gtbkg.sky.frames import separation, unit_vectors
from gtbkg.utils.arrays import Array
from gtbkg.utils.values import Paths, required_text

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
_CUT_NAMES = {
    "event_class": "class",
    "energy": "ENERGY",
    "zenith": "ZENITH_ANGLE",
    "theta": "THETA",
}


@dataclass(frozen=True, eq=False)
class EventTable:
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

    def __getitem__(self, rows: Array | slice) -> EventTable:
        return EventTable(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def directions(self) -> Array:
        """The events' J2000 unit vectors, with shape (events, 3)."""
        return unit_vectors(self.ra, self.dec)

    @classmethod
    def joined(cls, parts: list[EventTable]) -> EventTable:
        """Return one table of all these tables' events, in the order given."""
        return cls(
            *(
                np.concatenate([getattr(p, name) for p in parts] or [np.zeros(0)])
                for name in COLUMNS
            )
        )


@dataclass(frozen=True, eq=False)
class EventFile:
    """An FT1's cuts and good time. Its events stay on disk until asked for, unless `loaded`.

    `gti` is the part of `own_gti` to take from this file. `_scan` is filled by the first read.
    """

    file: InputFile = field(compare=False)
    cuts: Cuts
    gti: Gti
    own_gti: Gti
    trigger: Trigger = Trigger()
    _scan: list[EventScan] = field(default_factory=list, compare=False)
    _rows: Columns | None = field(default=None, compare=False)

    @contextmanager
    def table(self) -> Iterator[Columns]:
        """Open the EVENTS table, or give the rows already loaded, for the length of a with block."""
        if self._rows is not None:
            yield self._rows
            return
        with open_fits(self.file, EVENT_FILE) as hdus:
            table = Columns(self.file, hdus, "EVENTS")
            if (unit := table.unit("ENERGY").strip()).lower() not in ("mev", ""):
                raise self.file.error(f"gives ENERGY in '{unit}'. Give it in MeV, as an FT1 does.")
            yield table

    def loaded(self) -> EventFile:
        """Return a copy whose rows are in memory."""
        with self.table() as table:
            return replace(self, _rows=table.in_memory())

    def stream(self, cuts: Cuts, gti: Gti) -> Iterator[EventTable]:
        """Yield the events that pass `cuts` within `gti` in blocks, then warn of faults in the file."""
        yield from self._batches(cuts, gti)
        for message in self._faults(cuts).values():
            warn(message)

    def lost_cuts(self) -> list[LostCut]:
        """Return the cuts that the events have passed, and that the header does not record."""
        with self.table() as table:
            return [lost for lost in self._scanned(table).lost if lost.is_exceeded_by(self.cuts)]

    def _faults(self, cuts: Cuts) -> dict[str, str]:
        """The warnings of a file that has been read. A lost cut that `cuts` exceed raises."""
        if not self._scan:
            return {}
        self._scan[0].check(self.file, cuts)
        return self._scan[0].warnings(self.file)

    def _scanned(self, table: Columns) -> EventScan:
        if not self._scan:
            self._scan.append(EventScan.of(table, self.cuts, self.own_gti))
        return self._scan[0]

    def _batches(self, cuts: Cuts, gti: Gti) -> Iterator[EventTable]:
        gti = gti & self.gti
        if not len(gti):
            return
        with self.table() as table:
            for block in self._scanned(table).blocks:
                if block.overlaps(gti.start, gti.stop) and (keep := block.wanted(table, gti)).any():
                    yield self._selected(table, block.rows, keep, cuts)

    def _selected(self, table: Columns, block: slice, keep: Array, cuts: Cuts) -> EventTable:
        rows = block if keep.all() else block.start + np.flatnonzero(keep)
        events = EventTable(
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
        bits = read_bits(table, "EVENT_CLASS", rows)
        is_level = own.pass_version == "P6"
        keep = bits >= (wanted.evclass or 0) if is_level else bits & (wanted.mask or 0) != 0
    if wanted.types not in (ALL_TYPES, own.types):
        if wanted.types < ALL_TYPES and "CONVERSION_TYPE" in table:
            return keep & (table.read("CONVERSION_TYPE", rows, int) == wanted.types - 1)
        return keep & (read_bits(table, "EVENT_TYPE", rows) & wanted.types != 0)
    return keep


def read_selection(file: InputFile, hdus: fits.HDUList, extension: str | int) -> tuple[Cuts, Gti]:
    """Return the cuts and GTIs of an FT1 or a gtbin product. A cut on time goes into the GTIs."""
    header = hdus[extension].header
    require_mission_time(file, header)
    gti = read_gti(file, hdus)
    cuts = read_cuts(file, header)
    gti &= Gti.union(*cuts.time)
    if not len(gti):
        raise NoGoodTimeError(
            f"{file} has no good time inside its own time cut. Run gtselect again."
        )
    return replace(cuts, time=UNBOUNDED), gti


def open_event_file(file: InputFile) -> EventFile:
    """Return an FT1's cuts and GTIs, with no events read. No good time raises `NoGoodTimeError`."""
    with open_fits(file, EVENT_FILE) as hdus:
        try:
            cuts, gti = read_selection(file, hdus, "EVENTS")
        except NoGoodTimeError:
            if count := hdus["EVENTS"].header["NAXIS2"]:
                warn(f"{file} has {count} events but no GTI that holds them; they are not counted.")
            raise
        trigger = Trigger.from_headers(hdus["EVENTS"].header, hdus[0].header)
    return EventFile(file, cuts, gti, gti, trigger)


def without_overlaps(files: list[EventFile]) -> list[EventFile]:
    """Return the files with time that several hold left to the first, so no event counts twice."""
    seen, result = Gti.union(0, 0), []
    for file in files:
        result.append(replace(file, gti=file.gti - seen.widened(1e-6)))
        seen |= file.gti
    return result


def _shared_cuts(files: list[EventFile]) -> Cuts:
    """The files' cuts, with every file's circle. Downloads that follow the Sun differ in those."""
    first, circles = files[0], files[0].cuts.circles
    mine = replace(first.cuts, circles=())
    for other in files[1:]:
        theirs, roi = replace(other.cuts, circles=()), other.cuts.roi
        differences = [
            f"{getattr(theirs, name)} in {label}, not {getattr(mine, name)}"
            for name, label in _CUT_NAMES.items()
            for one in [replace(mine, **{name: getattr(theirs, name)})]
            if not (one.covers(mine) and mine.covers(one))
        ]
        differences += [
            f"{roi} is far from {old}"
            for old in circles
            if separation(old.centre, roi.centre) > max(old.radius, roi.radius)
        ][:1]
        if differences:
            raise other.file.error(
                f"has other cuts than '{first.file.path}': {'; '.join(differences)}. Run gtselect "
                "on each file with the same values, or analyse them one at a time."
            )
        for circle in other.cuts.circles:
            circles = with_circle(circles, circle)
    return replace(first.cuts, circles=circles)


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """FT1 files that share their cuts, as one observation of the sky that all of them hold.

    `asked` is the user's selection, by which lost cuts are judged; by default, that of each read.
    `restored` are the lost cuts that have been added to `cuts`.
    """

    files: list[EventFile]
    cuts: Cuts
    gti: Gti
    asked: Cuts | None = None
    restored: tuple[LostCut, ...] = ()
    _warned: set[str] = field(default_factory=set, init=False)

    @classmethod
    def read(cls, evfile: Paths) -> Events:
        """Load FT1 files into memory, to give as evfile: a path, a glob, an @list or a list."""
        events = cls.open(input_files("evfile", required_text("evfile", evfile))).with_lost_cuts()
        return replace(events, files=[file.loaded() for file in events.files])

    def __repr__(self) -> str:
        rows, roi = sum(len(file._rows or ()) for file in self.files), self.cuts.roi
        return (
            f"<Events: {rows:,} of {self.cuts.event_class}, {self.cuts.energy} MeV, in "
            f"{roi if self.cuts.circles else 'the whole sky'}; {self.gti.summary()}>"
        )

    @property
    def name(self) -> str:
        return describe([part.file for part in self.files])

    @property
    def trigger(self) -> Trigger:
        """What the headers say of the burst; nothing if the files are of different ones."""
        stated = {file.trigger for file in self.files} - {Trigger()}
        return stated.pop() if len(stated) == 1 else Trigger()

    @property
    def circles_differ(self) -> bool:
        """Whether some file holds sky that another lacks, and that is therefore not used."""
        return not all(self.cuts.covers(file.cuts) for file in self.files)

    @property
    def is_simulated(self) -> bool:
        with self.files[0].table() as table:
            return is_simulated(table)

    @classmethod
    def open(cls, files: list[InputFile]) -> Events:
        """Return FT1 files as one observation, with no events read. Those with no good time are skipped."""
        opened = []
        for file in files:
            try:
                opened.append(open_event_file(file))
            except NoGoodTimeError:
                if len(files) == 1:
                    raise
        if not opened:
            raise NoGoodTimeError(
                f"{describe(files)} has no good time. Loosen the gtmktime filter."
            )
        gti = Gti.of_all([file.gti for file in opened])
        return cls(without_overlaps(opened), _shared_cuts(opened), gti)

    def with_lost_cuts(self) -> Events:
        """Return a single file with the cuts that its events show and its header lacks, with a warning.

        The files of a list are not read until they are needed, and one with a lost cut is refused then.
        """
        if len(self.files) > 1 or not (lost := self.files[0].lost_cuts()):
            return self
        warn(f"{self.name} {describe_lost(lost)}. That is applied.")
        events = replace(self, restored=tuple(lost))
        cuts = events.restore(self.cuts)
        return replace(events, files=[replace(self.files[0], cuts=cuts)], cuts=cuts)

    def restore(self, cuts: Cuts) -> Cuts:
        """Return the cuts of these events, or of something binned from them, with the lost ones added."""
        for lost in self.restored:
            cuts = lost.added_to(cuts)
        return cuts

    def select(self, cuts: Cuts, gti: Gti) -> EventTable:
        """Return the events that pass `cuts` within `gti`. Each fault in the files is warned of once."""
        parts: list[EventTable] = []
        for file in self.files:
            parts += file._batches(cuts, gti)
            for subject, message in file._faults(self.asked or cuts).items():
                if subject not in self._warned:
                    self._warned.add(subject)
                    warn(message)
        return EventTable.joined(parts)
