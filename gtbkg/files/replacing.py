"""Which existing files an output must never replace."""

import contextlib
import os
import re

from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import COUNTS_MAP, kind_from_headers

_HEAD = 57_600
# Any of these cards betrays a FITS file, even one whose start is damaged.
_FITS_CARD = re.compile(rb"(?:.{80})*?(?:SIMPLE  |BITPIX  |XTENSION)=", re.DOTALL)
_CREATOR = re.compile(rb"(?:(?!END {77}).{80})*?CREATOR = '(\w+) \(gtbkg ", re.DOTALL)
# Headers beyond this many bytes say nothing new, and a gzipped file would be inflated to get there.
_FAR = 2**25


def creator_tool(content: bytes | memoryview) -> str | None:
    """Return the gtbkg tool named in the CREATOR of a FITS file that starts with these bytes, if any."""
    match = _CREATOR.match(content[:_HEAD])
    return match[1].decode() if match else None


def protected_kind(path: str, tool: str | None, kind: str | None) -> str | None:
    """Return what kind of file is at `path` if an output must not replace it, and otherwise None.

    A FITS file may be replaced only if it is of this `kind` or was written by this `tool`.
    """
    if not os.path.isfile(path):
        return None
    file = InputFile("output", path)
    try:
        head = file.head(_HEAD)
    except InputError:
        return "a damaged or unreadable file, which may hold data"
    if not _FITS_CARD.match(head) or (tool and creator_tool(head) == tool):
        return None
    headers = []
    with contextlib.suppress(InputError):
        for hdu in file.hdus():
            headers.append(hdu.cards)
            if hdu.end > _FAR:
                break
    found = kind_from_headers(headers) if headers else "a damaged FITS file"
    if found == COUNTS_MAP and "NDSKEYS" not in headers[0]:
        found = "a FITS image"
    return None if found == kind else found
