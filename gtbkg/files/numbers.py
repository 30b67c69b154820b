"""Small tables of numbers in text files: time bins, radii, spectra."""

import math
import re

import numpy as np

from gtbkg.arrays import Array
from gtbkg.files.decoding import content_lines
from gtbkg.files.inputs import InputFile

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_SPELLINGS = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0xDCA0: " ", ord('"'): None, ord("'"): None}


def read_numbers(file: InputFile, widths: tuple[int, ...], layout: str) -> Array:
    """Rows of finite numbers, all of one of the allowed widths.

    Spaces, tabs, commas, semicolons or bars separate them. Titles above the numbers and # comments
    are skipped. `layout` tells the user what a line should hold.
    """
    rows: list[list[float]] = []
    for number, line in content_lines(file.text()):
        fields = _fields(line)
        if not rows and _is_title(fields):
            continue
        values = [_number(field) for field in fields]
        allowed = (len(rows[0]),) if rows else widths
        if len(values) not in allowed or not all(math.isfinite(value) for value in values):
            raise file.error(
                f"line {number} reads '{line[:80]}'. Each line must hold {layout}, "
                "with a point as the decimal mark."
            )
        rows.append(values)
    if not rows:
        raise file.error(f"holds no numbers. Each line must hold {layout}.")
    return np.array(rows)


def _fields(line: str) -> list[str]:
    line = (line if line.startswith("#") else line.split("#")[0]).translate(_SPELLINGS).strip()
    # Where something else separates the fields, a comma is a decimal or a thousands mark. Those
    # cannot be told apart, so it stays in the field and the line is refused.
    separators = r"[\s;|]+" if re.search(r"\d,\d", line) and re.search(r"[;\t|]", line) else None
    return [field for field in re.split(separators or r"[\s,;|]+", line) if field]


def _is_title(fields: list[str]) -> bool:
    """A line mostly of words; one that starts with a digit is data, however damaged."""
    if not fields:
        return True
    numeric = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
    starts_as_data = re.match(r"#|[+-]?(\.?\d|nan$|inf$)", fields[0], re.IGNORECASE)
    return not starts_as_data and numeric < len(fields) / 2


def _number(field: str) -> float:
    return float(field.lower().replace("d", "e")) if _NUMBER.fullmatch(field) else math.nan
