"""The results of a table of triggers: a row for each, the file, and what the terminal says."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.errors import ParameterError
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import Flag
from gtbkg.files.fits_output import printable
from gtbkg.io.burst_tables import fit_columns, interval_columns
from gtbkg.io.columns import Columns, text_column
from gtbkg.io.measurements import scientific
from gtbkg.io.result import Extension, Result, TableNamed, threshold_cards
from gtbkg.io.run import Run
from gtbkg.io.summary import SHORT_LIST
from gtbkg.lat.bins import Bins
from gtbkg.lat.headers import MISSION
from gtbkg.sources.shapes import PowerLaw
from gtbkg.utils.ranges import Range

if TYPE_CHECKING:
    from gtbkg.plots.page import Page

_FIRST_COLUMNS: Columns = {
    "NAME": (np.zeros(0, "U1"), None),
    "TRIGTIME": (np.zeros(0), "s"),
    "RA": (np.zeros(0), "deg"),
    "DEC": (np.zeros(0), "deg"),
    "DETECTED": (np.zeros(0, bool), None),
    "SIGNIF": (np.zeros(0), None),
    "THETA": (np.zeros(0), "deg"),
    "ZENITH": (np.zeros(0), "deg"),
    "NPHOT90": (np.zeros(0, np.int32), "count"),
}
_LAST_COLUMNS: Columns = {
    "ERR_R68": (np.zeros(0), "deg"),
    "ERR_R90": (np.zeros(0), "deg"),
    "E_MIN": (np.zeros(0), "MeV"),
    "E_MAX": (np.zeros(0), "MeV"),
    "MESSAGE": (np.zeros(0, "U1"), None),
}
_MISSING = {"f": np.nan, "U": "", "b": False, "i": 0}
ONE_TRIGGER_ONLY = (
    "is for one trigger, and trigfile gives many. Drop it, or analyse that trigger alone."
)


@dataclass(frozen=True)
class TriggerRow:
    """One trigger's `cells` by column, and its warnings or error. It may have come from `workdir`."""

    cells: dict[str, object]
    message: str = ""
    was_reused: bool = False

    @classmethod
    def of(cls, analysis: Analysis) -> TriggerRow:
        """Return the row of an analysis, with the interval that it quotes."""
        # Without a detection, a search's position is only that of the greatest excess.
        place = analysis.position if analysis.is_detected else analysis.given
        theta, zenith = analysis.trigger_angles or (np.nan, np.nan)
        cells: dict[str, object] = {
            "NAME": analysis.selection.event_name,
            "TRIGTIME": float(analysis.dataset.trigtime),
            "RA": place.ra,
            "DEC": place.dec,
            "DETECTED": bool(analysis.is_detected),
            "SIGNIF": float(analysis.candidate.significance) if analysis.candidate else np.nan,
            "THETA": theta,
            "ZENITH": zenith,
            "NPHOT90": analysis.nphot90,
            "E_MIN": analysis.dataset.band.low,
            "E_MAX": analysis.dataset.band.high,
        }
        if location := analysis.location:
            cells |= {"ERR_R68": location.r68, "ERR_R90": location.r90}
        quoted = fit_columns(analysis, [analysis.headline])
        return cls(cells | {name: column[0].item() for name, (column, _) in quoted.items()})


class Triggers(Result):
    """The table TRIGGERS, with a row for each of a table's triggers."""

    _MAIN_TABLE = "triggers"
    triggers = TableNamed()

    def __init__(self, rows: list[TriggerRow], criteria: Criteria, run: Run) -> None:
        self._rows = rows
        header = {
            **MISSION,
            **threshold_cards(criteria),
            "DETECTED": (any(row.cells.get("DETECTED") for row in rows), "any of the triggers is"),
        }
        super().__init__(run, Range(0, 0), header, {"TRIGGERS": Extension(_columns(rows), header)})

    def summary(self, chatter: int) -> list[str]:
        """Return the terminal's lines, which list the measured triggers, or of many the detections."""
        rows = self._rows
        flags = [row.cells["FLAG"] for row in rows]
        counts = {
            "detected": sum(bool(row.cells.get("DETECTED")) for row in rows),
            "with no data (FLAG=1)": flags.count(Flag.NO_EXPOSURE),
            "failed (FLAG=2)": flags.count(Flag.FAILED),
            "from workdir": sum(row.was_reused for row in rows),
        }
        said = [f"{count} {what}" for what, count in counts.items() if count or what == "detected"]
        lines = [f"Triggers:     {len(rows)}: {', '.join(said)}"]
        shown = [(n, row) for n, row in enumerate(rows, start=1) if "TS" in row.cells]
        if len(shown) > SHORT_LIST and chatter < 3:
            shown = [(n, row) for n, row in shown if row.cells["DETECTED"]][:SHORT_LIST]
        if shown and chatter >= 2:
            titles = (
                f"{'row':>5} {'name':<16} {'theta':>6} {'start':>9} {'stop':>9} {'TS':>8}  flux"
            )
            lines += ["", titles, *(_line(n, row.cells) for n, row in shown), ""]
        return lines

    def _circular(self) -> str:
        raise ParameterError(f"reportfile as a circular {ONE_TRIGGER_ONLY}")

    def _page(self) -> Page:
        raise ParameterError(f"plotfile {ONE_TRIGGER_ONLY}")


def _columns(rows: list[TriggerRow]) -> Columns:
    band = Range(100.0, 1e5)
    fitted = interval_columns([], [], PowerLaw(Bins.from_edges(np.array(band)), band), 2.0, False)
    # A user's own spectral shape has further parameters.
    known = _FIRST_COLUMNS | fitted | _LAST_COLUMNS
    more = {name: (np.zeros(0), None) for row in rows for name in row.cells if name not in known}
    columns: Columns = {}
    for name, (empty, unit) in (_FIRST_COLUMNS | fitted | more | _LAST_COLUMNS).items():
        kind = empty.dtype.kind
        cells = [(row.cells | {"MESSAGE": row.message}).get(name, _MISSING[kind]) for row in rows]
        columns[name] = (
            text_column([*map(str, cells)]) if kind == "U" else (np.array(cells, empty.dtype), unit)
        )
    return columns


def _line(number: int, cells: dict) -> str:
    flux = f"< {cells['FLUX_UL']:.2e}" if np.isfinite(cells["FLUX_UL"]) else "not measured"
    if np.isfinite(cells["FLUX"]):
        flux = scientific(*(cells[f"FLUX{end}"] for end in ("", "_ERR", "_ERRN", "_ERRP")))
    start, stop = (cells[name] - cells["TRIGTIME"] for name in ("TSTART", "TSTOP"))
    name = printable(cells["NAME"])
    return f"{number:5} {name:<16} {cells['THETA']:6.1f} {start:9.2f} {stop:9.2f} {cells['TS']:8.1f}  {flux}"
