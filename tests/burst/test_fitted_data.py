"""Which times and energies a fit or a search uses, and what it says of them."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from rounding import FIT, assert_same
from running import DEC, FT1, FT2, RA, TRIGGER, edited, example, unadjusted

import gtbkg

BURST = {"trigtime": TRIGGER, "ra": RA, "dec": DEC, "adjust": False}


def flagged(column, value, start=TRIGGER, stop=TRIGGER + 30):
    with edited(FT2, "flagged.fits") as hdus:
        rows = hdus[1].data
        rows[column][(rows["START"] >= start) & (rows["START"] < stop)] = value
    return "flagged.fits"


@pytest.mark.parametrize("column, value", [("DATA_QUAL", 0), ("DATA_QUAL", -2), ("LAT_CONFIG", 0)])
def test_a_fit_leaves_out_bad_time_and_gtbkgest_keeps_it(column, value):
    """The example's burst lies wholly in the first 30 s."""
    ft2 = flagged(column, value)
    burst = gtbkg.analyze_burst(FT1, ft2, tbinfile=[[0, 30], [0, 200]], **BURST)
    later = gtbkg.analyze_burst(FT1, FT2, tstart=30, tstop=200, **BURST).intervals[0]
    assert not burst.detected and list(burst.intervals["FLAG"]) == [1, 0]
    for name in "NOBS", "NBKG", "TVIEW", "FLUX_UL":
        assert burst.intervals[name][1] == pytest.approx(later[name], rel=1e-3)
    assert "30 s of bad time" in burst.notes[0]
    with pytest.warns(gtbkg.GtbkgWarning, match="30 s .* included, as by gtbin"):
        np.testing.assert_array_equal(unadjusted(FT1, ft2).observed, example().observed)


def test_a_solar_flares_time_is_kept_and_flagged():
    ft2, bins = flagged("DATA_QUAL", -1), {"tbinfile": [0, 30, 200]}
    burst = gtbkg.analyze_burst(FT1, ft2, **bins, **BURST)
    clean = gtbkg.analyze_burst(FT1, FT2, **bins, **BURST)
    assert list(burst.intervals["FLAG"]) == [4, 0] and "solar flare" in burst.notes[0]
    assert_same(burst.intervals["TS"], clean.intervals["TS"], FIT)


@pytest.mark.parametrize("trigtime", [TRIGGER, None], ids=["triggered", "blind"])
def test_the_searches_treat_bad_time_alike(trigtime):
    def search(ft2):
        times = {"tstart": TRIGGER - 60, "tstop": TRIGGER + 120, "trigtime": trigtime}
        return gtbkg.search_transients(
            FT1, ft2, "out.fits", adjust=False, nproc=1, hpx_order=4, **times
        )

    assert search(flagged("DATA_QUAL", -1)).candidates["FLAG"][0] == 4
    assert not search(flagged("DATA_QUAL", 0)).detected
    good = fits.getdata("out.fits", "GTI")
    assert np.sum(good["STOP"] - good["START"]) == pytest.approx(150)
    if trigtime is None:
        with pytest.raises(gtbkg.GtbkgError, match="all the time to be searched as bad"):
            search(flagged("DATA_QUAL", 0, 0, 1e10))


def test_fluxes_are_for_the_band_that_has_data():
    with edited(FT1, "hard.fits") as hdus:
        header, energy = hdus[1].header, hdus[1].data["ENERGY"]
        hdus[1].data = hdus[1].data[(energy > 300) & (energy < 2e4)]
        key = next(key for key in header["DSTYP*"] if header[key] == "ENERGY")
        hdus[1].header[key.replace("TYP", "VAL")] = "300:20000"
    request = {"tstop": 20, "sedbins": 2, **BURST}
    typed = gtbkg.analyze_burst(FT1, FT2, emin=300, emax=2e4, **request)
    for band, warnings in ({}, 0), ({"emin": 200}, 1):
        burst = gtbkg.analyze_burst(
            "hard.fits", FT2, "b.fits", reportfile="b.txt", **band, **request
        )
        assert burst.flux == pytest.approx(typed.flux, rel=1e-6)
        assert sum("asks for more" in message for message in burst.warnings) == warnings
        assert (fits.getval("b.fits", "E_MIN"), burst.sed["E_MAX"][-1]) == pytest.approx((300, 2e4))
        assert "300-20000" in Path("b.txt").read_text()
    gtbkg.search_transients(
        "hard.fits", FT2, "s.fits", trigtime=TRIGGER, tstop=20, hpx_order=3, adjust=False
    )
    assert fits.getval("s.fits", "E_MAX") == 2e4


def test_long_bins_run_to_the_end_and_a_shorter_analysis_says_where_it_stopped():
    first, last = fits.getdata(FT1, "GTI")["START"][0], fits.getdata(FT1, "GTI")["STOP"][-1]
    request = BURST | {"trigtime": first, "emin": 3000}
    assert last - first > 10_500
    whole = gtbkg.analyze_burst(FT1, FT2, dtime=4000, **request)
    assert whole.intervals["TSTOP"][-1] == last and not re.search("stops at", " ".join(whole.notes))
    short = gtbkg.analyze_burst(FT1, FT2, dtime=1000, **request)
    assert short.intervals["TSTOP"][-1] == first + 10_000 and "stops at 10,000 s" in short.notes[0]
