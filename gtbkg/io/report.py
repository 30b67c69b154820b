"""`reportfile`: an output file's header and tables as JSON, or the draft of a circular."""

import io
import json
import math
import re
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from astropy.io import fits

from gtbkg.estimators.flux import Flag
from gtbkg.files.fits_output import TABLE_LOCK
from gtbkg.files.outputs import Output
from gtbkg.io.columns import Columns
from gtbkg.io.run import Run
from gtbkg.version import VERSION

# These describe the FITS file and not the results. HISTORY is the parameters and the warnings.
_STRUCTURE = {"SIMPLE", "BITPIX", "NAXIS", "EXTEND", "LONGSTRN", "CHECKSUM", "DATASUM", "HISTORY"}
# Other keywords give their unit in brackets, at the start of their comment.
_STANDARD_UNITS = {"TSTART": "s", "TSTOP": "s", "TRIGTIME": "s", "RA_OBJ": "deg", "DEC_OBJ": "deg"}
_UNIT = re.compile(r"\[([^]]+)\]")
_TIMES = (
    "TRIGTIME, TSTART, TSTOP, TIME, TFIRST, START and STOP are Fermi MET. The header's other times "
    "count from TRIGTIME. TVIEW is a duration."
)


def file_and_report(
    named: dict[str, Output],
    run: Run,
    fits_file: Callable[[Sequence[str]], bytes],
    circular: Callable[[Sequence[str]], str],
    quoted: Columns | None = None,
) -> dict[Output, bytes]:
    """Return the content of whichever of outfile and reportfile are `named`.

    `fits_file` makes outfile from the lines of its HISTORY, and `circular` a draft from the warnings.
    The report is that draft if its name ends in .txt. Otherwise it is JSON of outfile's primary header
    and tables, and of `quoted`, a table of one row with the numbers that the terminal gives.
    """
    contents, content = {}, cache(lambda: fits_file(run.history))
    if "outfile" in named:
        contents[named["outfile"]] = content()
    if report := named.get("reportfile"):
        if report.path.lower().removesuffix(".gz").endswith(".txt"):
            contents[report] = circular(run.warnings).encode(errors="backslashreplace")
        else:
            contents[report] = _json(run, content(), quoted)
    return contents


def _json(run: Run, content: bytes, quoted: Columns | None) -> bytes:
    with TABLE_LOCK, fits.open(io.BytesIO(content)) as hdus:
        cards = [card for card in hdus[0].header.cards if card.keyword not in _STRUCTURE]
        tables = {
            hdu.name: _table({c.name: (hdu.data[c.name], c.unit) for c in hdu.columns})
            for hdu in hdus
            if isinstance(hdu, fits.BinTableHDU)
        }
    units = {card.keyword: _unit(card) for card in cards}
    report = {
        "tool": run.tool,
        "version": VERSION,
        "parameters": run.parameters,
        "warnings": list(run.warnings),
        "notes": list(run.notes),
        "times": _TIMES,
        "header": {card.keyword: _plain(card.value) for card in cards},
        "header_units": {key: unit for key, unit in units.items() if unit},
    }
    if quoted:
        table = _table(quoted)
        report |= {"result": table["rows"][0], "result_units": table["units"]}
        report["flags"] = {str(flag.value): flag.name for flag in Flag}
    return json.dumps(report | {"tables": tables}, indent=1, allow_nan=False).encode() + b"\n"


def _unit(card: fits.Card) -> str | None:
    stated = _UNIT.match(card.comment)
    return stated[1] if stated else _STANDARD_UNITS.get(card.keyword)


def _table(columns: Columns) -> dict:
    values = [_plain(np.asarray(column).tolist()) for column, _ in columns.values()]
    return {
        "units": {name: unit for name, (_, unit) in columns.items() if unit},
        "rows": [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)],  # type: ignore[call-overload]
    }


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [*map(_plain, value)]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value.rstrip() if isinstance(value, str) else value
