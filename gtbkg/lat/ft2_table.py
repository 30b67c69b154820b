"""Reading the columns of FT2 spacecraft files, and of a long one only the rows that are needed."""

import bisect
from collections.abc import Iterator

import numpy as np
from astropy.io import fits

from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import SPACECRAFT_FILE
from gtbkg.lat.clock import require_mission_time
from gtbkg.lat.gti import Gti
from gtbkg.lat.pointing import USUAL_RADIUS
from gtbkg.sky.frames import normalised, unit_vectors
from gtbkg.utils.arrays import Array, chunks

# Rows this far (s) outside an interval still take part in interpolating the attitude inside it.
NEIGHBOURS = 130.0
NO_MCILWAIN_L = (
    "An orbit that is planned, or from gtorbsim, may lack it: give the FT2 of the flight."
)
_LONG_TABLE = 200_000
# The rows of a longer gap (s) may be elsewhere in a table that was merged out of order.
_SUSPICIOUS_GAP = 10_000.0


def read_columns(files: list[InputFile], wanted: Gti) -> tuple[dict[str, Array], Gti]:
    """Return the FT2 rows in and around `wanted`, and the time from each file's start to its end.

    The columns keep their FT2 names, except that SCZ, SCX and ZENITH are unit vectors of shape
    (rows, 3), and RADIUS is the distance from the Earth's centre in m. IS_UNDATED marks rows whose
    START or STOP was undefined. Rows are not yet checked.
    """
    wanted = wanted.widened(NEIGHBOURS)
    parts = []
    spans = []
    without_l = []
    for file in files:
        with open_fits(file, SPACECRAFT_FILE) as hdus:
            table = _table(file, hdus)
            rows = np.concatenate([np.zeros(0, int), *_overlapping(table, wanted)])
            parts.append(_columns(table, rows))
            spans.append(_span(table))
            if len(rows) and not any(
                is_mcilwain_l(_mcilwain_l(table, r)).any() for r in (rows, slice(None))
            ):
                without_l.append(file)
    merged = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if without_l and not is_mcilwain_l(merged["L_MCILWAIN"]).any():
        raise without_l[0].error(
            f"has no usable L_MCILWAIN, on which the background depends. {NO_MCILWAIN_L}"
        )
    return merged, Gti.union(*np.transpose(spans))


def read_span(files: list[InputFile]) -> tuple[float, float]:
    """Return the earliest START and the latest STOP of FT2 files, in MET."""
    spans = []
    for file in files:
        with open_fits(file, SPACECRAFT_FILE) as hdus:
            spans.append(_span(_table(file, hdus)))
    return min(start for start, _ in spans), max(stop for _, stop in spans)


def _table(file: InputFile, hdus: fits.HDUList) -> Columns:
    table = Columns(file, hdus, "SC_DATA")
    require_mission_time(file, hdus[0].header, table.header)
    if not len(table):
        raise file.error("has no rows. Download it again.")
    return table


def _is_long_and_sorted(table: Columns) -> bool:
    if len(table) <= _LONG_TABLE:
        return False
    return bool(
        np.all(np.diff(table.read("START", np.linspace(0, len(table) - 1, 32, dtype=int))) > 0)
    )


def _span(table: Columns) -> tuple[float, float]:
    rows = np.array([0, -1]) if _is_long_and_sorted(table) else slice(None)
    start, stop = table.read("START", rows), table.read("STOP", rows)
    if not (np.isfinite(start).any() and np.isfinite(stop).any()):
        raise ValueError("START or STOP is NaN throughout")
    return float(start[np.isfinite(start)].min()), float(stop[np.isfinite(stop)].max())


def _candidates(table: Columns, wanted: Gti) -> range:
    """The rows that span `wanted` if the table is sorted, and otherwise all of them."""
    if len(wanted) and _is_long_and_sorted(table):
        # np.searchsorted would copy the whole column.
        first = max(bisect.bisect_left(table.stored("STOP"), wanted.span[0]) - 1, 0)
        last = min(bisect.bisect_right(table.stored("START"), wanted.span[1]) + 1, len(table))
        steps = np.diff(table.read("START", slice(first, last)))
        if np.all((steps >= 0) & (steps < _SUSPICIOUS_GAP)):
            return range(first, last)
    return range(len(table) if len(wanted) else 0)


def _overlapping(table: Columns, wanted: Gti) -> Iterator[Array]:
    rows = _candidates(table, wanted)
    for block in chunks(len(rows), _LONG_TABLE):
        block = slice(rows.start + block.start, rows.start + block.stop)
        start, stop, _ = _times(table, block)
        overlaps = np.searchsorted(wanted.start, stop) > np.searchsorted(wanted.stop, start)
        yield block.start + np.flatnonzero(overlaps & (stop > start))


def _times(table: Columns, rows: Array | slice) -> tuple[Array, Array, Array]:
    """START, STOP, and whether either is undefined. Such a row fills the gap that it leaves."""
    start, stop = table.read("START", rows), table.read("STOP", rows)
    is_undated = ~(np.isfinite(start) & np.isfinite(stop))
    if is_undated.any():
        starts, stops = table.read("START"), table.read("STOP")
        known = np.isfinite(starts) & np.isfinite(stops)
        before = np.maximum.accumulate(np.where(known, stops, -np.inf))[rows]
        after = np.minimum.accumulate(np.where(known, starts, np.inf)[::-1])[::-1][rows]
        start = np.where(np.isfinite(start), start, before)
        stop = np.where(np.isfinite(stop), stop, after)
    return start, stop, is_undated


def _mcilwain_l(table: Columns, rows: Array | slice) -> Array:
    if "L_MCILWAIN" in table:
        return table.read("L_MCILWAIN", rows)
    return np.zeros_like(table.read("START", rows))


def is_mcilwain_l(values: Array) -> Array:
    """Return whether each value can be a McIlwain L, which spans 0.98-1.73 in flight."""
    return (values > 0.5) & (values < 10)


def _columns(table: Columns, rows: Array) -> dict[str, Array]:
    def direction(name: str) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            if name == "ZENITH" and "RA_ZENITH" not in table and "SC_POSITION" in table:
                return normalised(table.read("SC_POSITION", rows))
            ra, dec = table.read(f"RA_{name}", rows), table.read(f"DEC_{name}", rows)
            return unit_vectors(np.where((abs(ra) < 361) & (abs(dec) < 90.01), ra, np.nan), dec)

    columns = {name: direction(name) for name in ("SCZ", "SCX", "ZENITH")}
    columns["START"], columns["STOP"], columns["IS_UNDATED"] = _times(table, rows)
    columns["LIVETIME"] = table.read("LIVETIME", rows)
    columns["L_MCILWAIN"] = _mcilwain_l(table, rows)
    radius = np.zeros(len(rows))
    if "SC_POSITION" in table:
        radius = np.linalg.norm(table.read("SC_POSITION", rows), axis=-1)
    columns["RADIUS"] = np.where(np.abs(radius - USUAL_RADIUS) < 4e5, radius, USUAL_RADIUS)
    for name in ("DATA_QUAL", "LAT_CONFIG"):
        columns[name] = table.read(name, rows, int) if name in table else np.ones(len(rows), int)
    return columns
