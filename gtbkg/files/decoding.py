"""Bytes to lines of text, however an editor or a spreadsheet saved them."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's failed cell begins with # too, and must not pass for a comment.
_COMMENT = re.compile(r"#(?!N/A\b|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x1A: None}


def decode(raw: bytes) -> str:
    """Return bytes as text, from UTF-8, -16 or -32. Other bytes are kept, so that paths still open."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"
    text = raw.decode(encoding, "replace") if encoding else raw.decode("utf-8", "surrogateescape")
    return text.translate(_INVISIBLE)


def split_lines(text: str) -> list[str]:
    """Return the lines of text, split at LF, CRLF or CR; str.splitlines would split some paths."""
    return re.split(r"\r*\n|\r", text)


def content_lines(text: str) -> list[tuple[int, str]]:
    """Return (line number, stripped line) for each line that is neither blank nor a # comment."""
    stripped = enumerate((line.strip() for line in split_lines(text)), start=1)
    return [(n, line) for n, line in stripped if line.strip(',;\t "') and not _COMMENT.match(line)]
