"""The selection that gtbkgest makes from its arguments, with the defaults that its files supply."""

from dataclasses import replace

from gtbkg.api.common import derived_model
from gtbkg.background.estimate.applicability import check_zenith_range
from gtbkg.errors import ModelError, held_warnings, note
from gtbkg.lat.binned import CountsMap, Spectrum
from gtbkg.lat.cuts import USUAL_ZMAX, Cuts
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2, time_span
from gtbkg.lat.gti import Gti
from gtbkg.lat.trigger import Trigger
from gtbkg.model.components import Model
from gtbkg.model.source_names import NamedSource, find_source
from gtbkg.selection.channels import EnergyBinning
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.geometry import MapGeometry
from gtbkg.selection.gtbin_product import choose_algorithm
from gtbkg.selection.named_source import source_roi
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.selection import MAP_ALGORITHMS, Selection, select
from gtbkg.selection.times import TimeSelection
from gtbkg.sky.frames import unit_vectors


def estimate_selection(
    *,
    classes: ClassSelection,
    event_cuts: EventCuts,
    roi: RoiParameters,
    times: TimeSelection,
    binning: EnergyBinning,
    geometry: MapGeometry,
    events: Events | None,
    ft2: Ft2,
    product: Spectrum | CountsMap | None,
    model: Model | None,
    algorithm: str,
    name: str | None,
    may_cut_events: bool,
) -> tuple[Selection, str]:
    """Return the selection, centred on the target, and what `algorithm` stands for if it is AUTO.

    `name` is the parameter source. `may_cut_events` says that their spectrum is ours to write too.
    """
    result = times.result_trigger
    times = times.counted_from(result | (events.trigger if events else Trigger()))
    source = find_source(name, model) if name and name.upper() != "AUTO" else None
    if source:
        roi = _about_source(source, roi, times, product or events, ft2)
    elif roi.ra is None and roi.dec is None and roi.roialg != "REGION":
        is_map = algorithm in MAP_ALGORITHMS or isinstance(product, CountsMap)
        roi = _about_burst(roi, result, events, product, is_map)

    def selected(event_cuts: EventCuts) -> Selection:
        return select(
            algorithm=algorithm,
            classes=classes,
            event_cuts=event_cuts,
            roi=roi,
            times=times,
            binning=binning,
            geometry=geometry,
            events=events,
            ft2=ft2,
            gtbin_product=product,
            model=model or derived_model,
        )

    selection = selected(event_cuts)
    # With srcfile, the spectrum is ours to cut too, so it and its background still agree.
    if may_cut_events and event_cuts.zmax is None and not product and _sees_limb(selection):
        zmax = min(USUAL_ZMAX, selection.model.validity.zmax)
        selection = selected(replace(event_cuts, zmax=zmax))
        note(f"The Earth's limb comes into the ROI, so all the outputs are cut at zmax={zmax:g}.")
    return replace(selection, source=source), choose_algorithm(
        algorithm, selection.gtbin_product, times
    )


def _about_source(
    source: NamedSource,
    roi: RoiParameters,
    times: TimeSelection,
    origin: Events | Spectrum | CountsMap | None,
    ft2: Ft2,
) -> RoiParameters:
    if origin is None:
        return source_roi(source, roi, times, Cuts(), Gti.union(*time_span(ft2)), "scfile")
    if isinstance(origin, Events):
        return source_roi(source, roi, times, origin.cuts, origin.gti, origin.name)
    return _in_whole_roi(source_roi(source, roi, times, origin.cuts, origin.gti, str(origin.file)))


def _about_burst(
    roi: RoiParameters,
    result: Trigger,
    events: Events | None,
    product: Spectrum | CountsMap | None,
    is_map: bool,
) -> RoiParameters:
    """The ROI at the position in gtbkgburst's `result`, or else in the events' header, if there is one."""
    if result.position:
        ra, dec = result.position
        note(f"The position, ({ra:.3f}, {dec:.3f}), is that of the result in tbinfile.")
        roi = replace(roi, ra=ra, dec=dec)
        return roi if events and events.cuts.circles and not product else _in_whole_roi(roi)
    if not (events and events.trigger.position) or (is_map and roi.rad is None):
        return roi
    ra, dec = events.trigger.position
    # gtselect keeps the keywords when it cuts a file to another part of the sky.
    if not (product or events).cuts.contains(unit_vectors(ra, dec)):
        return roi
    note(f"The position, ({ra:.3f}, {dec:.3f}), is RA_OBJ and DEC_OBJ of {events.name}.")
    return _in_whole_roi(replace(roi, ra=ra, dec=dec))


def _in_whole_roi(roi: RoiParameters) -> RoiParameters:
    """Without rad, keep all the file's ROI, so that the background is still that of gtbin's products."""
    return replace(roi, rad=180.0) if roi.rad is None and roi.roialg == "CIRCLE" else roi


def _sees_limb(selection: Selection) -> bool:
    try:
        with held_warnings():
            check_zenith_range(selection.model, selection.observation, selection.rois.groups[-1][0])
    except ModelError:
        return True
    return False
