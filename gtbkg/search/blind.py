"""A search with no trigger: its input in stretches of time, and one list from all of them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gtbkg.errors import InputError, ParameterError, warn
from gtbkg.estimators.criteria import Criteria
from gtbkg.lat.gti import Gti
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.model.components import Model
from gtbkg.parallel.workers import Computing, start_workers, working_folder
from gtbkg.response.source_irfs import caldb_if_any, model_irfs
from gtbkg.search.blind_task import search_stretch
from gtbkg.search.candidate import Candidate
from gtbkg.search.field_excess import FieldExcess
from gtbkg.search.merging import merge_duplicates
from gtbkg.search.quick_pass import REACH
from gtbkg.search.settings import SearchSettings
from gtbkg.selection.selection import Selection
from gtbkg.stats.significance import sigma_of
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import DAY

# A stretch is so many days or longest windows, and is searched with at least this (s) on each side.
_STRETCH, _LEAST_MARGIN = 2.5, 3 * 3600.0
# A stretch holds several of the longest windows, so this (s) bounds the memory.
_LONGEST_WINDOW = 10 * 86400.0
# Gives, for two METs and the model if it is known, a function that makes their selection in any process.
SelectionBetween = Callable[[float, float, Model | None], Callable[[], Selection]]


@dataclass(frozen=True, eq=False)
class BlindResult:
    """The `candidates`, best first, and the whole field's `excesses`, among so many `events`.

    `gti` is the time searched, without the bad time `left_out`. `selection` is that of its start,
    which has the model and the cuts.
    `reused` of the `stretches` came from `workdir`. `adjusted_to` has, for each, the number of events
    that the model was fitted to, if that was asked for.
    `days` is the sum of their times from the first to the last good moment.
    """

    selection: Selection
    irfs: Irfs
    settings: SearchSettings
    criteria: Criteria
    gti: Gti
    left_out: Gti
    candidates: list[Candidate]
    excesses: list[FieldExcess]
    events: int
    stretches: int
    reused: int
    adjusted_to: list[int]
    days: float


def blind_search(
    between: SelectionBetween,
    gti: Gti,
    settings: SearchSettings,
    adjust: bool,
    criteria: Criteria,
    computing: Computing,
    shows_progress: bool,
) -> BlindResult:
    """Return every transient in the good time `gti`, of which only a few stretches are ever in memory."""
    first, last = gti.span
    if min(settings.maxtime, last - first) > _LONGEST_WINDOW:
        raise ParameterError(
            f"maxtime={settings.maxtime:g} is too long for a blind search. Give at most "
            f"{_LONGEST_WINDOW:.0f}, which is ten days."
        )
    margin = max(REACH * settings.maxtime, _LEAST_MARGIN)
    cores = _cores(gti, settings.maxtime)
    spans = np.clip(cores + [-margin, margin], first, last).tolist()
    selection = between(spans[0][0], spans[0][1], None)()
    # Workers may lack the CALDB, so the model and the IRFs are found here and sent to them.
    stretches = [
        ((start, stop), between(low, high, selection.model))
        for (start, stop), (low, high) in zip(cores.tolist(), spans, strict=True)
    ]
    irfs = caldb_if_any(selection, "The search") or model_irfs(selection.model)
    if not len(selection.model.sky.source_flux):
        warn(
            "The model has no catalogued sources, so bright steady ones will be listed as new. "
            "Build it with gtbkgcalib's srcfile."
        )
    with ExitStack() as stack:
        folder = computing.workdir and stack.enter_context(working_folder(computing.workdir, ""))
        workers = stack.enter_context(
            start_workers(computing.nproc, computing.scheduler, len(stretches), shows_progress)
        )
        work = partial(search_stretch, settings, adjust, irfs, folder or None)
        results = list(workers.map(work, stretches, "Searching", "stretch", keeps_going=False))
    candidates = merge_duplicates([one for result in results for one in result.candidates])
    for number, one in enumerate(candidates, start=1):
        if one.in_bad_time and one.assoc != "Sun":
            warn(
                f"Candidate {number} is in a solar flare's time or in heavy dead time, where events may "
                "have been lost or misclassified. Its flux and its false-alarm rate are unsure."
            )
    left_out = Gti.of_all([Gti.union(*np.array(result.left_out)) for result in results])
    if not len(gti - left_out):
        raise InputError(
            "scfile marks all the time to be searched as bad (DATA_QUAL or LAT_CONFIG). Give other times."
        )
    gti -= left_out
    days = (
        sum(np.ptp((gti & Gti.union(*core)).span) for core in _cores(gti, settings.maxtime)) / DAY
    )
    return BlindResult(
        selection,
        irfs,
        settings,
        criteria,
        gti,
        left_out,
        [_judged(one, days, criteria) for one in candidates],
        _merge_excesses([one for result in results for one in result.excesses]),
        sum(result.events for result in results),
        len(results),
        sum(result.was_reused for result in results),
        [result.adjusted_to for result in results if adjust],
        float(days),
    )


def _judged(one: Candidate, days: float, criteria: Criteria) -> Candidate:
    """The candidate with the sigmas of the chance of a false alarm as good anywhere in so many days."""
    if one.far > 1e-290:
        log_chance = np.log(-np.expm1(-one.far * days))
    else:
        # Beyond the range of a float, the trials cost a negligible part of the TS.
        log_chance = min(-one.ts / 2 + 30, np.log(1e-290))
    sigmas = float(sigma_of(np.array(log_chance)))
    return replace(one, significance=sigmas, is_detected=criteria.detects(one.ts, sigmas))


def _cores(gti: Gti, maxtime: float) -> Array:
    """The start and stop of each stretch with good time. More data at the end move none of them."""
    first, last = gti.span
    starts = np.arange(first, last, length := _STRETCH * max(maxtime, DAY))
    cores = np.column_stack([starts, np.minimum(starts + length, last)])
    return cores[np.diff(gti.elapsed(cores))[:, 0] > 0]


def _merge_excesses(excesses: list[FieldExcess]) -> list[FieldExcess]:
    kept: list[FieldExcess] = []
    for one in sorted(excesses, key=lambda one: -one.gain):
        if not any(one.start <= other.stop and other.start <= one.stop for other in kept):
            kept.append(one)
    return sorted(kept, key=lambda one: one.start)
