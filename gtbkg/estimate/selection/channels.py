"""Choosing the energy channels."""

import math

import numpy as np

from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.estimate.selection import limits
from gtbkg.files.inputs import input_file
from gtbkg.lat.bins import Bins, read_energy_bins
from gtbkg.lat.cuts import Range
from gtbkg.parameters import Parameters

_USUAL_COUNT = 20


def choose_channels(
    p: Parameters, held: Range, modelled: Range, source: str, given_bins: Bins | None = None
) -> Bins:
    """Channels in MeV. `held` is what the cuts leave; `given_bins` are those of a gtbin product."""
    ways = p.given("ebinfile", "denergy", "enumbins") + [source] * (given_bins is not None)
    if given_bins is not None and len(ways) > 1:
        raise ParameterError(f"{' and '.join(ways)} each define the channels. Give only one.")
    channels = given_bins or _asked_channels(p, held & modelled)
    limits.check_size(len(channels), limits.CHANNELS, "channels", " and ".join(ways))

    filled = channels.span & held
    if filled.is_empty:
        raise ParameterError(
            f"emin, emax and ebinfile: the channels ({channels.span} MeV) miss the energies of "
            f"{source} ({held} MeV). Give channels in that range, in MeV."
        )
    if not modelled.covers(filled):
        remedy = "Bin it again" if given_bins and len(given_bins) > 1 else "Set emin and emax"
        raise ModelError(
            f"calfile: the model covers {modelled} MeV, but {filled} MeV of {source} is asked "
            f"for. {remedy} within the model's range."
        )
    if p.given("ebinfile") and not held.covers(channels.span):
        warn(f"ebinfile asks for more than the cuts leave ({held} MeV); using the overlap.")
    return channels


def _asked_channels(p: Parameters, default: Range) -> Bins:
    algorithm = p.get("ebinalg", "LOG")
    if algorithm == "FILE" or p.given("ebinfile"):
        path = p.required("ebinfile", "with ebinalg=FILE")
        return read_energy_bins(input_file("ebinfile", path, fits_only=False))
    low, high = p.get("emin", default.low), p.get("emax", default.high)
    if not 0 < low < high:
        raise ParameterError(
            f"emin and emax: {low:g} to {high:g} MeV is no range of energy. Give positive values "
            "within both the cuts and the model."
        )
    if algorithm == "LOG":
        if p.given("denergy"):
            raise ParameterError("denergy is for linear channels. Add ebinalg=LIN or leave it out.")
        count = p.get("enumbins", _USUAL_COUNT)
        limits.check_size(count, limits.CHANNELS, "channels", f"enumbins={count}")
        return Bins.from_edges(np.geomspace(low, high, count + 1))
    width = p.required("denergy", "with ebinalg=LIN")
    count = (high - low) / width * (1 - 1e-12) if width > 0 else math.inf
    limits.check_size(count, limits.CHANNELS, "channels", f"denergy={width:g}")
    return Bins.from_edges(np.append(low + width * np.arange(math.ceil(count)), high))
