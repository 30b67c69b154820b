"""HTTP requests to the archives' own hosts, with retries, time limits and size limits."""

from __future__ import annotations

import json
import math
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeVar
from urllib.parse import unquote, urljoin, urlsplit

import requests
from requests.adapters import HTTPAdapter, Retry
from urllib3.exceptions import HTTPError

from gtbkg.errors import ArchiveError
from gtbkg.version import VERSION

Result = TypeVar("Result")
FSSC = "https://fermi.gsfc.nasa.gov"
HEASARC = "https://heasarc.gsfc.nasa.gov"
GRACEDB = "https://gracedb.ligo.org"
_HOSTS = {
    *(urlsplit(root).netloc for root in (FSSC, HEASARC, GRACEDB)),
    "gcn.gsfc.nasa.gov",
    "gcn.nasa.gov",
    "roc.icecube.wisc.edu",
    "roc-2.icecube.wisc.edu",
}
# A request is made so many more times, after pauses that start at this length (s) and double.
RETRIES, FIRST_PAUSE = 3, 1.0
_LONGEST_PAUSE = 60.0
# A server may be silent for so many seconds. After that time it must average so many bytes a second.
_SILENCE, _SLOWEST = 60.0, 1000.0
_LARGEST_PAGE = 2**26
_MOST_REDIRECTS = 5
_CHUNK = 2**14


class StatusError(ArchiveError):
    """A reply with the HTTP `status` of an error. `text` is the start of its body."""

    def __init__(self, url: str, status: int, text: str) -> None:
        advice = (
            "Try again later." if status >= 500 or status == 429 else "Check what you asked for."
        )
        problem = f"answers with HTTP status {status}"
        if is_maintenance(text):
            problem = "is down for maintenance"
        super().__init__(f"{url} {problem}. {advice}")
        self.status = status
        self.text = text

    @property
    def is_missing(self) -> bool:
        return self.status in (404, 410)


class BrokenTransferError(ArchiveError):
    """A reply that did not arrive whole, and is worth asking for again."""


class ForeignLinkError(ArchiveError):
    """A link to anywhere but the archives' own hosts."""


def is_maintenance(text: str) -> bool:
    """Return whether a page says that its service is down for maintenance."""
    return bool(re.search(r"(?i)down\s+(due\s+to|for)\s+maintenance", text))


class _BoundedRetry(Retry):
    def get_retry_after(self, response: Any) -> float | None:  # Any: urllib3's, by its version.
        asked = super().get_retry_after(response)
        return asked and min(asked, _LONGEST_PAUSE)


