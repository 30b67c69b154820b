"""A table whose columns are found by their titles: FITS, ECSV, or text as a spreadsheet saves it."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from gtbkg.errors import InputError
from gtbkg.files.fits_output import TABLE_LOCK
from gtbkg.files.inputs import InputFile
from gtbkg.files.text_lines import split_lines
from gtbkg.utils.values import REAL

if TYPE_CHECKING:
    from astropy.table import Table

# A row's cells by title. One that is empty is left out.
Row = dict[str, object]
_SEPARATORS = ",;\t| "
_TITLE = re.compile(r"\s*(?P<name>[^(\[]*?)\s*(?:[(\[]\s*(?P<unit>[^)\]]*?)\s*[)\]])?\s*")
_EMPTY = {"", "-", "--", "–", "—", "NAN", "N/A", "NA", "#N/A", "NULL", "NONE", "INDEF"}
_GROUPED = re.compile(
    r"[+-]?\d{1,3}(?P<mark>[,. '’\xa0\u202f])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d*)?"
)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[Ee][+-]?\d+)?")
# The titles are looked for in so many lines.
_MOST_LINES_ABOVE = 200


def read_titled_table(
    file: InputFile, numbers: Collection[str], words: Collection[str]
) -> list[Row]:
    """Return the cells of a file's columns with these titles, in any case; other columns are ignored.

    A cell of the columns `numbers` is as a user might give a parameter: text, which has any unit of its
    column, or an object. A cell of the columns `words` is text.
    """
    from astropy.table import Table

    try:
        if file.is_fits:
            with TABLE_LOCK, fits.open(io.BytesIO(file.head(-1))) as hdus:
                tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
                if not tables:
                    raise file.error("holds no table. Give a table in FITS, ECSV or CSV.")
                best = max(
                    tables,
                    key=lambda hdu: len({*map(_name, hdu.columns.names)} & {*numbers, *words}),
                )
                table = Table.read(best, unit_parse_strict="silent")
        elif (text := file.text()).lstrip().startswith("# %ECSV"):
            table = Table.read(split_lines(text), format="ascii.ecsv")
        else:
            return list(_text_rows(file, split_lines(text), numbers, words))
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise file.damaged(" ".join(str(error).split())[:200]) from None
    return table_rows(table, str(file), numbers, words)


def table_rows(
    table: Table, name: str, numbers: Collection[str], words: Collection[str]
) -> list[Row]:
    """Return what `read_titled_table` does, for an astropy table that messages call by this `name`."""
    rows: list[Row] = [{} for _ in range(len(table))]
    for title, number in _places(table.colnames, {*numbers, *words}, name).items():
        column = table.columns[number]
        unit = str(getattr(column, "unit", None) or _unit(table.colnames[number]))
        for row, value in zip(
            rows, getattr(column, "value", column) if unit else column, strict=True
        ):
            if np.any(getattr(value, "mask", False)):
                continue
            if hasattr(value, "jd1"):
                row[title] = value
            else:
                text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
                row |= _cell(title, text, unit if title in numbers else None)
    return rows


def _name(title: str) -> str:
    match = _TITLE.fullmatch(title.lstrip("# "))
    return re.sub(r"[\s_.-]", "", match["name"].lower()) if match else ""


def _unit(title: str) -> str:
    match = _TITLE.fullmatch(title)
    return (match and match["unit"]) or ""


def _places(titles: list[str], wanted: set[str], table: str) -> dict[str, int]:
    """The number of each wanted column."""
    names = [*map(_name, titles)]
    if twice := [name for name in wanted if names.count(name) > 1]:
        raise InputError(f"{table} has two columns titled {twice[0]}. Rename or remove one.")
    return {name: number for number, name in enumerate(names) if name in wanted}


def _cell(title: str, text: str, unit: str | None) -> Row:
    """A row of this one cell, or an empty one. The cell holds a word if `unit` is None."""
    text = text.strip()
    if not text or (unit is not None and text.upper() in _EMPTY):
        return {}
    if not unit or not REAL.fullmatch(text) or unit.upper() in ("J2000", "UT", "UTC"):
        return {title: text}
    # Days can only be MJDs, where they are a date.
    is_date = title == "trigtime" and unit == "d"
    return {title: f"{text} {'MJD' if is_date else 'deg' if unit == '°' else unit}"}


def _text_rows(
    file: InputFile, lines: list[str], numbers: Collection[str], words: Collection[str]
) -> Iterator[Row]:
    wanted = {*numbers, *words}

    def split(lines: list[str], separator: str) -> Iterator[list[str]]:
        tidied = (line.strip().expandtabs(1) if separator == " " else line for line in lines)
        return csv.reader(
            (f"{line}\n" for line in tidied), delimiter=separator, skipinitialspace=True
        )

    def titles_in(place: tuple[int, str]) -> int:
        return len(
            {*map(_name, next(split([lines[place[0]].lstrip("# ")], place[1]), []))} & wanted
        )

    places = [(n, mark) for mark in _SEPARATORS for n in range(min(len(lines), _MOST_LINES_ABOVE))]
    first, separator = max(
        places,
        key=lambda place: (titles_in(place), place[1] != " ", not lines[place[0]].startswith("#")),
    )
    if not titles_in((first, separator)):
        raise file.error(
            f"has no line of titles. Title its columns, among {', '.join(sorted(wanted))}."
        )
    titles = next(split([lines[first].lstrip("# ")], separator))
    columns = _places(titles, wanted, str(file))
    units = {name: _unit(titles[columns[name]]) for name in numbers if name in columns}
    is_first = True
    for number, cells in enumerate(split(lines[first + 1 :], separator), start=first + 2):
        is_comment = (
            cells
            and cells[0].startswith("#")
            and (len(cells) != len(titles) or cells[0][1:2] in ("", " "))
        )
        is_rule = not "".join(cells).strip("-=:` \t")
        if is_comment or is_rule or [*map(_name, cells)] == [*map(_name, titles)]:
            continue
        if any(cell.strip() for cell in cells[len(titles) :]) or (
            separator == " " and len(cells) < len(titles)
        ):
            raise file.error(
                f"has {len(cells)} cells in line {number}, and {len(titles)} titles. Put quotes around a "
                "cell that holds the separator, and fill in empty ones."
            )
        own = {name: cells[place].strip() for name, place in columns.items() if place < len(cells)}
        stated = {name: own[name].strip("()[]") for name in units if own.get(name)}
        if (
            is_first
            and stated
            and all(
                re.fullmatch(r"(?i)MET|MJD|UTC?|J2000|s|sec|deg(rees)?|°|arc(min|sec)", unit)
                for unit in stated.values()
            )
        ):
            units |= stated
        else:
            row: Row = {}
            for name, text in own.items():
                row |= _cell(
                    name, _plain_number(text, separator) if name in units else text, units.get(name)
                )
            yield row
        is_first = False


def _plain_number(text: str, separator: str) -> str:
    """A number without a spreadsheet's marks, where they can mean only one thing."""
    grouped = _GROUPED.fullmatch(text)
    if (
        grouped
        and (mark := grouped["mark"])
        and (text.count(mark) > 1 or {",", "."} <= set(text) or mark not in ",.")
    ):
        return text.replace(mark, "").replace(",", ".")
    # Only the semicolon says that 1,234 is no thousand.
    if _DECIMAL_COMMA.fullmatch(text) and (separator == ";" or not grouped):
        return text.replace(",", ".")
    return text
