"""FT1 files whose cuts differ, given as one list."""

import numpy as np
import pytest
from astropy.io import fits
from reference.sky import unit
from running import DEC, FT1, FT2, RA, TRIGGER, edited, example, unadjusted

import gtbkg
from gtbkg.errors import InputError

EVENTS = fits.getdata(FT1, "EVENTS")


def inside(dec, radius):
    return unit(EVENTS["RA"], EVENTS["DEC"]) @ unit(RA, dec) > np.cos(np.radians(radius))


def download(name, dec, is_early, **cuts):
    """The example's events within 9° of a point, before the trigger or after it."""
    with edited(FT1, name) as hdus:
        header, gti = hdus["EVENTS"].header, hdus["GTI"].data
        kept = inside(dec, 9) & ((EVENTS["TIME"] < TRIGGER) == is_early)
        hdus["EVENTS"].data = hdus["EVENTS"].data[kept]
        for column in ("START", "STOP"):
            gti[column] = (np.minimum if is_early else np.maximum)(gti[column], TRIGGER)
        header = hdus["EVENTS"].header
        numbers = {header[key]: key[5:] for key in header["DSTYP*"]}
        for kind, value in {"POS(RA,DEC)": f"CIRCLE({RA},{dec},9)", **cuts}.items():
            header[f"DSVAL{numbers[kind]}"] = value
    return name


def test_circles_that_differ_a_little_give_the_sky_that_they_share():
    files = [download("a.fits", DEC - 1, True), download("b.fits", DEC + 1, False)]
    found, plain = unadjusted(files, FT2, ra=RA, dec=DEC, rad=7), example(rad=7)
    np.testing.assert_allclose(found.counts, plain.counts, rtol=1e-3)
    np.testing.assert_array_equal(found.observed, plain.observed)

    shared = unadjusted(files, FT2)
    assert "sky that all of them hold" in shared.notes[0]
    assert shared.observed.sum() == np.sum(inside(DEC - 1, 9) & inside(DEC + 1, 9))
    assert example(rad=8).counts.sum() < shared.counts.sum() < example(rad=8.6).counts.sum()


@pytest.mark.parametrize(
    "dec, cuts, cause",
    [(DEC + 10, {}, "is far from"), (DEC, {"ENERGY": "300:9000"}, "300-9000 in ENERGY")],
)
def test_other_differences_are_named(dec, cuts, cause):
    with pytest.raises(InputError, match=f"'b.fits' has other cuts than 'a.fits'.*{cause}"):
        gtbkg.Events.read([download("a.fits", DEC, True), download("b.fits", dec, False, **cuts)])