class Web:
    """A session with the archives. With a `mirror`, https://HOST/PATH is asked for as MIRROR/HOST/PATH.

    No server may be silent for longer than `patience` seconds, or a minute.
    """

    def __init__(self, mirror: str | None, patience: float) -> None:
        self._mirror = f"{mirror.rstrip('/')}/" if mirror else None
        self._silence = min(patience, _SILENCE)
        self._session = requests.Session()
        self._session.headers["User-Agent"] = f"gtbkg/{VERSION}"
        # A file's length can be checked only if it comes as it is stored.
        self._session.headers["Accept-Encoding"] = "identity"
        # A proxy cannot reach this machine's own ports.
        self._session.trust_env = urlsplit(mirror or "").hostname not in (
            "localhost",
            "127.0.0.1",
            "::1",
        )
        retry = _BoundedRetry(
            RETRIES,
            read=1,
            backoff_factor=FIRST_PAUSE,
            status_forcelist=(429, 500, 502, 503, 504),
            allowed_methods=None,
            raise_on_status=False,
        )
        for scheme in "https://", "http://":
            self._session.mount(scheme, HTTPAdapter(max_retries=retry))

    def close(self) -> None:
        self._session.close()

    def own_url(self, link: str) -> str:
        """Return a link as https://HOST/PATH, or raise a ForeignLinkError if it is not to an archive."""
        if self._mirror and link.startswith(self._mirror):
            link = f"https://{link.removeprefix(self._mirror)}"
        try:
            parts = urlsplit(link.strip())
        except ValueError:
            parts = urlsplit("")
        climbs = ".." in re.split(r"[/\\]", unquote(parts.path))
        if parts.scheme not in ("http", "https") or parts.netloc.lower() not in _HOSTS or climbs:
            raise ForeignLinkError(
                f"The link {link[:200]!r} is not to one of the archives' own hosts, so it is not followed."
            )
        return parts._replace(scheme="https", netloc=parts.netloc.lower(), fragment="").geturl()

    @contextmanager
    def request(self, method: str, url: str, **options: Any) -> Iterator[requests.Response]:
        """Give a successful reply whose body is still to be read. `options` are those of requests."""
        for _ in range(_MOST_REDIRECTS + 1):
            url = self.own_url(url)
            asked = self._mirror + url.removeprefix("https://") if self._mirror else url
            with self._sent(method, url, asked, options) as reply:
                if not reply.is_redirect:
                    if not reply.ok:
                        start = (
                            next(self.chunks(reply, url, math.inf), b"")
                            if method != "HEAD"
                            else b""
                        )
                        raise StatusError(url, reply.status_code, start.decode(errors="replace"))
                    yield reply
                    return
            target = urljoin(asked, reply.headers["Location"])
            is_mirrored = self._mirror and target.startswith(self._mirror)
            url = urljoin(url, reply.headers["Location"])
            if (
                is_mirrored
                and urlsplit(f"//{target.removeprefix(self._mirror or '')}").netloc in _HOSTS
            ):
                url = target
            if reply.status_code not in (307, 308) and method != "HEAD":
                method, options = "GET", {}
        raise ArchiveError(f"{url} redirects in a circle. Try again later.")

    def _sent(
        self, method: str, url: str, asked: str, options: Mapping[str, Any]
    ) -> requests.Response:
        prepared = self._session.prepare_request(requests.Request(method, asked, **options))
        settings = self._session.merge_environment_settings(asked, {}, True, True, None)
        try:
            # The session itself would read a redirect's whole body, however long.
            return self._session.get_adapter(asked).send(
                prepared,
                True,
                self._silence,
                settings["verify"] or True,
                proxies=settings["proxies"],
            )
        except (requests.RequestException, HTTPError, ValueError) as error:
            cause = "it timed out" if "timed out" in str(error) else "the connection failed"
            where = f"mirror '{self._mirror}'" if self._mirror else "the network"
            raise ArchiveError(
                f"{url} cannot be reached: {cause}. Check {where}, and try again."
            ) from None

    def chunks(self, reply: requests.Response, url: str, largest: float) -> Iterator[bytes]:
        """Yield a reply's body, which must be whole, come steadily, and have at most `largest` bytes."""
        stated = stated_size(reply)
        start = time.monotonic()
        received = 0
        too_large = ArchiveError(
            f"{url} is larger than the limit of {largest / 2**20:,.0f} MB, and is not fetched."
        )
        if (stated or 0) > largest:
            raise too_large
        try:
            for chunk in reply.iter_content(_CHUNK):
                received += len(chunk)
                if received > largest:
                    raise too_large
                if time.monotonic() - start > self._silence + received / _SLOWEST:
                    raise ArchiveError(f"{url} timed out: it comes too slowly. Try again later.")
                yield chunk
        except requests.RequestException:
            raise BrokenTransferError(
                f"{url} broke off after {received:,} bytes. Try again later."
            ) from None
        if stated is not None and received < stated:
            raise BrokenTransferError(f"{url} broke off after {received:,} bytes. Try again later.")

    def content(self, url: str, method: str = "GET", **options: Any) -> bytes:
        """Return the whole of a page or another small reply."""

        def attempt() -> bytes:
            with self.request(method, url, **options) as reply:
                return b"".join(self.chunks(reply, url, _LARGEST_PAGE))

        return with_retries(attempt)

    def text(self, url: str, method: str = "GET", **options: Any) -> str:
        """Return a page as text."""
        return self.content(url, method, **options).decode(errors="replace")

    def json(self, url: str, method: str = "GET", **options: Any) -> dict:
        """Return a reply that is a JSON object."""
        text = self.text(url, method, **options)
        try:
            found = json.loads(text)
        except (ValueError, RecursionError):
            found = None
        if not isinstance(found, dict):
            problem = (
                "is down for maintenance"
                if is_maintenance(text)
                else "gave a reply that cannot be read"
            )
            raise ArchiveError(f"{url} {problem}. Try again later.")
        return found


def stated_size(reply: requests.Response) -> int | None:
    """Return the number of bytes that a reply says it has, if it says."""
    length = reply.headers.get("Content-Length", "")
    is_plain = reply.headers.get("Content-Encoding", "identity") == "identity"
    return int(length) if is_plain and length.isascii() and length.isdigit() else None


def with_retries(attempt: Callable[[], Result]) -> Result:
    """Return `attempt()`, which is made again, after longer and longer pauses, if its transfer breaks."""
    for number in range(RETRIES):
        with suppress(BrokenTransferError):
            return attempt()
        time.sleep(FIRST_PAUSE * 2**number)
    return attempt()
