"""gtbkgburst's work for a table of triggers: a task for each row, on any workers."""

from __future__ import annotations

import os
import re
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial

from gtbkg.api.arguments import Settings, event_files, one_file, settings
from gtbkg.api.burst_job import BurstJob
from gtbkg.api.trigger_files import EventIndex, NoDataError, SpacecraftIndex
from gtbkg.burst.burst_search import search_radius
from gtbkg.errors import GtbkgError, InputError, OutputError, held_warnings, warn
from gtbkg.estimators.flux import Flag
from gtbkg.files.inputs import InputFile
from gtbkg.files.titled_table import Row, read_titled_table, table_rows
from gtbkg.io.triggers import TriggerRow
from gtbkg.lat.irfs.caldb import caldb_roots, using_caldb
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.parallel.content_key import content_key, file_key
from gtbkg.parallel.stored import kept
from gtbkg.parallel.workers import Computing, start_workers, working_folder
from gtbkg.response.source_irfs import caldb_if_any
from gtbkg.selection.limits import check_size
from gtbkg.selection.time_origin import mission_span
from gtbkg.selection.usual_times import longest_span
from gtbkg.sky.circle import Circle
from gtbkg.utils import values
from gtbkg.utils.checks import given, rejection, required

_NUMBERS = "trigtime", "ra", "dec", "locerr", "redshift", "tstart", "tstop"
_WORDS = "name", "evfile", "scfile"
_MOST_TRIGGERS = 100_000
# A spreadsheet shows a MET so, and then saves only the digits that it shows.
_ROUNDED = re.compile(r"\d(\.\d{1,6})?E\+0?\d\b.*")


@dataclass(frozen=True)
class _Task:
    """A row's `job` and its own files. `keys` are the hashes of those, if the result is to be kept."""

    job: BurstJob
    evfile: list[str]
    scfile: list[str] | Spacecraft
    keys: list[str]


def read_triggers(trigfile: object, job: BurstJob) -> list[Row]:
    """Return the rows of a table, or of the file that an argument names."""
    if hasattr(trigfile, "colnames"):
        name = "trigfile"
        rows = table_rows(trigfile, name, _NUMBERS, _WORDS)
    else:
        file = required("trigfile", one_file("trigfile", trigfile, True), "to name a table")
        name = str(file)
        rows = read_titled_table(file, _NUMBERS, _WORDS)
    check_size(len(rows), _MOST_TRIGGERS, "triggers", name)
    if not rows:
        raise InputError(f"{name} has no rows. Give a row for each trigger, below the titles.")
    known = {title for row in rows for title in row}
    known |= set(
        given(
            trigtime=job.times.trigtime,
            ra=job.source or job.request.roi.ra,
            dec=job.source or job.request.roi.dec,
        )
    )
    # Each row's own events may have these in their header.
    if "evfile" not in known and (
        missing := [title for title in _NUMBERS[:3] if title not in known]
    ):
        raise InputError(
            f"{name} has no values under the title {missing[0]}. Title its columns trigtime, ra and dec."
        )
    return rows


