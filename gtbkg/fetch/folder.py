"""The folder that files are fetched into, and its record of where each came from."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress

import requests

from gtbkg.errors import ArchiveError, InputError, OutputError, held_warnings, warn
from gtbkg.fetch.web import BrokenTransferError, StatusError, Web, stated_size, with_retries
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.parallel.content_key import file_key
from gtbkg.utils.progress import progress_counter

LARGEST_FILE = 8 * 2**30
_RECORD = ".gtbkgfetch.json"
_PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,150}")


class Folder:
    """`outdir`. A file appears there only when it is whole and opens as FITS, and is never edited.

    `fetched` and `kept` have the names of this run's files that were downloaded, and that were there.
    """

    def __init__(self, path: str, web: Web, shows_progress: bool) -> None:
        self.path = path
        self.web = web
        self.fetched: list[str] = []
        self.kept: list[str] = []
        self.shows_progress = shows_progress
        if os.path.exists(path) and not os.path.isdir(path):
            raise OutputError(f"outdir '{path}' is a file. Name a directory.")
        self._record: dict[str, dict] = {}
        with (
            suppress(OSError, ValueError, AttributeError),
            open(self.path_of(_RECORD), "rb") as stream,
        ):
            self._record = {
                key: one for key, one in json.load(stream).items() if isinstance(one, dict)
            }

    def path_of(self, name: str) -> str:
        return os.path.join(self.path, name)

    def recalled(self, key: str) -> dict:
        """Return what an earlier run stored under a key, or nothing."""
        return self._record.get(key, {})

    def remember(self, key: str, entry: dict) -> None:
        """Store an entry for later runs."""
        self._record[key] = entry
        self.write_text(_RECORD, json.dumps(self._record, indent=1))

    def write_text(self, name: str, text: str) -> str:
        """Write one of our own small files, and return its path."""
        self._make()
        write_outputs({Output("outdir", self.path_of(name)): text.encode(errors="surrogateescape")})
        return self.path_of(name)

    def has(self, name: str) -> bool:
        """Return whether a file that was fetched before is there, unchanged."""
        entry = self.recalled(name)
        try:
            status = os.stat(path := self.path_of(checked_name(name)))
            is_untouched = status.st_mtime_ns == entry.get("mtime")
            return status.st_size == entry.get("size") and (
                is_untouched or file_key(path) == entry.get("sha256")
            )
        except OSError:
            return False

    def fetch(
        self, url: str, name: str | None = None, listed: str = "", is_growing: bool = False
    ) -> str:
        """Return the path of an archive's FITS file, which is downloaded unless it is there and current.

        `listed` is what the archive's listing says of its date and size. One that `is_growing` is fetched
        now and the next time too.
        """
        url = self.web.own_url(url)
        name = checked_name(name or url.rpartition("/")[2])
        entry = self.recalled(name)
        is_same = (
            entry.get("url") == url
            and entry.get("listed") == listed
            and not entry.get("is_growing")
        )
        if is_same and not is_growing and self.has(name) and self._is_current(url, entry):
            return self.keep(name)

        def attempt() -> None:
            with self.web.request("GET", url) as reply:
                size = stated_size(reply)
                chunks = self.web.chunks(reply, url, LARGEST_FILE)
                origin = {
                    "url": url,
                    "listed": listed,
                    "is_growing": is_growing,
                    "version": _version(reply),
                }
                self._store(name, chunks, size, origin)

        with_retries(attempt)
        return self.path_of(name)

    def keep(self, name: str) -> str:
        """Return the path of a file that need not be fetched again."""
        self.kept.append(name)
        return self.path_of(name)

    def save(self, name: str, content: bytes, origin: str) -> str:
        """Return the path of a FITS file that came inside something else, which messages call `origin`."""
        is_same = self.recalled(name).get("sha256") == hashlib.sha256(content).hexdigest()
        if is_same and self.has(name):
            return self.keep(name)
        self._store(checked_name(name), [content], len(content), {"url": origin})
        return self.path_of(name)

    def set_aside(self, name: str) -> None:
        """Rename a file that is in the way and may be someone's work, with a warning."""
        path = self.path_of(name)
        other = next(
            f"{path}.{n}" for n in itertools.count(1) if not os.path.lexists(f"{path}.{n}")
        )
        os.rename(path, other)
        warn(f"outdir held another {name}, which is now '{other}'.")

    def _is_current(self, url: str, entry: dict) -> bool:
        try:
            with self.web.request("HEAD", url) as reply:
                return _version(reply) == entry.get("version")
        except StatusError:
            # Some servers take no HEAD.
            return bool(entry.get("listed"))

    def _make(self) -> None:
        try:
            os.makedirs(self.path, exist_ok=True)
        except (OSError, ValueError) as error:
            raise OutputError(
                f"outdir '{self.path}' cannot be made ({error}). Choose another."
            ) from None

    def _store(self, name: str, chunks: Iterable[bytes], size: int | None, origin: dict) -> None:
        self._make()
        path = self.path_of(name)
        temporary = self.path_of(f".gtbkg-{os.urandom(8).hex()}")
        digest = hashlib.sha256()
        try:
            with (
                open(temporary, "xb") as stream,
                progress_counter(name, self.shows_progress, "B", size) as advance,
            ):
                for chunk in chunks:
                    stream.write(chunk)
                    digest.update(chunk)
                    advance(len(chunk))
            if not _is_whole_fits(temporary):
                raise BrokenTransferError(
                    f"{origin['url']} is not a whole FITS file. Try again later."
                )
            is_anothers = not self.has(name) and os.path.isfile(path) and _is_whole_fits(path)
            if is_anothers and file_key(path) != digest.hexdigest():
                self.set_aside(name)
            os.replace(temporary, path)
        except OSError as error:
            raise OutputError(
                f"outdir: '{path}' cannot be written ({error.strerror}). Free some space or choose another "
                "directory."
            ) from None
        finally:
            with suppress(OSError):
                os.remove(temporary)
        status = os.stat(path)
        self.remember(
            name,
            origin
            | {"size": status.st_size, "mtime": status.st_mtime_ns, "sha256": digest.hexdigest()},
        )
        self.fetched.append(name)


def checked_name(name: str) -> str:
    """Return a file's name from a reply, or raise an ArchiveError if it could lead out of the folder."""
    if not _PLAIN_NAME.fullmatch(name):
        raise ArchiveError(
            f"The archive names a file {name[:200]!r}, which is no plain name, so it is not fetched."
        )
    return name


def _version(reply: requests.Response) -> list[str | None]:
    return [reply.headers.get(key) for key in ("Content-Length", "Last-Modified", "ETag")]


def _is_whole_fits(path: str) -> bool:
    try:
        with held_warnings(), open_fits(InputFile("outdir", path)):
            return True
    except InputError:
        return False
