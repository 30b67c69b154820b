"""Input files, each tied to the parameter that named it, and @lists of them."""

import gzip
import os
import zlib
from dataclasses import dataclass

from gtbkg.errors import InputError
from gtbkg.files.decoding import content_lines, decode

_FITS_MAGIC, _GZIP_MAGIC = b"SIMPLE  =", b"\x1f\x8b"
_LARGEST_TEXT = 256 * 2**20


@dataclass(frozen=True)
class InputFile:
    """A path and the parameter that it came from, so that every error can name both."""

    parameter: str
    path: str

    def __str__(self) -> str:
        return f"{self.parameter} '{self.path}'"

    def error(self, problem: str) -> InputError:
        """An error whose message continues the sentence that this file begins."""
        return InputError(f"{self} {problem}")

    def head(self, size: int) -> bytes:
        """The first bytes, after any gzip compression is undone."""
        try:
            with open(self.path, "rb") as stream:
                if stream.peek(2)[:2] != _GZIP_MAGIC:
                    return stream.read(size)
                return gzip.GzipFile(fileobj=stream).read(size)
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

    def text(self) -> str:
        """The whole file as text, in whichever common encoding it was saved."""
        raw = self.head(_LARGEST_TEXT)
        text = decode(raw)
        if raw.startswith(_FITS_MAGIC) or "\0" in text or len(raw) == _LARGEST_TEXT:
            raise self.error("is not a text file. Give a plain text file.")
        return text


def input_files(parameter: str, value: str, fits_only: bool = True) -> list[InputFile]:
    """The files that a parameter names: itself, or the entries of an @list.

    Where only FITS makes sense, a text file is a list even without the @, as in gtselect.
    """
    if "\n" in value:  # Several paths, from Python.
        return [
            file for path in value.split("\n") for file in input_files(parameter, path, fits_only)
        ]
    if value.startswith("@") and not os.path.exists(value):
        return _listed(InputFile(parameter, os.path.expanduser(value[1:])))
    file = InputFile(parameter, os.path.expanduser(value))
    if not file.head(1):
        raise file.error("is empty. Download or make it again.")
    if not fits_only or file.is_fits:
        return [file]
    try:
        return _listed(file)
    except InputError:
        raise file.error(
            "is neither a FITS file nor a list of existing files. Check the path, or put @ "
            "before a list to see what is wrong with it."
        ) from None


def input_file(parameter: str, value: str, fits_only: bool = True) -> InputFile:
    """The single file that a parameter names, directly or through an @list."""
    files = input_files(parameter, value, fits_only)
    if len(files) > 1:
        raise InputError(f"{parameter} '{value}' lists {len(files)} files. Give exactly one.")
    return files[0]


def describe(files: list[InputFile]) -> str:
    """Name a group of files in a message."""
    return str(files[0]) + (f" (and {len(files) - 1} more)" if len(files) > 1 else "")


def _listed(listing: InputFile) -> list[InputFile]:
    paths = []
    for position, (number, line) in enumerate(content_lines(listing.text())):
        path = _existing_path(line)
        if path is not None:
            paths.append(path)
        # A first line of plain words is a column title.
        elif position > 0 or not line.strip('"').replace(" ", "").isalpha():
            raise listing.error(
                f"line {number} names '{line}', which does not exist. Correct the list; "
                "relative paths count from the working directory."
            )
    if not paths:
        raise listing.error("lists no existing file. Put one path on each line.")
    return [InputFile(listing.parameter, path) for path in dict.fromkeys(paths)]


def _existing_path(line: str) -> str | None:
    tidied = line.split(" #")[0].split("\t#")[0].strip(" \t,;").strip("\"'")
    for spelling in (line, tidied, os.path.expanduser(os.path.expandvars(tidied))):
        if os.path.isfile(spelling):
            return spelling
    return None
