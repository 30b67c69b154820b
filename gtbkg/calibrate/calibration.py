"""Running a calibration: reduce each file, fit, and record the model's error and provenance."""

import os
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from gtbkg.background.supplied_exposure import exposure_alone, supplied_exposure
from gtbkg.calibrate.plan import Plan
from gtbkg.calibrate.result import Calibration
from gtbkg.calibrate.systematics import with_errors
from gtbkg.calibrate.workdir import ReducedFile, Reducer, reduce_once
from gtbkg.errors import GtbkgError, InputError, warn
from gtbkg.lat.efficiency import warn_of_heavy_dead_time
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.parallel.workers import Computing, Workers, raise_together, start_workers, working_folder
from gtbkg.selection.observation import ExposureFiles, ExposureScale
from gtbkg.utils.checks import required
from gtbkg.version import VERSION


def calibrate(
    plan: Plan,
    exposure_files: ExposureFiles,
    computing: Computing,
    outfile: str,
    shows_progress: bool,
    command: str,
) -> Calibration:
    """Return the fitted model with its systematic errors, and the data for its report.

    Without data the result is the starting model. Temporary files go beside `outfile`, and `command`
    is recorded in the model's history.
    """
    if plan.events or plan.maps:
        result = _fit(plan, exposure_files, computing, outfile, shows_progress)
    else:
        start = plan.start.model
        result = Calibration(start, ["No data: the model is its start.", *start.notes])
    model = with_errors(plan, result)
    files = [s.ft1.file for s in plan.events] + [s.counts.file for s in plan.maps]
    made = f"gtbkgcalib {VERSION} {command}", *(f"  {os.path.basename(f.path)}" for f in files)
    return replace(result, model=replace(model, history=(*model.history, *made)))


def _fit(
    plan: Plan,
    exposure_files: ExposureFiles,
    computing: Computing,
    outfile: str,
    shows_progress: bool,
) -> Calibration:
    components = plan.settings.components
    tasks = max(len(plan.events), len(plan.maps))
    with (
        ExitStack() as outermost,
        start_workers(computing.nproc, computing.scheduler, tasks, shows_progress) as workers,
    ):
        # Made once the workers have started, and removed only when they have stopped.
        folder = outermost.enter_context(working_folder(computing.workdir, outfile))
        is_kept = bool(computing.workdir)
        if plan.settings.method == "PAPER":
            from gtbkg.calibrate.paper.reduction import reduce_for_paper
            from gtbkg.calibrate.paper.steps import check_all_sky, follow_paper

            check_all_sky(plan, components)
            reduced = _reduce_all(reduce_for_paper, plan, folder, is_kept, workers)
            result = follow_paper(plan, reduced, workers, _supplied(exposure_files, plan))
        else:
            from gtbkg.calibrate.joint.fit import fit_jointly
            from gtbkg.calibrate.joint.reduction import reduce_events

            reduced = _reduce_all(reduce_events, plan, folder, is_kept, workers)
            result = fit_jointly(
                plan, reduced, components, workers, _supplied(exposure_files, plan)
            )
    _warn_of_dead_time_in_maps(plan)
    reused = sum(file.was_reused for file in reduced)
    files = (
        f"{len(plan.events)} event files ({reused} reused from workdir) and {len(plan.maps)} maps"
    )
    return replace(result, summary=[files, *result.summary])


def _reduce_all(
    reducer: Reducer, plan: Plan, folder: str, is_kept: bool, workers: Workers
) -> list[ReducedFile]:
    problems, reduced = list(plan.problems), []
    try:
        if plan.events:
            reduced = list(
                workers.map(
                    partial(reduce_once, reducer, folder, is_kept), plan.events, "Reducing events"
                )
            )
    except GtbkgError as error:
        problems.append(error)
    raise_together(problems)

    used = sum(file.conditions.seconds for file in reduced)
    uncovered = sum(file.load("uncovered")["uncovered"] for file in reduced)
    if reduced and used == 0:
        raise InputError(
            f"{plan.events[0].ft1.file}: none of the good time has FT2 rows of good quality "
            "(DATA_QUAL, LAT_CONFIG and live fraction) in scfile. Give the FT2 files of these data, "
            "or other data."
        )
    if uncovered > 1e-3 * used:
        warn(
            f"scfile does not cover {uncovered:.0f} s of the good time, which is left out; "
            f"{used:.0f} s are used."
        )
    if reduced:
        dead = Gti.of_all([file.heavy_dead_time for file in reduced])
        warn_of_heavy_dead_time(dead, is_left_out=True)
    return reduced


def _warn_of_dead_time_in_maps(plan: Plan) -> None:
    """A map cannot be cut on time, so such time stays in the fit."""
    maps = [(sample.counts.gti, sample.ft2) for sample in plan.maps if sample.ft2]
    if maps:
        dead = [gti & read_spacecraft(ft2, gti).heavy_dead_time for gti, ft2 in maps]
        warn_of_heavy_dead_time(Gti.of_all(dead))


def _supplied(files: ExposureFiles, plan: Plan) -> ExposureScale | None:
    if not files:
        return None
    gti = Gti.of_all([s.ft1.gti for s in plan.events] + [s.counts.gti for s in plan.maps])
    if not plan.ft2:
        return exposure_alone(
            required("bexpmap", files.bexpmap, "without scfile"), gti, plan.cuts[0]
        )
    spacecraft = read_spacecraft(plan.ft2, gti)
    spacecraft.require(gti)
    return supplied_exposure(files, spacecraft, gti, plan.cuts[0])
