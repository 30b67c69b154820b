"""Running many tasks in this process, in several or on a dask cluster, and their working folder."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from gtbkg.errors import (
    Caught,
    GtbkgError,
    InputError,
    OutputError,
    ParameterError,
    held_warnings,
    pass_on,
)
from gtbkg.model.acceptance_sums import compiling_above
from gtbkg.utils.checks import Checked, within
from gtbkg.utils.cores import available_cores, limited_cores
from gtbkg.utils.processes import can_start_processes, process_pool
from gtbkg.utils.progress import progress

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")
# Pairs of direction and time sample in one task, of which there may be many.
_COMPILE_ABOVE = 2_000_000


@dataclass(frozen=True)
class Computing(Checked):
    """Where the work is done, and where each task's result is kept."""

    workdir: str | None = None
    nproc: int | None = within(1, 4096)
    scheduler: str | None = None


@dataclass(frozen=True)
class Workers:
    """Where tasks run: `submit` is an executor's, or None for this process. `width` run at once."""

    submit: Callable[..., Future] | None
    width: int
    shows_progress: bool

    def map(
        self,
        work: Callable[[Task], Result],
        tasks: Sequence[Task],
        label: str,
        unit: str = "file",
        keeps_going: bool = True,
    ) -> Iterator[Result]:
        """Yield `work(task)` for each task, and issue the warnings that it gave.

        Results come in order, so that sums over them do not depend on which worker finished first. If
        it `keeps_going`, a bad input does not stop the other tasks, and all such errors are raised
        together at the end.
        """
        problems = []
        results = self._results(partial(_attempt, work), tasks)
        for result, caught in progress(results, label, self.shows_progress, unit, len(tasks)):
            pass_on(caught)
            if isinstance(result, GtbkgError):
                problems.append(result)
                if not keeps_going:
                    break
            else:
                yield result
        raise_together(problems)

    def _results(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        if self.submit is None:
            yield from map(work, tasks)
            return
        # Only a few results wait in memory at any time.
        pending = []
        for task in tasks:
            pending.append(self.submit(work, task))
            if len(pending) > 2 * self.width:
                yield pending.pop(0).result()
        while pending:
            yield pending.pop(0).result()


def raise_together(problems: Sequence[GtbkgError]) -> None:
    """Raise one error that reports all these, if there are any."""
    if len(problems) == 1:
        raise problems[0]
    if problems:
        raise InputError(f"{len(problems)} files cannot be used. " + " ".join(map(str, problems)))


def _attempt(
    work: Callable[[Task], Result], task: Task
) -> tuple[Result | GtbkgError, list[Caught]]:
    """The result or the error, and the warnings, which a worker cannot show the user."""
    with held_warnings() as caught, compiling_above(_COMPILE_ABOVE):
        try:
            return work(task), caught
        except GtbkgError as error:
            return error, caught


@contextmanager
def start_workers(
    nproc: int | None,
    scheduler: str | None,
    tasks: int,
    shows_progress: bool,
) -> Iterator[Workers]:
    """Give the workers of the dask `scheduler`, or else at most one process for each of `tasks`.

    The processes share `nproc` cores, or all of them.
    """
    if scheduler:
        with _dask_client(scheduler) as client:
            threads = sum(client.nthreads().values())
            yield Workers(partial(client.submit, pure=False), max(threads, 1), shows_progress)
        return

    cores = nproc or available_cores()
    processes = min(cores, tasks)
    with limited_cores(cores):
        if processes < 2 or not can_start_processes():
            yield Workers(None, 1, shows_progress)
            return
        # A few files do not share out evenly, so the last ones spread over the idle cores.
        cores_each = cores if tasks < 4 * processes else cores // processes
        with process_pool(processes, cores_each) as submit:
            yield Workers(submit, processes, shows_progress)


def _dask_client(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise ParameterError("scheduler needs dask.distributed. Install gtbkg[dask].") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ParameterError(
            f"scheduler '{address}' cannot be reached ({error}). Start it, or leave scheduler out."
        ) from None


@contextmanager
def working_folder(workdir: str | None, outfile: str) -> Iterator[str]:
    """Give the full path of `workdir`, or else of a temporary folder that is removed afterwards.

    The temporary one lies beside `outfile`, where a cluster's workers can see it.
    """
    workdir = workdir and os.path.expanduser(workdir)
    try:
        if workdir:
            os.makedirs(workdir, exist_ok=True)
            temporary = None
        else:
            beside = os.path.dirname(os.path.abspath(outfile))
            temporary = tempfile.TemporaryDirectory(prefix=".gtbkg-", dir=beside)
    except OSError as error:
        raise OutputError(
            f"workdir '{workdir or error.filename}' cannot be made ({error.strerror}). Choose another."
        ) from None
    try:
        yield os.path.abspath(temporary.name if temporary else workdir or "")
    finally:
        if temporary:
            temporary.cleanup()
