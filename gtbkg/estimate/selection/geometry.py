"""Choosing a map's pixels from gtbin's geometry parameters."""

import math

import numpy as np

from gtbkg.errors import ParameterError
from gtbkg.estimate.selection import limits
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import galactic_lon_lat
from gtbkg.lat.pixels import HealpixPixels, Pixels, WcsPixels
from gtbkg.parameters import Parameters

# Without binsz, this many pixels span the ROI.
_PIXELS_ACROSS = 100


def choose_pixels(p: Parameters, algorithm: str, roi: Circle) -> Pixels:
    """What is not given is chosen to show the ROI."""
    galactic = p.coordsys == "GAL"
    if algorithm == "HEALPIX":
        limits.check_size(12 * 4**p.hpx_order, limits.PIXELS, "pixels", f"hpx_order={p.hpx_order}")
        return HealpixPixels(2**p.hpx_order, p.hpx_ordering_scheme == "NESTED", galactic)

    binsz = p.get("binsz", min(2 * roi.radius / _PIXELS_ACROSS, 1.0))
    if binsz <= 0:
        raise ParameterError(f"binsz={binsz:g} makes no pixels. Give a size above 0.")
    columns = p.get("nxpix", min(2 * roi.radius / binsz, 1e9))
    rows = p.get("nypix", min(min(2 * roi.radius, 180) / binsz, 1e9))
    limits.check_size(columns * rows, limits.PIXELS, "pixels", "nxpix, nypix and binsz")
    centre = (roi.ra, roi.dec)
    if galactic and roi.radius < 180:
        lon, lat = galactic_lon_lat(roi.centre)
        centre = float(lon), float(lat)
    reference = p.get("xref", centre[0]), p.get("yref", centre[1])
    shape = math.ceil(rows - 1e-9), math.ceil(columns - 1e-9)
    try:
        pixels = WcsPixels.like_gtbin(shape, binsz, reference, galactic, p.proj, p.axisrot)
        pixels.locate(np.array([roi.centre]))
    except ValueError as error:
        raise ParameterError(
            f"proj={p.proj} with xref and yref is no valid projection ({str(error).strip()}). "
            "Choose another proj."
        ) from None
    return pixels
