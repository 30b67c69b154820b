"""Which events a job is about and how they are binned, resolved from its parameters and files."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.errors import note, warn
from gtbkg.lat.binned import CountsMap, Spectrum
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2
from gtbkg.model.components import Model
from gtbkg.model.source_names import NamedSource
from gtbkg.selection import limits
from gtbkg.selection.channels import EnergyBinning, choose_channels
from gtbkg.selection.classes import ClassSelection, ModelChoice, choose_model
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.geometry import MapGeometry, choose_pixels
from gtbkg.selection.gtbin_product import (
    choose_algorithm,
    covers_product,
    holds_all,
    product_channels,
    with_true_band,
)
from gtbkg.selection.observation import Observation
from gtbkg.selection.rois import ChannelRois, RoiParameters, choose_rois
from gtbkg.selection.times import TimeSelection, choose_times
from gtbkg.sky.circle import with_circle
from gtbkg.sky.pixels import Pixels
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import required

MAP_ALGORITHMS = ("CMAP", "CCUBE", "HEALPIX")
_PER_INTERVAL = ("PHA2", "LC")
_ONE_CHANNEL = EnergyBinning(enumbins=1)
_NO_MAP = MapGeometry()


@dataclass(frozen=True, eq=False)
class Selection:
    """The events whose background is wanted, with their bins and the model for their class.

    `observation` has the events, the cuts, the good time and the time bins. `channels` are in MeV, and
    `rois` has each one's region. `trigtime` is a MET, and `irfs` is None to follow the cuts.

    `source` is the one that was named, if any. Without `has_trigger`, `trigtime` is the start of the
    first interval. `event_name` is empty if the event has none. `taken_out` names the sources that
    `model` no longer holds.

    The rest is gtbkgest's alone. `pixels` are those of a map. `gtbin_product` is `phafile` or `cmap`,
    and `has_gtbins_events` says that no parameter has narrowed its selection.
    """

    model: Model
    observation: Observation
    channels: Bins
    rois: ChannelRois
    trigtime: float | None
    irfs: str | None
    source: NamedSource | None = None
    has_trigger: bool = True
    event_name: str = ""
    taken_out: tuple[str, ...] = ()
    pixels: Pixels | None = None
    gtbin_product: Spectrum | CountsMap | None = None
    has_gtbins_events: bool = False

    @property
    def is_monitoring(self) -> bool:
        """Whether it is of a named source or has no trigger, and so follows no burst."""
        return self.source is not None or not self.has_trigger

    @property
    def matches_phafile(self) -> bool:
        """Return whether `phafile` has exactly these events, intervals and channels."""
        if not (isinstance(self.gtbin_product, Spectrum) and self.has_gtbins_events) or self.pixels:
            return False
        intervals = self.observation.intervals
        if self.gtbin_product.intervals is None:
            return len(intervals) == 1
        return self.gtbin_product.intervals is intervals

    @property
    def radii(self) -> Array | None:
        """The ROI's radius in degrees in each channel, or None for a region file's."""
        return self.rois.radii

    @property
    def channel_numbers(self) -> Array:
        """Return each channel's CHANNEL number: that of `phafile`, or else counted from 1."""
        if isinstance(self.gtbin_product, Spectrum):
            return self.gtbin_product.channel_numbers
        return np.arange(1, len(self.channels) + 1)


