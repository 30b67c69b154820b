"""An FT2 row with an undefined value is named by its column, and can be left out."""

import re

import numpy as np
import pytest
from astropy.io import fits
from running import DEC, FT1, FT2, RA, edited, example, unadjusted

import gtbkg
from gtbkg.errors import InputError

ROW = 51
START, STOP = (float(fits.getdata(FT2)[column][ROW]) for column in ("START", "STOP"))
ANGLES = [f"{angle}_{axis}" for axis in ("SCZ", "SCX", "ZENITH") for angle in ("RA", "DEC")]


def spoiled(column, value):
    with edited(FT2, "orbit.fits") as hdus:
        hdus[1].data[column][ROW] = value
    return "orbit.fits"


@pytest.mark.parametrize(
    "column, value",
    [(column, np.nan) for column in [*ANGLES, "LIVETIME", "L_MCILWAIN", "START", "STOP"]]
    + [("RA_ZENITH", -999), ("DEC_ZENITH", 100), ("DEC_SCZ", np.inf), ("STOP", np.inf)],
)
@pytest.mark.parametrize("evfile", [FT1, None])
def test_the_column_and_the_time_are_named(evfile, column, value):
    cuts = {"irfs": "P8R3_SOURCE_V3", "zmax": 100, "ra": RA, "dec": DEC, "rad": 5}
    with pytest.raises(InputError, match=f"scfile 'orbit.fits' .*{column}") as caught:
        unadjusted(evfile, spoiled(column, value), **cuts)
    assert f"{START:.3f}-{STOP:.3f}" in str(caught.value)
    assert ("gtorbsim" in str(caught.value)) == (column == "L_MCILWAIN")


def test_the_time_can_be_left_out_as_advised():
    orbit = spoiled("RA_SCZ", np.nan)
    with pytest.raises(InputError) as caught:
        unadjusted(FT1, orbit)
    start, stop = map(float, re.search(r"MET ([\d.]+)-([\d.]+\d)", str(caught.value)).groups())
    bins = [[start - 300, start], [stop, stop + 300]]
    found = unadjusted(FT1, orbit, tbinfile=bins)
    np.testing.assert_allclose(found.counts, example(tbinfile=bins).counts, rtol=0.01)
    burst = gtbkg.analyze_burst(FT1, orbit, None, start, RA, DEC, tbinfile=[[-300, 0], [30, 300]])
    assert np.isfinite(burst.intervals["TS"]).all()
