"""HEASARC's folders and tables."""

from __future__ import annotations

import html
import io
import re
from typing import Any

import numpy as np

from gtbkg.errors import ArchiveError
from gtbkg.fetch.folder import Folder
from gtbkg.fetch.web import HEASARC, StatusError, Web, is_maintenance

FERMI_DATA = f"{HEASARC}/FTP/fermi/data"
_LINK = re.compile(r"""(?is)<a\s[^>]*?href=["']([^"']*)["'][^>]*>[^<]*</a>([^<\n]*)""")
# astropy would expand these, or fetch what they point to.
_UNSAFE_XML = re.compile(rb"(?i)<!ENTITY|<(\w+:)?STREAM[^>]*href|\x00")


class Listing:
    """A folder's index page. `files` has what it says of each one's date and size; none if it is missing."""

    def __init__(self, folder: Folder, url: str) -> None:
        self._folder = folder
        self.url = url
        try:
            page = folder.web.text(url)
        except StatusError as error:
            if not error.is_missing:
                raise
            page = ""
        self.files = {
            html.unescape(name): " ".join(rest.split()) for name, rest in _LINK.findall(page)
        }
        if is_maintenance(page):
            raise ArchiveError(f"{url} is down for maintenance. Try again later.")

    def fetch(self, name: str, is_growing: bool = False) -> str:
        """Return the path of one of its files."""
        return self._folder.fetch(self.url + name, name, self.files[name], is_growing)

    def fetch_newest(self, stem: str, ending: str = "fits?") -> str | None:
        """Return the path of the highest version of a trigger's file, or None if there is none."""
        pattern = re.compile(rf"{stem}_v(\d{{1,4}})\.{ending}", re.ASCII)
        matches = filter(None, map(pattern.fullmatch, self.files))
        best = max(matches, key=lambda match: int(match[1]), default=None)
        return self.fetch(best[0]) if best else None


def trigger_folder(instrument: str, trigger: str, part: str = "current") -> str:
    """Return the URL of the "gbm" or "lat" folder of a trigger such as bn130427324."""
    return f"{FERMI_DATA}/{instrument}/triggers/20{trigger[2:4]}/{trigger}/{part}/"


def table_rows_where(web: Web, table: str, condition: str) -> list[dict[str, Any]]:  # Any: a cell.
    """Return a table's rows that meet an ADQL condition, or if that service fails, all its rows.

    So the caller must test them too. Their keys are in lower case, and an empty cell is left out.
    """
    query = {
        "REQUEST": "doQuery",
        "LANG": "ADQL",
        "QUERY": f"SELECT * FROM {table} WHERE {condition}",
    }
    try:
        return _votable_rows(web, f"{HEASARC}/xamin/vo/tap/sync", query)
    except ArchiveError:
        return _votable_rows(web, f"{HEASARC}/cgi-bin/W3Browse/getvotable.pl", {"name": table})


def _votable_rows(web: Web, url: str, query: dict[str, str]) -> list[dict[str, Any]]:
    from astropy.io import votable

    content = web.content(url, params=query)
    try:
        if _UNSAFE_XML.search(content):
            raise ValueError("it refers to other files")
        parsed = votable.parse(io.BytesIO(content), verify="ignore")
        if any(one.name == "QUERY_STATUS" and one.value == "ERROR" for one in parsed.iter_info()):
            raise ValueError("it reports an error")
        table = parsed.get_first_table().to_table(use_names_over_ids=True)
    # Its parser raises errors of many kinds.
    except Exception as error:
        raise ArchiveError(f"{url} gave no table ({str(error)[:100]}). Try again later.") from None
    return [
        {
            name.lower(): cell.strip() if isinstance(cell, str) else cell
            for name, cell in dict(row).items()
            if cell is not np.ma.masked
        }
        for row in table
    ]
