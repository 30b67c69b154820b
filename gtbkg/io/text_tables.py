"""A result's main table as CSV or ECSV."""

import csv
import io
from collections.abc import Mapping

import numpy as np

from gtbkg.io.columns import Columns, as_table
from gtbkg.io.latex_table import latex_table

TABLE_FORMATS = "csv", "ecsv", "tex"
# An ECSV table carries these, which say what its times and fluxes are.
_META = "EVENT", "OBJECT", "TRIGTIME", "RA_OBJ", "DEC_OBJ", "E_MIN", "E_MAX", "ULINDEX", "CONFLEV"


def table_bytes(columns: Columns, header: Mapping[str, object], form: str) -> bytes:
    """Return the file of a table in one of TABLE_FORMATS. `header` has the result's keywords."""
    stream = io.StringIO()
    if form == "tex":
        stream.write(latex_table(columns, header))
    elif form == "ecsv":
        meta = {key: np.asarray(header[key]).item() for key in _META if key in header}
        as_table(columns, meta).write(stream, format="ascii.ecsv")
    else:
        # Quoted, a name such as 080916009 or 130427E5 is no number to a careful reader.
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(
            zip(*(map(_cell, values.tolist()) for values, _ in columns.values()), strict=True)
        )
    return stream.getvalue().encode(errors="backslashreplace")


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts as a formula does, unless an apostrophe leads it."""
    if isinstance(value, str):
        words = " ".join(value.split())
        return f"'{words}" if words.startswith(("=", "+", "-", "@")) else words
    return None if value != value else value
