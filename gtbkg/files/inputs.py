"""Input files, each tied to the parameter that named it, and @lists of them."""

import contextlib
import gzip
import io
import math
import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from gtbkg.errors import InputError
from gtbkg.files.inflation import BEST_COMPRESSION, InflationError, inflation_limit, within_limits
from gtbkg.files.names import burst_table, expand, suffix_problem
from gtbkg.files.raw_headers import CopyingStream, RawHdu, raw_hdus
from gtbkg.files.text_lines import content_lines, split_lines

_FITS_MAGIC, _GZIP_MAGIC = b"SIMPLE  =", b"\x1f\x8b"
# In bytes, lines and characters. The most time bins that are accepted fit well inside these.
_LARGEST_TEXT, _MOST_LINES, _LONGEST_LINE = 2**24, 500_000, 2**19
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
# Byte-order marks of files that were joined, zero-width spaces, and DOS's end of file.
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x1A: None}


@dataclass(frozen=True)
class InputFile:
    """A path and the parameter that it came from, so that every error can name both."""

    parameter: str
    path: str
    # The table that the name chose, as in burst.fits[BLOCKS].
    extension: str | None = None

    def __str__(self) -> str:
        return f"{self.parameter} '{self.path}'"

    def __reduce__(self) -> tuple[type, tuple[str, str, str | None]]:
        # A copy is for another process, which may have another working directory.
        return InputFile, (self.parameter, os.path.abspath(self.path), self.extension)

    def error(self, problem: str) -> InputError:
        """Return an error that reads "<parameter> '<path>' <problem>", for the caller to raise."""
        return InputError(f"{self} {problem}")

    def damaged(self, reason: object) -> InputError:
        """Return the error for a damaged file, with the reason in brackets, for the caller to raise."""
        return self.error(f"is damaged or incomplete ({reason}). Download or make it again.")

    def hdus(self, inflated: io.BytesIO | None = None) -> Iterator[RawHdu]:
        """Yield each HDU's header and place, checking its sizes as it is reached.

        A gzipped file's content is copied to `inflated`, if that is given.
        """
        try:
            size = os.path.getsize(self.path)
            if self.is_gzipped:
                with gzip.open(self.path) as packed:
                    source = CopyingStream(packed, inflated) if inflated else packed
                    yield from within_limits(raw_hdus(source, size * BEST_COMPRESSION), size)
            else:
                with open(self.path, "rb") as stream:
                    yield from raw_hdus(stream, size)
        except InflationError as error:
            raise self.error(str(error)) from None
        except (OSError, EOFError, ValueError, zlib.error) as error:
            raise self.damaged(error) from None

    def head(self, size: int) -> bytes:
        """Return the first `size` bytes, or all for -1, after any gzip compression is undone."""
        try:
            with open(self.path, "rb") as stream:
                if stream.peek(2)[:2] != _GZIP_MAGIC:
                    return stream.read(size)
                limit = inflation_limit(packed := os.path.getsize(self.path))
                content = gzip.GzipFile(fileobj=stream).read(limit + 1 if size < 0 else size)
                if len(content) > limit:
                    raise self.error(str(InflationError(packed, limit)))
                return content
        except FileNotFoundError:
            raise self.error("does not exist. Check the path.") from None
        except (OSError, EOFError, ValueError, zlib.error) as error:
            reason = getattr(error, "strerror", None) or error
            raise self.error(f"cannot be read ({reason}). Give an intact file.") from None

    @property
    def is_gzipped(self) -> bool:
        with open(self.path, "rb") as stream:
            return stream.read(2) == _GZIP_MAGIC

    @property
    def is_fits(self) -> bool:
        return self.head(len(_FITS_MAGIC)) == _FITS_MAGIC

    def text(self, has_long_lines: bool = False) -> str:
        """Return the whole file as text, in whichever common encoding it was saved.

        One that `has_long_lines` may be all on one line, as JSON often is.
        """
        from charset_normalizer import from_bytes

        raw = self.head(_LARGEST_TEXT)
        # Numbers and units look like noise to a test for language. So that rules out no reading, and
        # does not outvote text that is sound UTF-8.
        readings = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf)
        text = str(min(readings, key=lambda one: one.encoding != "utf_8" or "\0" in str(one)))
        text = text.translate(_INVISIBLE)
        if raw.startswith(_FITS_MAGIC) or "\0" in text:
            raise self.error("is not a text file. Give a plain text file.")
        if (
            len(raw) == _LARGEST_TEXT
            or max(text.count("\n"), text.count("\r")) > _MOST_LINES
            or (not has_long_lines and max(map(len, split_lines(text))) > _LONGEST_LINE)
        ):
            raise self.error(
                f"holds more text than any input needs: the limits are {_LARGEST_TEXT >> 20} MB, "
                f"{_MOST_LINES:,} lines and {_LONGEST_LINE:,} characters a line. Check the file, "
                "or split the job."
            )
        return text


