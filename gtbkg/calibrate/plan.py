"""A calibration's starting model and data, resolved from its settings and files."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gtbkg.calibrate.exclusions import chosen_masks
from gtbkg.calibrate.samples import EventSample, MapSample
from gtbkg.calibrate.settings import Exclusions, FitSettings, Templates
from gtbkg.calibrate.start.choose import StartingModel, choose_start
from gtbkg.errors import GtbkgError, InputError, ParameterError, warn
from gtbkg.files.fits_input import kind_of, open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import COUNTS_MAP, EVENT_FILE
from gtbkg.lat.binned import CountsMap, read_counts_map
from gtbkg.lat.cuts import USUAL_ZMAX, Cuts
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.events import EventFile, open_event_file
from gtbkg.lat.ft2 import Ft2, time_span
from gtbkg.lat.gti import Gti, NoGoodTimeError
from gtbkg.model.components import Model
from gtbkg.parallel.workers import Computing, raise_together
from gtbkg.selection.classes import ClassSelection, choose_class
from gtbkg.selection.exclude import excluded_time
from gtbkg.selection.gtbin_product import with_true_band
from gtbkg.utils.checks import otherwise
from gtbkg.utils.ranges import Range

# A file's own zenith cut is followed up to here; a looser one leaves the limb itself in.
_LOOSEST_ZMAX = 110.0


@dataclass(frozen=True, eq=False)
class Plan:
    """What a calibration will fit: the starting model, and each input file with its cuts.

    `problems` are unreadable files, to be reported once the others' work is safely stored.
    """

    settings: FitSettings
    start: StartingModel
    events: list[EventSample]
    maps: list[MapSample]
    ft2: Ft2
    problems: list[GtbkgError]

    @property
    def cuts(self) -> list[Cuts]:
        """The cuts of each event file, then of each map."""
        return [sample.cuts for sample in self.events] + [
            sample.counts.cuts for sample in self.maps
        ]


def make_plan(
    files: list[InputFile],
    ft2: Ft2,
    infile: Model | Literal["DEFAULT"] | None,
    classes: ClassSelection,
    settings: FitSettings,
    templates: Templates,
    exclusions: Exclusions,
    computing: Computing,
) -> Plan:
    """Return the plan for these FT1 files and counts maps, checked against the starting model.

    Time that is excluded, or whose events an earlier file holds too, is taken out of each file's
    GTIs.
    """
    opened, problems = _open_all(files)
    if not opened or not computing.workdir:
        raise_together(problems)
    if not ft2 and any(isinstance(item, EventFile) for item in opened):
        raise ParameterError("scfile is needed to calibrate from events. Give their FT2.")
    spans = {file: Gti.union(*time_span([file])) for file in ft2} if isinstance(ft2, list) else {}

    def ft2_of(gti: Gti) -> Ft2:
        if isinstance(ft2, list):
            return [file for file in ft2 if len(spans[file] & gti)] or ft2[:1]
        return ft2.around(*gti.span)

    chosen = [choose_class(classes, item.cuts.event_class, str(item.file)) for item in opened]
    has_events = any(isinstance(item, EventFile) for item in opened)
    file_bands = [item.cuts.energy for item in opened]
    first = chosen[0] if opened else choose_class(classes, EventClass(), "evfile=none")
    start = choose_start(infile, classes, settings, templates, first, file_bands, has_events)
    _check_classes(opened, chosen, start.model.event_class, settings.component)

    masks = chosen_masks(exclusions.maskfile, exclusions.sunrad or 0.0)
    excluded = excluded_time(exclusions.exclude)
    if len(excluded) and opened and not any(len(item.gti & excluded) for item in opened):
        warn(
            f"exclude ({excluded.describe()}) misses the good time of evfile, so all of it is fitted."
        )

    events: list[EventSample] = []
    maps = []
    for item, event_class in zip(opened, chosen, strict=True):
        if isinstance(item, EventFile):
            cuts = _event_cuts(settings, replace(item.cuts, event_class=event_class), start)
            ft1 = replace(item, gti=item.gti - excluded - _counted_already(events, cuts, item.gti))
            if len(ft1.gti) and not cuts.energy.is_empty and masks.leave_some_of(cuts):
                edges = start.model.energy_edges
                is_paper = settings.method == "PAPER"
                events.append(EventSample(ft1, cuts, ft2_of(item.gti), masks, edges, is_paper))
        elif len(item.gti & excluded):
            warn(f"{item.file} is left out: it holds excluded time, which a map cannot be cut on.")
        else:
            _check_map(settings, item, event_class)
            maps.append(MapSample(item, ft2_of(item.gti), masks))
    if files and not events and not maps:
        raise InputError(
            "evfile: no data are left by exclude, maskfile, emin and emax. Loosen them."
        )
    return Plan(settings, start, events, maps, ft2, problems)


def _open_all(files: list[InputFile]) -> tuple[list[EventFile | CountsMap], list[GtbkgError]]:
    """In order of time, so that the order of a list does not matter."""
    opened: list[EventFile | CountsMap] = []
    problems, empty = list[GtbkgError](), list[GtbkgError]()
    for file in files:
        try:
            with open_fits(file, EVENT_FILE, COUNTS_MAP) as hdus:
                is_map = kind_of(hdus) == COUNTS_MAP
            opened.append(
                with_true_band(read_counts_map(file), None) if is_map else open_event_file(file)
            )
        except NoGoodTimeError as error:
            empty.append(error)
        except GtbkgError as error:
            problems.append(error)
    return sorted(opened, key=lambda item: item.gti.span), problems + ([] if opened else empty)


def _check_classes(
    opened: list[EventFile | CountsMap],
    classes: list[EventClass],
    modelled: EventClass,
    component: str,
) -> None:
    for item, found in zip(opened, classes, strict=True):
        # The limb is photons, which Pass 8's releases treat alike.
        if component == "LIMB" and found.is_pass_8 and modelled.is_pass_8:
            found = replace(found, pass_version=modelled.pass_version)
        if found != modelled:
            raise item.file.error(
                f"holds {found} events, but the model is for {modelled}. Give files of one class, "
                "or select it with evclass and evtype."
            )


def _event_cuts(settings: FitSettings, cuts: Cuts, start: StartingModel) -> Cuts:
    usual = start.model.validity.zmax or USUAL_ZMAX
    own = cuts.zenith.high if cuts.zenith.high <= _LOOSEST_ZMAX else usual
    zmax = otherwise(settings.zmax, min(own, USUAL_ZMAX) if settings.method == "PAPER" else own)
    asked = (
        Range(otherwise(settings.emin, 0), otherwise(settings.emax, np.inf))
        & start.model.energy_bins.span
    )
    return replace(
        cuts,
        energy=cuts.energy & asked,
        zenith=cuts.zenith & Range(otherwise(settings.zmin, 0.0), zmax),
    )


def _counted_already(earlier: list[EventSample], cuts: Cuts, gti: Gti) -> Gti:
    """The time in which an earlier file may hold the same events."""
    counted = Gti.union(0, 0)
    for other in earlier:
        shares_time = other.ft1.gti.span[1] >= gti.span[0]
        if (
            shares_time
            and other.cuts.roi.overlaps(cuts.roi)
            and not (other.cuts.energy & cuts.energy).is_empty
        ):
            counted |= (other.ft1.gti & gti).widened(1e-6)
    return counted


def _check_map(settings: FitSettings, item: CountsMap, event_class: EventClass) -> None:
    if settings.method == "PAPER":
        raise item.file.error("is a counts map, and method=PAPER needs events. Use method=JOINT.")
    own = item.cuts.event_class
    is_narrowed = own.mask not in (None, event_class.mask) or own.types != event_class.types
    if is_narrowed or otherwise(settings.zmax, 180) < item.cuts.zenith.high:
        raise item.file.error(
            "is binned already, so zmax, evclass and evtype cannot cut it further. Bin it again "
            "with those cuts, or leave them out."
        )
    if item.cuts.zenith.high > _LOOSEST_ZMAX and settings.component != "LIMB":
        raise item.file.error("has the Earth's limb in it. Bin it again after gtselect zmax=100.")