def select(
    *,
    events: Events | None,
    ft2: Ft2,
    model: ModelChoice,
    classes: ClassSelection,
    event_cuts: EventCuts,
    roi: RoiParameters,
    times: TimeSelection,
    algorithm: str = "PHA2",
    binning: EnergyBinning = _ONE_CHANNEL,
    geometry: MapGeometry = _NO_MAP,
    gtbin_product: Spectrum | CountsMap | None = None,
) -> Selection:
    """Return the selection, with every default taken from the files, or say what is wrong.

    The cuts and good time are those of `gtbin_product`, or else of `events`, with the parameters
    applied on top. `algorithm` is gtbin's, and says here only whether to bin in time, in energy and
    on the sky. By default the events are unbinned: one channel, in the intervals of `times`.
    """
    if gtbin_product and events:
        gtbin_product = replace(gtbin_product, cuts=events.restore(gtbin_product.cuts))
    if isinstance(gtbin_product, CountsMap):
        gtbin_product = with_true_band(gtbin_product, events)
    origin = gtbin_product or events
    file_name = (
        str(gtbin_product.file) if gtbin_product else events.name if events else "evfile=none"
    )
    file_cuts = origin.cuts if origin else Cuts()
    algorithm = choose_algorithm(algorithm, gtbin_product, times)

    model = choose_model(model, classes, origin.cuts.event_class if origin else None, file_name)
    if origin and file_cuts.event_class.mask is None and classes.evclass is None:
        warn(f"{file_name} records no event class; taking its events to be {model.event_class}.")
    cuts = event_cuts.applied_to(replace(file_cuts, event_class=model.event_class), file_name)
    cuts = roi.applied_to(cuts, file_name)
    if origin is events and events and events.circles_differ and roi.rad is None:
        note(f"The circles of {file_name} differ; using the sky that all of them hold.")
    if not origin and algorithm not in MAP_ALGORITHMS and roi.roialg == "CIRCLE":
        required("rad", roi.rad, "with evfile=none, along with ra and dec (180 is the whole sky)")

    product_intervals = gtbin_product.intervals if isinstance(gtbin_product, Spectrum) else None
    bins, gti, spacecraft = choose_times(
        times, ft2, origin.gti if origin else None, file_name, product_intervals
    )
    intervals = bins if algorithm in _PER_INTERVAL else Bins.from_edges(np.array(bins.span))
    if algorithm == "CMAP" or (algorithm == "HEALPIX" and not geometry.hpx_ebin):
        if not (roi.roialg in ("PSF", "FILE") or binning.ebinfile or gtbin_product):
            binning = _ONE_CHANNEL
        elif algorithm == "HEALPIX" and not isinstance(gtbin_product, CountsMap):
            warn(
                "hpx_ebin=no is not applied: roialg, ebinfile or phafile asks for a map per channel."
            )
    modelled, binned_channels = model.energy_bins.span, product_channels(gtbin_product, cuts)
    channels = choose_channels(
        binning, event_cuts, cuts.energy, modelled, file_name, binned_channels
    )
    rois = choose_rois(roi, file_cuts, cuts, channels, model, file_name)
    pixels = _pixels(geometry, algorithm, gtbin_product, rois, len(channels))
    size = len(intervals) * len(channels)
    limits.check_size(size, limits.SPECTRAL_VALUES, "values", "dtime and enumbins")

    has_gtbins_events = bool(
        gtbin_product and rois.roialg == "CIRCLE" and covers_product(gtbin_product, cuts, gti)
    )
    if gtbin_product and not has_gtbins_events:
        warn(
            f"The parameters narrow the selection of {file_name}: this is not its whole background."
        )
    if gtbin_product and events and not holds_all(events, cuts, gti):
        warn(f"{events.name} does not hold all the events of {file_name}, and is not used.")
        events = None
    cuts = replace(cuts, energy=cuts.energy & channels.span)
    if events:
        events = replace(
            events, asked=replace(cuts, circles=with_circle(cuts.circles, rois.bounds()))
        )
    if algorithm == "PHA2" and isinstance(gtbin_product, Spectrum) and not product_intervals:
        # A type I spectrum cannot be the source of a type II background, even one of a single row.
        has_gtbins_events = False
    return Selection(
        model=model,
        observation=Observation(spacecraft, gti, intervals, cuts, events, ft2),
        channels=channels,
        rois=rois,
        pixels=pixels,
        gtbin_product=gtbin_product,
        has_gtbins_events=has_gtbins_events,
        trigtime=times.trigtime,
        irfs=classes.irfs,
    )


def _pixels(
    geometry: MapGeometry,
    algorithm: str,
    gtbin_product: Spectrum | CountsMap | None,
    rois: ChannelRois,
    planes: int,
) -> Pixels | None:
    if algorithm not in MAP_ALGORITHMS:
        return None
    if isinstance(gtbin_product, CountsMap):
        pixels, names = gtbin_product.pixels, str(gtbin_product.file)
        limits.check_size(pixels.size, limits.PIXELS, "pixels", names)
    else:
        pixels = choose_pixels(geometry, algorithm, rois.bounds())
        names = "the map's size and enumbins"
    limits.check_size(pixels.size * planes, limits.MAP_VALUES, "values", names)
    return pixels
