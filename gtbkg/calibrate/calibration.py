"""From gtbkgcalib's parameters to a model."""

from dataclasses import replace
from functools import partial

from gtbkg.calibrate.plan import Plan, make_plan
from gtbkg.calibrate.result import Calibration
from gtbkg.calibrate.standing import with_standing
from gtbkg.calibrate.workdir import Reduced, Reducer, reduce_once, working_folder
from gtbkg.calibrate.workers import Workers, raise_together, start_workers
from gtbkg.errors import GtbkgError, InputError, warn
from gtbkg.estimate.observation import ExposureScale
from gtbkg.estimate.supplied_exposure import supplied_exposure
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.model.components import COMPONENTS
from gtbkg.parameters import Parameters

# With this many events the overall rate is known to 3%, and a model is no longer provisional.
_CONVINCING = 1000


def calibrate(p: Parameters) -> Calibration:
    plan = make_plan(p)
    components = COMPONENTS if p.component == "TOTAL" else (p.component,)
    if not plan.events and not plan.maps:
        result = Calibration(
            plan.start.model, ["No data: the model is its start.", *plan.start.model.notes]
        )
        return replace(result, model=with_standing(p, plan, result.model, was_fitted=False))

    tasks = max(len(plan.events), len(plan.maps))
    with (
        working_folder(p.workdir, p.outfile) as folder,
        start_workers(p.nproc, p.scheduler, tasks, p.chatter >= 2) as workers,
    ):
        if p.method == "PAPER":
            from gtbkg.calibrate.paper.reduction import reduce_for_paper
            from gtbkg.calibrate.paper.steps import check_all_sky, follow_paper

            check_all_sky(plan, components)
            reduced = _reduce_all(reduce_for_paper, plan, folder, workers)
            result = follow_paper(plan, reduced, workers, _supplied(p, plan))
        else:
            from gtbkg.calibrate.joint.fit import fit_jointly
            from gtbkg.calibrate.joint.reduction import reduce_events

            reduced = _reduce_all(reduce_events, plan, folder, workers)
            result = fit_jointly(plan, reduced, components, workers, _supplied(p, plan))
    reused = sum(file.was_reused for file in reduced)
    files = (
        f"{len(plan.events)} event files ({reused} reused from workdir) and {len(plan.maps)} maps"
    )
    was_fitted = "ISO" in components and result.events >= _CONVINCING
    return replace(
        result,
        model=with_standing(p, plan, result.model, was_fitted),
        summary=[files, *result.summary],
    )


def _reduce_all(reducer: Reducer, plan: Plan, folder: str, workers: Workers) -> list[Reduced]:
    problems, reduced = list(plan.problems), []
    try:
        if plan.events:
            reduced = list(
                workers.map(partial(reduce_once, reducer, folder), plan.events, "Reducing events")
            )
    except GtbkgError as error:
        problems.append(error)
    raise_together(problems)

    used = sum(file.conditions.seconds for file in reduced)
    uncovered = sum(file.load("uncovered")["uncovered"] for file in reduced)
    if reduced and used == 0:
        raise InputError(
            f"{plan.events[0].source.file}: none of the good time has FT2 rows of good quality "
            "(DATA_QUAL and LAT_CONFIG) in scfile. Give the FT2 files of these data, or other data."
        )
    if uncovered > 1e-3 * used:
        warn(
            f"scfile does not cover {uncovered:.0f} s of the good time, which is left out; "
            f"{used:.0f} s are used."
        )
    return reduced


def _supplied(p: Parameters, plan: Plan) -> ExposureScale | None:
    if not p.given("expcube", "bexpmap"):
        return None
    gti = Gti.of_all([s.source.gti for s in plan.events] + [s.counts.gti for s in plan.maps])
    spacecraft = read_spacecraft(plan.scfiles, gti)
    spacecraft.require(gti)
    return supplied_exposure(p, spacecraft, gti, plan.cuts[0])
