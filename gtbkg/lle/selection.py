"""An LLE estimate's intervals, channels and cuts, resolved from its parameters and files."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.errors import InputError, ParameterError, note
from gtbkg.lat.bins import Bins
from gtbkg.lat.ft2 import Ft2, read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.lat.lle_events import LLE_ENERGIES, LleEvents
from gtbkg.lat.lle_response import LleResponse
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.lle.response import check_selection, check_times, matrix_numbers
from gtbkg.selection import limits
from gtbkg.selection.channels import EnergyBinning, choose_channels
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.observation import Observation
from gtbkg.selection.times import TimeSelection, choose_times
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import given, otherwise
from gtbkg.utils.dates import Met
from gtbkg.utils.ranges import Range

# The channels of the CSPEC file and of the official response.
_CSPEC_ENERGIES, _CSPEC_CHANNELS = Range(10.0, 1e4), 50
_MOST_CHANNELS = 1000
# An FT2 is not the events' own if it typically puts them this far (degrees) from their THETA.
_WRONG_ATTITUDE = 2.0


@dataclass(frozen=True, eq=False)
class LleSelection:
    """What to predict. `observation` is the request, while `data` and `spacecraft` span the file.

    `excluded` is not to be taken for background. `trigtime` is the user's, or else the file's.
    `matrices` numbers each interval's matrix in the `response`, if that has several.
    """

    data: LleEvents
    spacecraft: Spacecraft
    observation: Observation
    channels: Bins
    excluded: Gti
    response: LleResponse | None
    matrices: list[int]
    trigtime: float | None

    @property
    def channel_numbers(self) -> Array:
        """The response's own, or else counted from 1."""
        if self.response and self.response.channels is self.channels:
            return self.response.channel_numbers
        return np.arange(1, len(self.channels) + 1)

    @property
    def radii(self) -> Array:
        """The ROI's radius in degrees at each channel's centre."""
        return self.data.lle_cut.radius(self.channels.clipped(LLE_ENERGIES).log_centre)

    def describe(self, times: Gti) -> str:
        """Return the first few of these intervals in words, from the trigger if there is one."""
        if self.trigtime is None:
            return times.describe()
        ends = zip(times.start[:4] - self.trigtime, times.stop[:4] - self.trigtime, strict=True)
        more = f" and {len(times) - 4} more" if len(times) > 4 else ""
        form = "+z.2f" if times.duration < 2 else "+z.1f"
        return ", ".join(f"T0{a:{form}} to {b:{form}} s" for a, b in ends) + more


def select_lle(
    *,
    data: LleEvents,
    ft2: Ft2,
    response: LleResponse | None,
    algorithm: str,
    event_cuts: EventCuts,
    times: TimeSelection,
    binning: EnergyBinning,
    excluded: Gti,
) -> LleSelection:
    """Return the selection with every default settled, or say what is wrong with the request.

    `algorithm` is the kind of output, with AUTO resolved.
    """
    source = str(data.file)
    if algorithm not in ("PHA1", "PHA2", "LC"):
        raise ParameterError(
            f"algorithm={algorithm} cannot be made from {source}, an LLE file: its events were "
            "chosen for one position and hold no map of the sky. Give algorithm=PHA1, PHA2 or LC, "
            "or the FT1 of this time."
        )
    spacecraft = read_spacecraft(ft2, data.gti)
    data = replace(data, gti=data.gti - _unrecorded(data, spacecraft))
    if response and algorithm != "LC":
        times = _response_times(times, response)
    bins, gti, _ = choose_times(times, spacecraft, data.gti, source)
    _check_attitude(data, spacecraft)
    intervals = Bins.from_edges(np.array(bins.span)) if algorithm == "PHA1" else bins

    cuts = event_cuts.applied_to(data.cuts, source)
    channels = _channels(binning, event_cuts, cuts.energy, response, source)
    limits.check_size(len(channels), _MOST_CHANNELS, "channels", "enumbins, denergy or ebinfile")
    size = len(intervals) * len(channels)
    limits.check_size(size, limits.SPECTRAL_VALUES, "values", "dtime and enumbins")
    if (cuts.zenith, cuts.theta) != (data.cuts.zenith, data.cuts.theta):
        events = data.events
        events = events[cuts.zenith.contains(events.zenith) & cuts.theta.contains(events.theta)]
        if response and algorithm != "LC" and len(events) < len(data.events):
            raise ParameterError(
                f"zmax or thetamax narrows the selection of {source}, which {response.file} does not "
                "allow for. Leave them out."
            )
        data = replace(data, events=events, cuts=replace(cuts, energy=data.cuts.energy))
    cuts = replace(cuts, energy=cuts.energy & channels.span)
    observation = Observation(spacecraft, gti, intervals, cuts)
    matrices = []
    if response and algorithm != "LC":
        check_selection(response, data)
        if not (matrices := matrix_numbers(response, intervals)):
            check_times(response, data, spacecraft, intervals, gti)
    return LleSelection(
        data, spacecraft, observation, channels, excluded, response, matrices, times.trigtime
    )


