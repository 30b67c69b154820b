"""`reportfile` as JSON: an output file's header and tables."""

import io
import json
import math
import re

import numpy as np
from astropy.io import fits

from gtbkg.estimators.flux import Flag
from gtbkg.files.fits_output import TABLE_LOCK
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


def json_report(run: Run, content: bytes, quoted: Columns | None) -> bytes:
    """Return the report of a FITS file's `content`. `quoted` is one row with the terminal's numbers."""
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