class TriggerRows:
    """The tasks for the `rows` of a table. Any row that cannot have one is `settled` at once."""

    def __init__(
        self, rows: list[Row], job: BurstJob, evfile: object, scfile: object, is_kept: bool
    ) -> None:
        self._job = replace(job, request=replace(job.request, is_brief=True, shows_progress=False))
        self._spacecraft = scfile if isinstance(scfile, Spacecraft) else None
        self._events_in = cache(lambda cell: EventIndex.of(self._files("evfile", cell or evfile)))
        self._spans_in = cache(
            lambda cell: SpacecraftIndex.of(self._files("scfile", cell or scfile))
        )
        self._key_of = cache(file_key) if is_kept else None
        self.inputs: set[str] = set()
        # A fault in the files that all rows share is the whole run's.
        shared: list[EventIndex | SpacecraftIndex] = []
        if not all("evfile" in row for row in rows) and (
            event_files("evfile", evfile) or not any("evfile" in row for row in rows)
        ):
            shared.append(self._events_in(None))
        if not (self._spacecraft or any("scfile" in row for row in rows)):
            shared.append(self._spans_in(None))
        for problem in (problem for index in shared for problem in index.problems):
            warn(f"{problem} It is left out.")
        self.settled: dict[int, TriggerRow] = {}
        self.tasks: list[_Task] = []
        for number, row in enumerate(rows):
            own = replace(self._job, name=str(row.get("name", "")))
            try:
                own = self._with_cells(own, row)
                self.tasks.append(self._task(own, row))
            except GtbkgError as error:
                self.settled[number] = _unmeasured(own, error)

    def run(
        self, model: Model | None, computing: Computing, shows_progress: bool
    ) -> list[TriggerRow]:
        """Return the result of every row, in order."""
        with ExitStack() as stack:
            folder = computing.workdir and stack.enter_context(
                working_folder(computing.workdir, "")
            )
            workers = stack.enter_context(
                start_workers(computing.nproc, computing.scheduler, len(self.tasks), shows_progress)
            )
            work = partial(_analysed, model, caldb_roots(), folder or None)
            done = iter(list(workers.map(work, self.tasks, "Analysing", "trigger")))
        return [
            self.settled.get(n) or next(done) for n in range(len(self.settled) + len(self.tasks))
        ]

    def _files(self, name: str, value: object) -> list[InputFile]:
        files = required(
            name, event_files(name, value) or None, "as a parameter or a column of trigfile"
        )
        self.inputs |= {file.path for file in files}
        return files

    def _with_cells(self, job: BurstJob, row: Row) -> BurstJob:
        """The job with a row's values in place of the parameters', or else those of its own FT1."""

        def changed(old: Settings, *names: str) -> Settings:
            cells = {name: row[name] for name in names if name in row}
            read = settings(type(old), **cells)
            return replace(old, **{name: getattr(read, name) for name in cells})

        if _ROUNDED.fullmatch(str(row.get("trigtime"))):
            raise rejection(
                "trigtime", row["trigtime"], "all its digits; a spreadsheet has rounded this"
            )
        # Catalogues write an unknown redshift as 0.
        if "redshift" in row and values.number("redshift", row["redshift"]) == 0:
            row = {name: cell for name, cell in row.items() if name != "redshift"}
        times = changed(job.times, "trigtime", "tstart", "tstop")
        roi = changed(job.request.roi, "ra", "dec", "locerr")
        if "evfile" in row:
            recorded = self._events_in(row["evfile"]).trigger
            times = times.counted_from(recorded)
            if roi.ra is None and roi.dec is None and recorded.position and not job.source:
                roi = replace(roi, ra=recorded.position[0], dec=recorded.position[1])
        modelling = replace(
            job.request.modelling, extras=changed(job.request.modelling.extras, "redshift")
        )
        return replace(job, times=times, request=replace(job.request, roi=roi, modelling=modelling))

    def _task(self, job: BurstJob, row: Row) -> _Task:
        roi = job.request.roi
        trigger = required("trigtime", job.times.trigtime, "in each row of trigfile")
        searched = None
        if not job.source:
            ra, dec = (
                required(name, getattr(roi, name), "in each row of trigfile")
                for name in ("ra", "dec")
            )
            searched = Circle(ra, dec, search_radius(roi.locerr))
        job.times.check((trigger, trigger) if trigger > mission_span()[0] else mission_span())
        span = longest_span(job.times, bool(job.source))
        events, reach = self._events_in(row.get("evfile")).needed(span, searched)
        is_loaded = self._spacecraft and "scfile" not in row
        ft2 = [] if is_loaded else self._spans_in(row.get("scfile")).needed(span, reach)
        others = event_files("offfile", job.request.offfile)
        keys = (
            [self._key_of(file.path) for file in (*events, *ft2, *others)] if self._key_of else []
        )
        paths = [[os.path.abspath(file.path) for file in files] for files in (events, ft2)]
        spacecraft = self._spacecraft.around(*reach) if self._spacecraft and is_loaded else paths[1]
        return _Task(job, paths[0], spacecraft, keys)


def _analysed(model: Model | None, caldb: list[str], folder: str | None, task: _Task) -> TriggerRow:
    """A row's result, from `folder` if it is there. Whatever goes wrong is that row's own message."""
    job = task.job
    try:
        with held_warnings() as caught, using_caldb(caldb):
            selection = job.selection(task.evfile, task.scfile, model or "DEFAULT")

            def work() -> TriggerRow:
                return TriggerRow.of(job.analysis(selection))

            if folder is None:
                row = work()
            else:
                loaded = task.scfile if isinstance(task.scfile, Spacecraft) else None
                key = content_key(
                    job, selection, caldb_if_any(selection, "The fit"), task.keys, loaded
                )
                path = os.path.join(folder, f"burst-{selection.trigtime:.0f}-{key}.json")
                row, was_reused = kept(path, work, vars, lambda stored: TriggerRow(**stored))
                row = replace(row, was_reused=was_reused)
    except OutputError:
        raise
    except Exception as error:
        return _unmeasured(job, error)
    warnings = dict.fromkeys(one.message for one in caught if not one.is_note)
    return replace(row, message=" ".join(warnings))


def _unmeasured(job: BurstJob, error: Exception) -> TriggerRow:
    roi = job.request.roi
    message = " ".join(str(error).split())
    if not isinstance(error, GtbkgError):
        message = f"{type(error).__name__}: {message} (This is a fault in gtbkg. Please report it.)"
    given_values = {"TRIGTIME": job.times.trigtime, "RA": roi.ra, "DEC": roi.dec}
    cells: dict[str, object] = {name: float(x) for name, x in given_values.items() if x is not None}
    flag = Flag.NO_EXPOSURE if isinstance(error, NoDataError) else Flag.FAILED
    return TriggerRow(cells | {"NAME": job.name, "FLAG": int(flag)}, message)


def warn_of_rows(rows: list[TriggerRow]) -> None:
    """Warn once of the rows that failed, and once of those that gave warnings."""
    failed = [n for n, row in enumerate(rows) if row.cells["FLAG"] == Flag.FAILED]
    warned = [
        n for n, row in enumerate(rows) if row.message and "TS" in row.cells and n not in failed
    ]
    for numbers, what in (failed, "failed"), (warned, "gave warnings"):
        if numbers:
            warn(
                f"{len(numbers)} of {len(rows)} triggers {what}; see MESSAGE. The first is in row "
                f"{numbers[0] + 1}: {rows[numbers[0]].message or 'the fit did not converge.'}"
            )
