"""gtlike's templates."""

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, week
from running import example

import gtbkg


@pytest.mark.parametrize("name", ["SOURCE", "TRANSIENT020E", "TRANSIENT010E"])
def test_the_isotropic_template_returns_the_official_one(name):
    official = np.loadtxt(data_path(f"sky/iso_P8R3_{name}_V2_v1.txt"))
    ft2 = week(187)[1]
    request = {
        "rad": 180,
        "zmax": 100,
        "emin": 100,
        "emax": 1e5,
        "tstop": fits.getdata(ft2)["START"][0] + 15 * 5720,
    }
    gtbkg.estimate_background(
        None, ft2, "iso.txt", irfs=f"P8R3_{name}_V3", algorithm="GTLIKE", component="ISO", **request
    )
    energy, intensity, _ = np.loadtxt("iso.txt").T
    ratio = intensity / np.exp(np.interp(np.log(energy), *np.log(official[:, :2].T)))
    print(f"\n{name}: ours / official from {ratio.min():.3f} to {ratio.max():.3f}")
    np.testing.assert_allclose(ratio, 1, atol=0.1)


def test_the_parts_of_a_template_add_up():
    example("bkg.txt", algorithm="GTLIKE")
    total, iso, sky = (np.loadtxt(f"bkg{part}.txt") for part in ("", "_iso", "_sky"))
    assert total.shape == (20, 3)
    np.testing.assert_allclose(iso[:, 1] + sky[:, 1], total[:, 1], rtol=1e-5)
