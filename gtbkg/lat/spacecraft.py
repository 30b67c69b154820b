"""The spacecraft's history: livetime and pointing over consecutive rows of time."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gtbkg.errors import InputError
from gtbkg.files.inputs import describe, input_files
from gtbkg.lat.efficiency import LOWEST_LIVE_FRACTION
from gtbkg.lat.ft2_table import NEIGHBOURS, NO_MCILWAIN_L, is_mcilwain_l, read_columns
from gtbkg.lat.gti import Gti
from gtbkg.lat.pointing import Pointing
from gtbkg.sky.frames import dot
from gtbkg.utils.arrays import Array
from gtbkg.utils.values import Paths, required_text

# GTIs and FT2 rows are stamped separately, and can disagree by this much (s) at the end of a run.
_CLOCK_SLACK = 0.05
# Rows closer than this (s) are contiguous.
_ROUNDING = 1e-3
# Files this close (s) may be consecutive, with a passage through the SAA between them.
_LONGEST_SAA = 2400.0
ALL_TIME = Gti.union(-np.inf, np.inf)


@dataclass(frozen=True, eq=False, repr=False)
class Spacecraft:
    """Sorted rows that do not overlap. `pointing` holds the state at each row's start.

    `name` is how messages refer to the files, `extent` is the time from each one's first row to
    its last, and `unusable` is the time of the rows that were dropped, by the columns at fault.
    """

    name: str = field(compare=False)
    pointing: Pointing
    stop: Array
    live_fraction: Array
    data_quality: Array
    science_mode: Array
    extent: Gti = field(compare=False)
    unusable: dict[str, Gti] = field(compare=False)

    @staticmethod
    def read(scfile: Paths) -> Spacecraft:
        """Load FT2 files into memory, to give as scfile: a path, a glob, an @list or a list."""
        files = input_files("scfile", required_text("scfile", scfile))
        return Spacecraft.from_columns(describe(files), *read_columns(files, ALL_TIME))

    @staticmethod
    def from_columns(name: str, columns: dict[str, Array], extent: Gti) -> Spacecraft:
        """Return the valid rows, in order, of columns as `ft2_table.read_columns` gives them."""
        start, stop = columns["START"], columns["STOP"]
        live = columns["LIVETIME"] / (stop - start)
        faults = _faults(columns)
        sound = ~np.any(list(faults.values()), axis=0)
        unusable = {what: Gti.union(start[bad], stop[bad]) for what, bad in faults.items()}

        rows = np.flatnonzero(sound)
        rows = rows[np.lexsort((-stop[rows], start[rows]))]
        # Where rows overlap, each runs until the next begins; of two that begin together, the shorter.
        reach = np.maximum.accumulate(stop[rows])
        following = np.append(start[rows][1:], np.inf)
        ends = np.where(reach + _ROUNDING >= following, following, reach)
        kept = ends > start[rows]
        rows, ends = rows[kept], ends[kept]
        pointing = Pointing(
            *(columns[c][rows] for c in ("START", "SCZ", "SCX", "ZENITH", "L_MCILWAIN", "RADIUS"))
        )
        quality = columns["DATA_QUAL"][rows]
        science = columns["LAT_CONFIG"][rows] == 1
        return Spacecraft(name, pointing, ends, live[rows], quality, science, extent, unusable)

    def __repr__(self) -> str:
        return f"<Spacecraft: {len(self.stop):,} rows, {self.coverage.summary()}>"

    @property
    def start(self) -> Array:
        """Each row's START, in MET."""
        return self.pointing.time

    @cached_property
    def coverage(self) -> Gti:
        """The time that the valid rows cover."""
        return Gti.union(self.start, self.stop)

    @cached_property
    def heavy_dead_time(self) -> Gti:
        """The time in which the LAT took data, but was live too little for a known efficiency."""
        return self.where((self.live_fraction > 0) & (self.live_fraction < LOWEST_LIVE_FRACTION))

    @cached_property
    def good_quality(self) -> Gti:
        """The time fit to test or adjust a model: DATA_QUAL > 0, LAT_CONFIG = 1, usual dead time."""
        return self.where((self.data_quality > 0) & self.science_mode) - self.heavy_dead_time

    @cached_property
    def bad_time(self) -> Gti:
        """The time that gtburst leaves out: DATA_QUAL is 0 or below -1, or LAT_CONFIG is not 1."""
        is_kept = (self.data_quality > 0) | (self.data_quality == -1)
        return self.where(~(is_kept & self.science_mode))

    @cached_property
    def flare_time(self) -> Gti:
        """The time whose DATA_QUAL is -1, which marks a solar flare."""
        return self.where((self.data_quality == -1) & self.science_mode)

    def where(self, rows: Array) -> Gti:
        """Return the time of the rows that this mask or these row numbers pick."""
        return Gti.union(self.start[rows], self.stop[rows])

    def around(self, start: float, stop: float) -> Spacecraft:
        """Return the rows from MET `start` to `stop`, with the neighbours that interpolation needs."""
        first, last = np.searchsorted(self.start, [start - NEIGHBOURS, stop + NEIGHBOURS])
        return self.only(slice(max(first - 1, 0), last + 1))

    def only(self, rows: Array | slice) -> Spacecraft:
        """Return the history of these rows alone."""
        names = ("pointing", "stop", "live_fraction", "data_quality", "science_mode")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def row_at(self, times: Array) -> Array:
        """Return the number of the last row that starts at or before each MET, or 0 if none does."""
        return np.maximum(np.searchsorted(self.start, times, "right") - 1, 0)

    def live_fraction_at(self, times: Array) -> Array:
        """Return LIVETIME / (STOP - START) of the FT2 row that holds each of these METs."""
        return self.live_fraction[self.row_at(times)]

    def at(self, times: Array) -> Pointing:
        """Return the attitude and orbit at these METs, which the rows must cover.

        Nothing is interpolated across a gap: the last row before one continues the motion of the row
        before it.
        """
        row = self.row_at(times)
        joins_next = np.append(self.stop[:-1] == self.start[1:], False)
        # A much shorter row is too brief a baseline: single precision would swamp its motion.
        length = self.stop - self.start
        joins_last = np.append(False, joins_next[:-1] & (length[:-1] > length[1:] / 20))
        other = np.where(joins_next[row], row + 1, row - joins_last[row])
        return self.pointing.between(row, other, times)

    def presumed_good(self, wanted: Gti) -> Gti:
        """Return the good time within `wanted` when there are no GTIs: all but the FT2's own gaps.

        Time outside the files, or in invalid rows, is kept, so that `require` reports it.
        """
        bridged = self.extent.widened(_LONGEST_SAA / 2).widened(-_LONGEST_SAA / 2).widened(-1e-6)
        return wanted - (bridged - Gti.of_all([self.coverage, *self.unusable.values()]))

    def require(self, gti: Gti) -> None:
        """Raise an InputError that gives the times and the cause, unless valid rows cover `gti`."""
        missing = gti - self.coverage.widened(_CLOCK_SLACK)
        if not len(missing):
            return
        faulty = {
            what: missing.widened(2 * _CLOCK_SLACK) & time for what, time in self.unusable.items()
        }
        if columns := [what for what, time in faulty.items() if len(time)]:
            where = Gti.of_all(list(faulty.values()))
            raise InputError(
                f"{self.name} has NaN or impossible values of {' and of '.join(columns)} in the good "
                f"time, at {where.describe()}. Download it again, or leave that time out with "
                "tstart and tstop or tbinfile (exclude in gtbkgcalib, or gtmktime for any tool)."
                + f" {NO_MCILWAIN_L}"
                * (columns == ["L_MCILWAIN"])
            )
        raise InputError(
            f"{self.name} does not cover {missing.duration:.6g} s of the good time: "
            f"{missing.describe()}. It spans {self.extent.describe()}. Give "
            "the FT2 files for the whole time, or narrow it with tstart and tstop or gtmktime."
        )


def _faults(columns: dict[str, Array]) -> dict[str, Array]:
    """Whether each row cannot be used, by the FT2 columns at fault."""
    length, livetime = columns["STOP"] - columns["START"], columns["LIVETIME"]
    no_z, no_x, no_zenith = (~np.isfinite(columns[c]).all(axis=1) for c in ("SCZ", "SCX", "ZENITH"))
    is_skewed = np.abs(dot(columns["SCZ"], columns["SCX"])) >= 0.05
    is_undated = columns.get("IS_UNDATED", np.zeros(len(length), bool))
    return {
        "START or STOP": is_undated,
        "LIVETIME": ~((livetime >= 0) & (livetime <= 1.01 * length + 0.1)) & ~is_undated,
        "the attitude (RA_SCZ, DEC_SCZ)": no_z,
        "the attitude (RA_SCX, DEC_SCX)": no_x,
        "the attitude (RA_SCZ, DEC_SCZ, RA_SCX, DEC_SCX: the axes are not at right angles)": is_skewed,
        "the zenith (RA_ZENITH, DEC_ZENITH, or else SC_POSITION)": no_zenith,
        "L_MCILWAIN": ~is_mcilwain_l(columns["L_MCILWAIN"]),
    }