def _response_times(times: TimeSelection, response: LleResponse) -> TimeSelection:
    """Unless other times are asked for, a spectrum is of those that its one matrix was made for."""
    span = response.spans[0]
    if given(tstart=times.tstart, tstop=times.tstop, tbinfile=times.tbinfile):
        return times
    if span is None or len(response.spans) > 1:
        return times
    note(f"The times are those that {response.file} was made for.")
    return replace(times, tstart=Met(span.low), tstop=Met(span.high))


def _unrecorded(data: LleEvents, spacecraft: Spacecraft) -> Gti:
    """An LLE file's GTI runs through the SAA, where there are neither FT2 rows nor events."""
    if not len(data.gti & spacecraft.coverage):
        spacecraft.require(data.gti)
    gaps = data.gti - spacecraft.coverage
    is_empty = Bins(gaps.start + 1, gaps.stop - 1).count(data.events.time) <= 0
    return Gti(gaps.start[is_empty], gaps.stop[is_empty])


def _check_attitude(data: LleEvents, spacecraft: Spacecraft) -> None:
    events = data.events[spacecraft.coverage.contains(data.events.time)]
    events = events[:: len(events) // 1000 + 1]
    theta, _, zenith, _ = spacecraft.at(events.time).angles(events.directions)
    misses = np.maximum(np.abs(theta - events.theta), np.abs(zenith - events.zenith))
    if (misses > _WRONG_ATTITUDE).sum() > len(events) / 2:
        raise InputError(
            f"{spacecraft.name} does not give the THETA and ZENITH_ANGLE of the events in "
            f"{data.file}. Give this burst's own FT2, gll_pt_*.fit."
        )


def _channels(
    binning: EnergyBinning, cuts: EventCuts, held: Range, response: LleResponse | None, source: str
) -> Bins:
    asked = given(ebinfile=binning.ebinfile, denergy=binning.denergy, enumbins=binning.enumbins)
    if response:
        if conflicts := asked + given(emin=cuts.emin, emax=cuts.emax):
            raise ParameterError(
                f"{conflicts[0]} and llersp each define the channels, and a spectrum must have its "
                f"response's. Leave {conflicts[0]} out, and group or ignore channels in the fit."
            )
        if LLE_ENERGIES.covers(response.channels.span) and not held.covers(response.channels.span):
            raise InputError(
                f"{source} has an energy cut of {held} MeV, so it lacks the events of some channels of "
                f"{response.file} ({response.channels.span} MeV). Give the uncut gll_lle_*.fit, as it "
                "was before gtselect, and ignore channels in the fit."
            )
        if not held.covers(response.channels.span):
            raise response.file.error(
                f"has channels of {response.channels.span} MeV, beyond the {held} MeV of {source} "
                "that can be modelled. Give this burst's gll_cspec_*.rsp."
            )
        return response.channels
    if not asked and binning.ebinalg == "LOG":
        binning = replace(binning, enumbins=_CSPEC_CHANNELS)
    span = Range(otherwise(cuts.emin, 0.0), otherwise(cuts.emax, _CSPEC_ENERGIES.high)) & held
    cuts = replace(cuts, emin=span.low, emax=span.high if not span.is_empty else held.high)
    return choose_channels(binning, cuts, held, LLE_ENERGIES, source)
