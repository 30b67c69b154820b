"""Bursts as datasets, with gtbkgburst's fit of each, for the tests of other programs' fits."""

from functools import cache

import numpy as np
from astropy.coordinates import SkyCoord
from flight import data_path, week
from running import DEC, FT1, FT2, RA, TRIGGER

import gtbkg

PLACE = SkyCoord(RA, DEC, unit="deg")
CASES = ["example", "example, long", "grb130427a"]


def request_of(case):
    data_path("caldb")
    if case == "grb130427a":
        files = data_path("bursts/grb130427a_ph.fits"), week(256)[1]
        center = SkyCoord(173.14, 27.73, unit="deg")
        return files, {"trigtime": 388741629.42, "center": center, "tstop": 140}
    return (FT1, FT2), {
        "trigtime": TRIGGER,
        "center": PLACE,
        "tstop": 8000 if "long" in case else 100,
    }


@cache
def dataset(case="example"):
    files, request = request_of(case)
    return gtbkg.UnbinnedDataset(*files, **request)


@cache
def burst(case="example", **more):
    files, request = request_of(case)
    return gtbkg.analyze_burst(*files, **request, **more)


def centre(case):
    position = request_of(case)[1]["center"]
    return position.ra.deg, position.dec.deg


def photon_flux(density, index):
    """From 100 MeV to 100 GeV, of a power law with this density per MeV at 300 MeV."""
    return 300 * density * np.diff((np.array([100, 1e5]) / 300) ** (1 - index))[0] / (1 - index)


def without(package, monkeypatch, *modules):
    """Make a package look as if it were not installed, and our `modules` as not yet imported."""
    import sys

    for name in [package, *(name for name in sys.modules if name.startswith(f"{package}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    for name in modules:
        monkeypatch.delitem(sys.modules, name, raising=False)
