"""A second process that takes some jobs off this one.

Threads would only take turns over imports and short numpy calls.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NoReturn

from gtbkg.cores import available_cores

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

# Any: jobs differ in what they give.
Job = Callable[[], Any]
_MAY_FORK: list[bool] = []


def allow_forking() -> None:
    """For a process of our own. A host program's threads may hold locks that a fork would copy."""
    _MAY_FORK[:] = [True]


class Helper:
    """Without a `connection`, or if its process fails, a job is done here when its result is wanted."""

    def __init__(self, connection: Connection | None = None) -> None:
        self._connection = connection
        self._sender: threading.Thread | None = None

    def start(self, *jobs: Job) -> Callable[[], list[Any]]:
        """Hand over jobs that can be pickled, and return what waits for their results."""
        connection = self._connection

        def send(connection: Connection, pickled: bytes) -> None:
            with contextlib.suppress(OSError):
                connection.send_bytes(pickled)

        def results() -> list[Any]:
            if connection:
                with contextlib.suppress(OSError, EOFError):
                    return connection.recv()
            return [job() for job in jobs]

        if connection:
            # Pickled now, before the caller can change them. Large jobs then wait in the pipe.
            message = connection, pickle.dumps(jobs, pickle.HIGHEST_PROTOCOL)
            self._sender = threading.Thread(target=send, args=message, daemon=True)
            self._sender.start()
        return results

    def close(self) -> None:
        """Once its process has ended."""
        if self._sender:
            self._sender.join()
        if self._connection:
            self._connection.close()


@contextlib.contextmanager
def forked_helper(prepare: Callable[[], None], is_wanted: bool) -> Iterator[Helper]:
    """It runs `prepare` while it waits for its first job."""
    if not (is_wanted and _MAY_FORK and sys.platform == "linux" and available_cores() > 1):
        yield Helper()
        return
    from multiprocessing.connection import Pipe

    ours, theirs = Pipe()
    child = None
    with theirs, contextlib.suppress(OSError):
        if not (child := os.fork()):
            ours.close()
            _serve(theirs, prepare)
    with contextlib.closing(Helper(ours)) as helper:
        try:
            yield helper
        finally:
            if child:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _serve(connection: Connection, prepare: Callable[[], None]) -> NoReturn:
    try:
        prepare()
        while True:
            results = [job() for job in connection.recv()]
            connection.send_bytes(pickle.dumps(results, pickle.HIGHEST_PROTOCOL))
    finally:
        os._exit(0)
