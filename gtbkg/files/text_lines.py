"""The lines of a text file, however an editor or a spreadsheet ended them."""

import re

# A spreadsheet's failed cell begins with # too, and must not pass for a comment.
_COMMENT = re.compile(r"#(?!N/A\b|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")


def split_lines(text: str) -> list[str]:
    """Return the lines of text, split at LF, CRLF or CR; str.splitlines would split some paths."""
    return re.split(r"\r*\n|\r", text)


def content_lines(text: str) -> list[tuple[int, str]]:
    """Return (line number, stripped line) for each line that is neither blank nor a # comment."""
    stripped = enumerate((line.strip() for line in split_lines(text)), start=1)
    return [(n, line) for n, line in stripped if line.strip(',;\t "') and not _COMMENT.match(line)]
