"""What gtbin makes of events: spectra and counts maps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import COUNTS_MAP, SPECTRUM
from gtbkg.lat.bins import Bins, checked, energy_bins
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.events import read_selection
from gtbkg.lat.gti import Gti
from gtbkg.sky.pixels import HealpixPixels, Pixels, WcsPixels
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A type I or type II spectrum. `counts` has a row per interval, `exposure` a value."""

    file: InputFile
    cuts: Cuts
    gti: Gti
    channels: Bins
    channel_numbers: Array
    intervals: Bins | None
    counts: Array
    exposure: Array


@dataclass(frozen=True, eq=False)
class CountsMap:
    """A CMAP, CCUBE or HEALPix map. `counts` has shape (planes, pixels).

    `channels` is None for a single plane of all energies. gtbin puts every event in a HEALPix map
    of one plane, whatever its EBOUNDS say. `stated_band` is then what they say, in MeV: with
    hpx_ebin=no the lowest and highest event energy, rounded down, and otherwise emin and emax.
    """

    file: InputFile
    cuts: Cuts
    gti: Gti
    channels: Bins | None
    pixels: Pixels
    counts: Array
    stated_band: Range | None = None


def read_spectrum(file: InputFile) -> Spectrum:
    """Return a gtbin PHA1 or PHA2 spectrum, with its cuts, GTIs and channels in MeV."""
    with open_fits(file, SPECTRUM) as hdus:
        table = Columns(file, hdus, "SPECTRUM")
        if "LLECUT" in table.header or "LLECUT" in hdus[0].header:
            raise file.error(
                "is an LLE spectrum, whose background is fitted to its events. Give gll_lle_*.fit as "
                "evfile, and this file as tbinfile."
            )
        if "COUNTS" not in table or "NDSKEYS" not in table.header:
            raise file.error("is not a spectrum of counts with its cuts. Give one from gtbin.")
        if table.header.get("ROIALG", "CIRCLE") != "CIRCLE":
            raise file.error(
                "was made with an ROI that its cuts cannot describe. Leave phafile out and give "
                "the same roialg again."
            )
        channels = energy_bins(file, Columns(file, hdus, "EBOUNDS"))
        counts = _valid_counts(file, table.read("COUNTS")).reshape(-1, len(channels))
        numbers = table.read("CHANNEL", dtype=int).reshape(-1, len(channels))[0]
        intervals = None
        if "TELAPSE" in table:
            start = table.read("TSTART")
            intervals = checked(file, Bins(start, start + table.read("TELAPSE")))
        if len(counts) != (len(intervals) if intervals else 1):
            raise file.error("has several spectra but no TSTART and TELAPSE. Give one from gtbin.")
        exposure = table.read("EXPOSURE") if "EXPOSURE" in table else table.header["EXPOSURE"]
        cuts, gti = read_selection(file, hdus, "SPECTRUM")
    exposure = np.broadcast_to(exposure, len(counts))
    return Spectrum(file, cuts, gti, channels, numbers, intervals, counts, exposure)


def read_counts_map(file: InputFile) -> CountsMap:
    """Return a gtbin CMAP, CCUBE or HEALPix map, with its cuts, GTIs and channels in MeV."""
    with open_fits(file, COUNTS_MAP) as hdus:
        if "NDSKEYS" not in hdus[0].header:
            raise file.error("does not record its cuts (no DSS keywords). Give a map from gtbin.")
        pixels: Pixels
        if "SKYMAP" in hdus:
            table = Columns(file, hdus, "SKYMAP")
            pixels = HealpixPixels.from_table(table)
            counts = np.array([table.read(name) for name in table.names if name != "PIX"])
        else:
            pixels = WcsPixels.from_header(hdus[0].header)
            counts = np.array(hdus[0].data, float)
        counts = _valid_counts(file, counts).reshape(-1, pixels.size)
        bounds = Columns(file, hdus, "EBOUNDS") if "EBOUNDS" in hdus else None
        is_gtbins = "SKYMAP" in hdus and hdus["SKYMAP"].header.get("CREATOR") == "gtbin"
        if bounds is not None and is_gtbins and len(counts) == 1 == bounds.header["NAXIS2"]:
            # Not read as a channel, since with one event or none it is no range.
            band = Range(*(float(bounds.read(end).ravel()[0]) / 1e3 for end in ("E_MIN", "E_MAX")))
            return CountsMap(file, *read_selection(file, hdus, 0), None, pixels, counts, band)
        channels = None if bounds is None else energy_bins(file, bounds)
        if len(counts) != (len(channels) if channels else 1):
            raise file.error("has planes that its EBOUNDS do not match. Give a map from gtbin.")
        return CountsMap(file, *read_selection(file, hdus, 0), channels, pixels, counts)


def _valid_counts(file: InputFile, counts: Array) -> Array:
    if not np.all((counts >= 0) & (counts < 2**53)):
        raise file.error("has negative or undefined counts. Give a file from gtbin.")
    return counts
