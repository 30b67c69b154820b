"""The products of gtltcube and gtexpcube2."""

import math
from dataclasses import dataclass

import numpy as np

from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import EXPOSURE_MAP, LIVETIME_CUBE
from gtbkg.lat.dss import read_cuts
from gtbkg.lat.efficiency import clipped_live_fraction
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.gti import Gti, read_gti
from gtbkg.sky.pixels import HealpixPixels, Pixels, WcsPixels
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.ranges import Range


@dataclass(frozen=True, eq=False)
class LivetimeCube:
    """`livetime` has shape (2, pixels, cos θ): seconds, then seconds times the live fraction."""

    file: InputFile
    gti: Gti
    pixels: Pixels
    zenith: Range
    cos_theta: Array
    livetime: Array

    def exposure(self, pixels: Array, area: Array, efficiency: Array) -> Array:
        """Return the exposure in cm² s at these pixels, with shape (pixels, energy), as gtexpcube2 does.

        `area` is in cm² with shape (cos θ, energy), and `efficiency` is (offset and slope, energy).
        """
        plain, weighted = self.livetime[:, pixels]
        weighted = plain * clipped_live_fraction(ratio(weighted, plain))
        return plain @ area * efficiency[0] + weighted @ area * efficiency[1]


@dataclass(frozen=True, eq=False)
class ExposureMap:
    """`planes` has shape (pixels, energy), in cm² s."""

    file: InputFile
    gti: Gti
    pixels: Pixels
    event_class: EventClass
    energy: Array
    planes: Array


def read_livetime_cube(file: InputFile) -> LivetimeCube:
    """Return a gtltcube livetime cube, summed over φ."""
    with open_fits(file, LIVETIME_CUBE) as hdus:
        plain = Columns(file, hdus, "EXPOSURE")
        header = plain.header
        size = _cos_theta_bins(file, plain)
        along = (np.arange(size) + 0.5) / size
        is_sqrt = "SQRT" in header.get("THETABIN", "SQRT")
        cos_theta = 1 - (along**2 if is_sqrt else along) * (1 - header.get("COSMIN", 0))
        livetime = [
            table.read("COSBINS")[:, :size]
            for table in (plain, Columns(file, hdus, "WEIGHTED_EXPOSURE"))
        ]
        zenith = Range(header.get("ZENMIN", 0.0), header.get("ZENMAX", 180.0))
        pixels = HealpixPixels.from_table(plain)
        gti = read_gti(file, hdus)
    return LivetimeCube(file, gti, pixels, zenith, cos_theta, _finite(file, np.array(livetime)))


def _cos_theta_bins(file: InputFile, table: Columns) -> int:
    """NBRBINS, which with PHIBINS must account for every value of COSBINS."""
    size, phi_bins = table.header.get("NBRBINS"), table.header.get("PHIBINS", 0)
    width = math.prod(table.stored("COSBINS").shape[1:])
    is_whole = isinstance(size, int) and isinstance(phi_bins, int)
    if not (is_whole and size > 0 and size * (1 + phi_bins) == width):
        raise file.damaged(f"NBRBINS={size} and PHIBINS={phi_bins}, but COSBINS has {width} values")
    if not -1 <= (lowest := table.header.get("COSMIN", 0)) < 1:
        raise file.damaged(f"COSMIN={lowest} is not the cosine of an angle above 0")
    return int(size)


def read_exposure_map(file: InputFile) -> ExposureMap:
    """Return a gtexpcube2 exposure map, projected or HEALPix, with its energies in MeV."""
    with open_fits(file, EXPOSURE_MAP) as hdus:
        energy = Columns(file, hdus, "ENERGIES").read("ENERGY").ravel()
        pixels: Pixels
        if "HPXEXPOSURES" in hdus:
            table = Columns(file, hdus, "HPXEXPOSURES")
            pixels = HealpixPixels.from_table(table)
            planes = np.array([table.read(f"ENERGY{n + 1}") for n in range(len(energy))])
        else:
            pixels = WcsPixels.from_header(hdus[0].header)
            planes = np.array(hdus[0].data, float)
        planes = _finite(file, planes.reshape(len(energy), pixels.size).T)
        event_class = read_cuts(file, hdus[0].header).event_class
        return ExposureMap(file, read_gti(file, hdus), pixels, event_class, energy, planes)


def _finite(file: InputFile, values: Array) -> Array:
    if not (np.isfinite(values).all() and values.any()):
        raise file.error(
            "is all zero or holds NaN. Make it again with an FT2 that covers the time."
        )
    return values
