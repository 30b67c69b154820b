"""Choosing a map's pixels from gtbin's geometry parameters."""

import math
from dataclasses import dataclass

import numpy as np

from gtbkg.errors import ParameterError
from gtbkg.selection import limits
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import galactic_lon_lat
from gtbkg.sky.pixels import HealpixPixels, Pixels, WcsPixels
from gtbkg.utils.checks import Checked, one_of, otherwise, within

# Without binsz, this many pixels span the ROI.
_PIXELS_ACROSS = 100


@dataclass(frozen=True)
class MapGeometry(Checked):
    """gtbin's parameters for a map's pixels, in degrees. What is None is chosen to show the ROI."""

    nxpix: int | None = within(1)
    nypix: int | None = within(1)
    binsz: float | None = within(0, 30, unit="deg")
    coordsys: str = one_of("CEL", "GAL")
    xref: float | None = within(-360, 360, unit="longitude")
    yref: float | None = within(-90, 90, unit="deg")
    axisrot: float = within(-360, 360, default=0.0, unit="deg")
    proj: str = one_of(*"AIT ARC CAR GLS MER MOL NCP SFL SIN STG TAN ZEA".split())  # noqa: SIM905
    hpx_ordering_scheme: str = one_of("RING", "NESTED")
    hpx_order: int = within(0, 12, default=6)
    hpx_ebin: bool = True


def choose_pixels(geometry: MapGeometry, algorithm: str, roi: Circle) -> Pixels:
    """Return the pixels that gtbin would make of these parameters, by default covering `roi`."""
    galactic = geometry.coordsys == "GAL"
    if algorithm == "HEALPIX":
        order = geometry.hpx_order
        limits.check_size(12 * 4**order, limits.PIXELS, "pixels", f"hpx_order={order}")
        return HealpixPixels(2**order, geometry.hpx_ordering_scheme == "NESTED", galactic)

    binsz = otherwise(geometry.binsz, min(2 * roi.radius / _PIXELS_ACROSS, 1.0))
    if binsz <= 0:
        raise ParameterError(f"binsz={binsz:g} makes no pixels. Give a size above 0.")
    columns = geometry.nxpix or min(2 * roi.radius / binsz, 1e9)
    rows = geometry.nypix or min(min(2 * roi.radius, 180) / binsz, 1e9)
    limits.check_size(columns * rows, limits.PIXELS, "pixels", "nxpix, nypix and binsz")
    centre = (roi.ra, roi.dec)
    if galactic and roi.radius < 180:
        lon, lat = galactic_lon_lat(roi.centre)
        centre = float(lon), float(lat)
    reference = otherwise(geometry.xref, centre[0]), otherwise(geometry.yref, centre[1])
    shape = math.ceil(rows - 1e-9), math.ceil(columns - 1e-9)
    try:
        pixels = WcsPixels.like_gtbin(
            shape, binsz, reference, galactic, geometry.proj, geometry.axisrot
        )
        pixels.locate(np.array([roi.centre]))
    except ValueError as error:
        raise ParameterError(
            f"proj={geometry.proj} with xref and yref is no valid projection ({str(error).strip()}). "
            "Choose another proj."
        ) from None
    return pixels
