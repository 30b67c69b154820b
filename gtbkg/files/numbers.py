"""Small tables of numbers or dates in text files: time bins, radii, spectra."""

import math
import re
from typing import NamedTuple

import numpy as np

from gtbkg.files.inputs import InputFile
from gtbkg.files.stated_units import stated_unit
from gtbkg.files.text_lines import content_lines, split_lines
from gtbkg.files.titles import Remark
from gtbkg.files.units import Measure
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import Met, looks_like_date, parse_date

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_SPELLINGS = {0x2212: "-", 0x2013: "-", 0xA0: " ", ord('"'): None, ord("'"): None}
_SEPARATOR = re.compile(r"[\s,;|]+")
# More than any table that gtbkg can use, and few enough to be refused within seconds.
_MOST_ROWS, _MOST_NUMBERS, _MOST_TITLES, _MOST_REMARK_CHARACTERS = 201_000, 1_000_000, 1000, 500_000
_LONGEST_DATES, _LONGEST_REMARK = 200, 1000


class TextTable(NamedTuple):
    """`rows` has shape (rows, columns). Where `is_date`, of that shape too, a date became a MET."""

    rows: Array
    is_date: Array
    remarks: list[Remark]


def read_numbers(
    file: InputFile, widths: tuple[int, ...], layout: str, measure: Measure | None = None
) -> Array:
    """Return the rows of `read_table`, in the measure's unit whichever one the file states."""
    table = read_table(file, widths, layout)
    unit = stated_unit(file, table.remarks, measure) if measure else None
    with np.errstate(over="ignore"):
        return table.rows * measure.factors[unit] if measure and unit else table.rows


def read_table(
    file: InputFile, widths: tuple[int, ...], layout: str, takes_dates: bool = False
) -> TextTable:
    """Return a text file's finite numbers, in rows of one of the allowed widths, and its titles.

    Spaces, tabs, commas, semicolons or bars separate them. `layout` tells the user what a line
    should hold.
    """
    text = file.text()
    rows: list[list[float]] = []
    first = 0
    if len(lines := content_lines(text)) > _MOST_ROWS:
        raise file.error(
            f"has {len(lines):,} rows, and the limit is 200,000. Give fewer, or split the job."
        )
    for position, (number, line) in enumerate(lines):
        cells = (line if line.startswith("#") else line.split("#")[0]).translate(_SPELLINGS).strip()
        fields = _fields(cells)
        values = [_number(field) for field in fields]
        if takes_dates and not all(map(math.isfinite, values)):
            values = one_or_two_times(cells) or values
        is_whole = bool(values) and all(map(math.isfinite, values))
        may_be_title = not (rows or is_whole or (takes_dates and looks_like_date(cells)))
        if may_be_title and position < _MOST_TITLES and _is_title(fields):
            continue
        if not is_whole or len(values) not in widths:
            raise file.error(
                f"line {number} reads '{line[:80]}'. Each line must hold {layout}, "
                "with a point as the decimal mark."
                + " Write a date as 2013-04-27T07:47:06.4 or MJD56409.32."
                * takes_dates
            )
        if rows and len(values) != len(rows[0]):
            raise file.error(
                f"line {number} reads '{line[:80]}', but line {first} has {len(rows[0])} "
                f"column{'s' * (len(rows[0]) > 1)}. Each line must hold {layout}, and all alike."
            )
        rows.append(values)
        first = first or number
        if len(rows) * len(values) > _MOST_NUMBERS:
            raise file.error(f"holds over {_MOST_NUMBERS:,} numbers. Give fewer, or split the job.")
    if not rows:
        raise file.error(f"holds no numbers. Each line must hold {layout}.")
    is_date = np.array([[isinstance(value, Met) for value in row] for row in rows])
    return TextTable(np.array(rows), is_date, _remarks(file, text, first))


def one_or_two_times(text: str) -> list[float] | None:
    """Return the one or two numbers or dates that text holds, each date as a `Met`; else None."""
    text = text.strip(" \t,;|")
    if len(text) > _LONGEST_DATES:
        return None
    # A date may itself hold spaces and commas, so each separator is tried, from the middle out.
    gaps = sorted(_SEPARATOR.finditer(text), key=lambda gap: abs(sum(gap.span()) - len(text)))
    for cells in [*((text[: gap.start()], text[gap.end() :]) for gap in gaps), (text,)]:
        times = [_time(cell) for cell in cells]
        if all(map(math.isfinite, times)):
            return times
    return None


def _time(cell: str) -> float:
    try:
        date = parse_date(cell)
    except ValueError:
        return math.nan
    return _number(cell) if date is None else date


def _remarks(file: InputFile, text: str, first: int) -> list[Remark]:
    """Each distinct title and comment; `first` is the number of the first line of numbers."""
    distinct: dict[str, Remark] = {}
    for number, line in enumerate(split_lines(text), start=1):
        if number < first or "#" in line:
            words = line.strip() if number < first else line[line.index("#") :]
            distinct.setdefault(words, Remark(number, words[:_LONGEST_REMARK], number < first))
    above = [remark for remark in distinct.values() if remark.is_above]
    if sum(len(remark.text) for remark in above) > _MOST_REMARK_CHARACTERS:
        raise file.error(f"has {first - 1:,} lines of text above its numbers. Remove them.")
    # Among the numbers only a heading matters, and a heading holds no number.
    below = [r for r in distinct.values() if not r.is_above and not re.search(r"\b\d", r.text)]
    return above + [remark for remark in below[:1000] if len(remark.text) < 200]


def _fields(line: str) -> list[str]:
    # Where something else separates the fields, a comma is a decimal or a thousands mark. Those
    # cannot be told apart, so it stays in the field and the line is refused.
    separators = r"[\s;|]+" if re.search(r"\d,\d", line) and re.search(r"[;\t|]", line) else None
    return [field for field in re.split(separators or _SEPARATOR, line) if field]


def _is_title(fields: list[str]) -> bool:
    """A line mostly of words; one that starts with a digit is data, however damaged."""
    if not fields:
        return True
    numeric = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
    starts_as_data = re.match(r"#|[+-]?(\.?\d|nan$|inf$)", fields[0], re.IGNORECASE)
    return not starts_as_data and numeric < len(fields) / 2


def _number(field: str) -> float:
    return float(field.lower().replace("d", "e")) if _NUMBER.fullmatch(field) else math.nan