def input_files(parameter: str, value: str, fits_only: bool = True) -> list[InputFile]:
    """Return the files that a parameter names: itself, a glob's matches, or an @list's entries.

    With `fits_only`, a text file is a list even without the @, as in gtselect.
    """
    return list(
        dict.fromkeys(
            file for file, is_list in _files_and_lists(parameter, value, fits_only) if not is_list
        )
    )


def input_file(parameter: str, value: str, fits_only: bool = True) -> InputFile:
    """Return the single file that a parameter names, directly or through a glob or an @list."""
    files = input_files(parameter, value, fits_only)
    if len(files) > 1:
        raise InputError(f"{parameter} '{value}' names {len(files)} files. Give exactly one.")
    return files[0]


def paths_read(parameter: str, value: str) -> list[str]:
    """Return every path that a parameter leads to, @lists included, so that no output replaces one.

    It stops quietly at the first path that is wrong.
    """
    paths = []
    # It may be a keyword such as DEFAULT; if not, reading it will say what is wrong.
    for fits_only in (False, True):
        with contextlib.suppress(InputError):
            for file, _ in _files_and_lists(parameter, value, fits_only):
                paths.append(file.path)
    return paths


def describe(files: list[InputFile]) -> str:
    """Return a group of files as a message names it: "evfile 'a.fits' (and 2 more)"."""
    return str(files[0]) + (f" (and {len(files) - 1} more)" if len(files) > 1 else "")


def _files_and_lists(
    parameter: str, value: str, fits_only: bool
) -> Iterator[tuple[InputFile, bool]]:
    """Each file on the way, and whether it is a list of others."""
    for name in value.split("\n"):  # Several paths, from Python.
        is_marked = name.startswith("@") and not os.path.exists(name)
        typed = InputFile(parameter, os.path.expanduser(name[is_marked:]))
        files = _matches(typed)
        if not files and re.search(r"[*?]", typed.path):
            raise typed.error("matches no file. Check the pattern.")
        for file in files or [typed]:
            is_list = is_marked or (fits_only and not file.is_fits)
            yield file, is_list
            if not file.head(1):
                raise file.error("is empty. Download or make it again.")
            try:
                yield from ((entry, False) for entry in (_listed(file) if is_list else ()))
            except InputError:
                if is_marked:
                    raise
                raise file.error(
                    "is neither a FITS file nor a list of existing files. Check the path, or put "
                    "@ before a list to see what is wrong with it."
                ) from None


def _matches(typed: InputFile) -> list[InputFile]:
    paths, suffix = expand(typed.path)
    files = [InputFile(typed.parameter, path) for path in paths]
    for number, file in enumerate(files if suffix else ()):
        if file.is_fits and (table := burst_table(suffix, file.hdus())):
            files[number] = InputFile(file.parameter, file.path, table)
        elif problem := suffix_problem(suffix, file.hdus() if file.is_fits else ()):
            raise InputError(f"{file.parameter} '{file.path}{suffix}' {problem}")
    return files


def _listed(listing: InputFile) -> list[InputFile]:
    files = []
    seen = set()
    for position, (number, line) in enumerate(content_lines(listing.text())):
        if line in seen:
            continue
        seen.add(line)
        tidied = line.split(" #")[0].split("\t#")[0].strip(" \t,;").strip("\"'")
        for spelling in (line, tidied, os.path.expanduser(os.path.expandvars(tidied))):
            found = _matches(InputFile(listing.parameter, spelling))
            if found and os.path.isfile(found[0].path):
                files += found
                break
        else:
            # A first line of plain words is a column title.
            if position > 0 or not line.strip('"').replace(" ", "").isalpha():
                raise listing.error(
                    f"line {number} names '{line}', which does not exist. Correct the list; "
                    "relative paths count from the working directory."
                )
    if not files:
        raise listing.error("lists no existing file. Put one path on each line.")
    return files
