"""Input names as people type them: globs, and CFITSIO's name[EXT] and name+1."""

import glob
import os
import re
from collections.abc import Iterable

from gtbkg.files.kinds import MAIN_EXTENSIONS, extension_name
from gtbkg.files.raw_headers import RawHdu

_SUFFIX = re.compile(r"(\+\d+)?(\[([^][]|\[[^][]*\])*\])*$")
_EXTENSION = re.compile(
    r"\+(\d+)|\[\s*(?!(?:col|bin[bijrd]?) )([\w -]+?)\s*(?:,\s*(\d+)\s*)?\]", re.I
)


def expand(name: str) -> tuple[list[str], str]:
    """Return the existing paths that a name or glob stands for, and its CFITSIO suffix or ""."""
    if os.path.exists(name):
        return [name], ""
    stem = _SUFFIX.sub("", name)
    if stem != name and (paths := [stem] if os.path.isfile(stem) else _globbed(stem)):
        return paths, name[len(stem) :]
    return _globbed(name), ""


def burst_table(suffix: str, hdus: Iterable[RawHdu]) -> str | None:
    """Return the table that a suffix names in a result of gtbkgburst, which has several to choose."""
    match = _EXTENSION.fullmatch(suffix)
    names: list[str] = []
    for hdu in hdus if match else ():
        names.append(extension_name(hdu.cards))
        if names[-1] in MAIN_EXTENSIONS and "INTERVALS" not in names:
            break
    if not match or "INTERVALS" not in names:
        return None
    asked = (match[1] or match[2]).upper()
    return (dict(enumerate(names)).get(int(asked)) or "PRIMARY") if asked.isdecimal() else asked


def suffix_problem(suffix: str, hdus: Iterable[RawHdu]) -> str | None:
    """Return why a suffix such as [GTI] cannot be obeyed, or None if gtbkg reads that HDU anyway."""
    match = _EXTENSION.fullmatch(suffix)
    if not match:
        return (
            "has a CFITSIO row filter, column or binning expression, which gtbkg does not apply. "
            "Make the cut with gtselect (or fselect, if not on events), and give the new file."
        )
    headers = []
    for hdu in hdus:
        headers.append(hdu.cards)
        if extension_name(hdu.cards) in MAIN_EXTENSIONS:
            number = len(headers) - 1
            break
    else:
        number = 0
    if not headers:
        return f"names an extension, but is not a FITS file. Leave out {suffix}."
    name = extension_name(headers[number]) if number else "PRIMARY"
    asked = (match[1] or match[2]).upper()
    is_read = (
        int(asked) == number if asked.isdecimal() else name == {"P": "PRIMARY"}.get(asked, asked)
    )
    if is_read and match[3] in (None, headers[number].get("EXTVER", "1")):
        return None
    return f"does not name the extension that gtbkg reads, {name} (number {number}). Leave out {suffix}."


def _globbed(pattern: str) -> list[str]:
    folder, name = os.path.split(pattern)
    if os.path.isdir(folder):
        pattern = os.path.join(glob.escape(folder), name)
    return sorted(filter(os.path.isfile, glob.glob(pattern))) if "\0" not in pattern else []
