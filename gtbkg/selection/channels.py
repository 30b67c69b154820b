"""Choosing the energy channels."""

import math
from dataclasses import dataclass

import numpy as np

from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bin_files import read_energy_bins
from gtbkg.lat.bins import Bins
from gtbkg.selection import limits
from gtbkg.selection.cuts import EventCuts, likely_unit
from gtbkg.utils.checks import Checked, bins_in, given, one_of, otherwise, required, within
from gtbkg.utils.ranges import Range

_DEFAULT_ENUMBINS = 20


@dataclass(frozen=True)
class EnergyBinning(Checked):
    """How the energies that the cuts leave are divided, as in gtbin."""

    ebinalg: str = one_of("LOG", "LIN", "FILE")
    enumbins: int | None = within(1)
    denergy: float | None = within(0, unit="MeV")
    ebinfile: InputFile | Bins | None = bins_in("MeV")


def choose_channels(
    binning: EnergyBinning,
    cuts: EventCuts,
    cut_range: Range,
    model_range: Range,
    file_name: str,
    gtbin_channels: Bins | None = None,
) -> Bins:
    """Return the energy channels in MeV, or refuse any that the model or the events do not reach.

    `cut_range` is the energies that the cuts leave, and `model_range` those that the model covers.
    `gtbin_channels` are those of `phafile` or `cmap`, which no parameter may then define.
    """
    ways = given(ebinfile=binning.ebinfile, denergy=binning.denergy, enumbins=binning.enumbins)
    ways += [file_name] * (gtbin_channels is not None)
    if gtbin_channels is not None and len(ways) > 1:
        raise ParameterError(f"{' and '.join(ways)} each define the channels. Give only one.")
    span = Range(*map(otherwise, (cuts.emin, cuts.emax), cut_range & model_range))
    channels = gtbin_channels or _asked_channels(binning, span)
    limits.check_size(len(channels), limits.CHANNELS, "channels", " and ".join(ways))

    filled = channels.span & cut_range
    if filled.is_empty:
        raise ParameterError(
            f"emin, emax and ebinfile: the channels ({channels.span} MeV) miss the energies of "
            f"{file_name} ({cut_range} MeV). Give channels in that range, in MeV."
        )
    if not model_range.covers(filled):
        remedy = (
            "Bin it again" if gtbin_channels and len(gtbin_channels) > 1 else "Set emin and emax"
        )
        raise ModelError(
            f"calfile: the model covers {model_range} MeV, but {filled} MeV of {file_name} is asked "
            f"for. {remedy} within the model's range.{cuts.unit_hint}"
        )
    if binning.ebinfile and not cut_range.covers(channels.span):
        problem = f"ebinfile asks for more than the cuts leave ({cut_range} MeV)"
        if unit := likely_unit(*channels.span):
            raise ParameterError(
                f"{problem}. If its energies are in {unit}, say so, as with a line '# unit: {unit}'. "
                "Otherwise keep them within that range."
            )
        warn(f"{problem}; using the overlap.")
    return channels


def _asked_channels(binning: EnergyBinning, span: Range) -> Bins:
    if binning.ebinalg == "FILE" or binning.ebinfile:
        bins: InputFile | Bins = required("ebinfile", binning.ebinfile, "with ebinalg=FILE")
        return bins if isinstance(bins, Bins) else read_energy_bins(bins)
    low, high = span
    if not 0 < low < high:
        raise ParameterError(
            f"emin and emax: {low:g} to {high:g} MeV is no range of energy. Give positive values "
            "within both the cuts and the model."
        )
    if binning.ebinalg == "LOG":
        if binning.denergy is not None:
            raise ParameterError("denergy is for linear channels. Add ebinalg=LIN or leave it out.")
        count = binning.enumbins or _DEFAULT_ENUMBINS
        limits.check_size(count, limits.CHANNELS, "channels", f"enumbins={count}")
        return Bins.from_edges(np.geomspace(low, high, count + 1))
    width = required("denergy", binning.denergy, "with ebinalg=LIN")
    steps = (high - low) / width * (1 - 1e-12) if width > 0 else math.inf
    limits.check_size(steps, limits.CHANNELS, "channels", f"denergy={width:g}")
    return Bins.from_edges(np.append(low + width * np.arange(math.ceil(steps)), high))
