"""Small tables of numbers in text files: time bins, radii, spectra."""

import math
import re

import numpy as np

from gtbkg.arrays import Array
from gtbkg.files.decoding import content_lines, split_lines
from gtbkg.files.inputs import InputFile
from gtbkg.files.units import Measure, Remark

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_SPELLINGS = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0xDCA0: " ", ord('"'): None, ord("'"): None}


def read_numbers(
    file: InputFile, widths: tuple[int, ...], layout: str, measure: Measure | None = None
) -> Array:
    """The rows of `read_table`, converted to the measure's unit from any that the file states."""
    from gtbkg.files.stated_units import stated_factor

    rows, remarks = read_table(file, widths, layout)
    with np.errstate(over="ignore"):
        return rows * stated_factor(file, remarks, measure) if measure else rows


def read_table(file: InputFile, widths: tuple[int, ...], layout: str) -> tuple[Array, list[Remark]]:
    """Rows of finite numbers, all of one of the allowed widths, and the titles and # comments.

    Spaces, tabs, commas, semicolons or bars separate them. `layout` tells the user what a line
    should hold.
    """
    text = file.text()
    rows: list[list[float]] = []
    first = 0
    for number, line in content_lines(text):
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
        first = first or number
    if not rows:
        raise file.error(f"holds no numbers. Each line must hold {layout}.")
    remarks = [
        Remark(number, line.strip() if number < first else line[line.index("#") :], number < first)
        for number, line in enumerate(split_lines(text), start=1)
        if number < first or "#" in line
    ]
    return np.array(rows), remarks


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
