"""Bin an FT1's events below 100 MeV into a counts cube, laid out as gtbin's.

Usage: python data/bin_events.py FT1 FT2 CUBE
"""

import sys
import warnings

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

import gtbkg


def main(ft1, ft2, path):
    layout = {"algorithm": "CCUBE", "binsz": 2, "emin": 30, "emax": 100, "enumbins": 3, "zmax": 100}
    # Only the file's layout is wanted, so it does not matter what the model says.
    warnings.simplefilter("ignore", gtbkg.GtbkgWarning)
    result = gtbkg.estimate_background(ft1, ft2, path, adjust=False, **layout)
    events = fits.getdata(ft1)
    events = events[events["ZENITH_ANGLE"] <= 100]
    with fits.open(path, "update") as hdus:
        x, y = WCS(hdus[0].header).celestial.wcs_world2pix(events["RA"], events["DEC"], 0)
        edges = (
            np.append(result.e_min, 100),
            *(np.arange(n + 1) - 0.5 for n in result.map.shape[1:]),
        )
        hdus[0].data[:] = np.histogramdd((events["ENERGY"], y, x), edges)[0]


if __name__ == "__main__":
    main(*sys.argv[1:])
