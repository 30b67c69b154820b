"""A livetime cube's header must account for its bins."""

import numpy as np
import pytest
from astropy.io import fits

from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile
from gtbkg.lat.exposure_products import read_livetime_cube
from gtbkg.lat.gti import Gti
from gtbkg.lat.headers import gti_hdu


def cube(**cards):
    header = fits.Header({"NSIDE": 1, "ORDERING": "NESTED", "NBRBINS": 4, "PHIBINS": 1, **cards})
    column = fits.Column("COSBINS", "8E", array=np.ones((12, 8)))
    names = "EXPOSURE", "WEIGHTED_EXPOSURE"
    tables = [fits.BinTableHDU.from_columns([column], header, name=name) for name in names]
    fits.HDUList([fits.PrimaryHDU(), *tables, gti_hdu(Gti.union(0, 1), {})]).writeto("cube.fits")
    return read_livetime_cube(InputFile("expcube", "cube.fits"))


def test_the_bins_in_theta_come_first():
    assert cube().livetime.shape == (2, 12, 4)


@pytest.mark.parametrize(
    "key, value",
    [
        *(("NBRBINS", n) for n in (0, -4, 2, 8, 10**10, 4.5, "four")),
        ("PHIBINS", 0),
        ("COSMIN", 2.0),
    ],
)
def test_impossible_bins_are_refused(key, value):
    with pytest.raises(InputError, match=f"expcube 'cube.fits' is damaged .*{key}={value}"):
        cube(**{key: value})
