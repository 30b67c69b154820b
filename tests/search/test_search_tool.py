"""gtbkgsearch, and gtbkgburst's windows and circle, on simulated events."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from localisations import degrees_from, write_skymap
from running import DEC, FT1, FT2, RA, TRIGGER, main_of

import gtbkg

# From then on the example holds no burst.
QUIET = TRIGGER + 500


def search(**parameters):
    return gtbkg.search_transients(FT1, FT2, adjust=False, **parameters)


def test_the_command_finds_the_burst_and_writes_the_contracts_file(capsys, fitsverify):
    write_skymap("map.fit", RA + 4, DEC + 3, trigtime=TRIGGER)
    words = [FT1, FT2, "out.fits", "skymap=map.fit", "plotfile=out.png", "mode=h"]
    assert main_of("gtbkgsearch")(words) == 0
    header = fits.getheader("out.fits")
    rows, pixels, coverage = (
        fits.getdata("out.fits", n) for n in ("CANDIDATES", "SKYMAP", "COVERAGE")
    )
    assert (
        " ".join(rows.names)
        == "RA DEC ERR_R68 ERR_R90 TSTART TSTOP TS NPHOT FLUX INDEX SIGNIF FAR ASSOC FLAG FLUX_ERR INDEX_ERR NPHOT90"
    )
    assert " ".join(pixels.names) == "UNIQ RA DEC PROB TS FLUX_UL EFLUX_UL TFIRST"
    assert header["DETECTED"] and header["TRIGTIME"] == TRIGGER and len(rows) == 1
    assert (
        10 < header["SIGNIF"] == pytest.approx(rows["SIGNIF"][0])
        and header["SIGNIF"] ** 2 < rows["TS"][0]
    )
    assert degrees_from(rows[0], RA, DEC) < 1.5 * rows["ERR_R90"][0] < 1
    assert rows["TSTART"][0] == TRIGGER and 15 < rows["TSTOP"][0] - TRIGGER < 30
    assert degrees_from(pixels[np.nanargmax(pixels["TS"])], RA, DEC) < 1
    seen = np.isfinite(pixels["TFIRST"])
    assert 0.99 < pixels["PROB"].sum() < 0.995 and np.all(np.isfinite(pixels["FLUX_UL"]) == seen)
    assert header["PROBCOV"] == pytest.approx(pixels["PROB"][seen].sum()) == coverage["PROB"][-1]
    # The mean energy of an E⁻² spectrum over 0.1-100 GeV is 691 MeV.
    assert header["EFLUX_UL"] / header["FLUX_UL"] == pytest.approx(691.5 * 1.6022e-6, 1e-3)
    printed = capsys.readouterr().out
    assert "Detection:    yes" in printed and "outside the ROI of evfile" in printed
    assert Path("out.png").stat().st_size > 50_000
    fitsverify("out.fits")


def test_a_search_that_finds_nothing_has_gtbkgbursts_limits():
    skymap = write_skymap("map.fit", RA, DEC, 1.5, systematic=[(1, 0)])
    when = {"trigtime": QUIET, "tstop": 2000}
    found = pickle.loads(pickle.dumps(search(skymap=skymap, chatter=2, **when)))
    assert (
        not found.detected and found.significance < 3 and np.isnan(found.candidates["ERR_R90"][0])
    )
    for row in found.skymap[::40]:
        fixed = gtbkg.analyze_burst(FT1, FT2, ra=row["RA"], dec=row["DEC"], adjust=False, **when)
        assert row["FLUX_UL"] == pytest.approx(fixed.intervals["FLUX_UL"][0], rel=0.05)

    circle = gtbkg.analyze_burst(FT1, FT2, ra=RA, dec=DEC, locerr=1.5, adjust=False, **when)
    assert circle.intervals["FLUX_UL"][0] == pytest.approx(found.flux_limit, rel=0.05)
    limits = found.skymap["FLUX_UL"]
    assert limits.min() < found.flux_limit < limits.max()


def test_a_circles_limit_is_set_in_each_interval():
    request = {"trigtime": QUIET, "ra": RA, "dec": DEC, "locerr": 2, "adjust": False}
    binned = gtbkg.analyze_burst(FT1, FT2, tbinfile=[0, 10, 2000], **request).intervals["FLUX_UL"]
    alone = gtbkg.analyze_burst(FT1, FT2, tstop=10, **request).intervals["FLUX_UL"]
    assert binned[0] == pytest.approx(alone[0], rel=0.02) and binned[0] > 20 * binned[1]


@pytest.mark.parametrize("locerr", [0, 2])
def test_windows_find_a_short_delayed_burst_that_the_whole_time_hides(locerr):
    cuts = {"ra": RA, "dec": DEC, "rad": 18, "emin": 100, "emax": 1e5, "zmax": 100}
    burst = {"burstflux": 3e-3, "burstlength": 0.6, "burstindex": 3}
    gtbkg.simulate_events(
        FT2, "ft1.fits", seed=1, trigtime=QUIET, tstart=-100, tstop=2000, **cuts, **burst
    )
    request = {
        "trigtime": QUIET - 40,
        "ra": RA + locerr,
        "dec": DEC,
        "locerr": locerr,
        "adjust": False,
    }
    found = gtbkg.analyze_burst("ft1.fits", FT2, "out.fits", **request)
    header, windows = fits.getheader("out.fits"), fits.getdata("out.fits", "WINDOWS")
    assert header["DETECTED"] and header["SIGNIF"] > 5 and header["TS"] < header["BEST_TS"] / 3
    assert 39.5 < header["BEST_T0"] < header["BEST_T1"] < 41 and 40 <= found.tl0 < found.tl1 <= 40.6
    assert windows["TS"][0] == pytest.approx(header["BEST_TS"], rel=1e-3) and len(windows) > 20
    assert found.intervals["TSTOP"][0] - found.intervals["TSTART"][0] == 2040

    given = gtbkg.analyze_burst("ft1.fits", FT2, tstop=2040, **request)
    assert given.windows is None and given.best_ts == given.ts < header["BEST_TS"] / 3


@pytest.mark.parametrize(("mintime", "maxtime"), [(300, 1000), (0.1, 2), (60, 60)])
def test_the_windows_keep_to_mintime_and_maxtime(mintime, maxtime):
    found = search(trigtime=TRIGGER, tstop=1000, hpx_order=3, mintime=mintime, maxtime=maxtime)
    length = found.candidates["TSTOP"][0] - found.candidates["TSTART"][0]
    assert found.probability_covered > 0.99, "coarse pixels must not lose the edge of the ROI"
    assert found.detected and mintime - 1e-3 < length < maxtime + 1e-3


@pytest.mark.parametrize("start", [3000, 6500], ids=["no good time", "out of view"])
def test_a_map_that_was_not_observed_has_no_limit(start):
    skymap = write_skymap("map.fit", RA, DEC)
    request = {"trigtime": TRIGGER + start, "tstop": 200}
    found = search(outfile="out.fits", plotfile="out.png", skymap=skymap, chatter=2, **request)
    assert (found.detected, found.probability_covered, found.flux_limit) == (False, 0, None)
    assert "FLUX_UL" not in fits.getheader("out.fits") and np.isnan(found.skymap["FLUX_UL"]).all()
    assert not gtbkg.analyze_burst(
        FT1, FT2, ra=RA, dec=DEC, locerr=2, adjust=False, **request
    ).detected


def test_an_empty_circle_that_is_centred_outside_the_file_has_a_limit():
    burst = gtbkg.analyze_burst(FT1, FT2, None, QUIET, RA, DEC - 35, locerr=8, tstop=1)
    assert not burst.detected and burst.intervals["FLUX_UL"][0] > 3 / 8000


def test_what_cannot_be_searched_is_refused(refused):
    def message(*words, outfile="out.fits"):
        return refused(FT1, FT2, outfile, *words, tool="gtbkgsearch")

    write_skymap("timeless.fit", RA, DEC)
    write_skymap("far.fit", RA, DEC + 90, trigtime=TRIGGER)
    write_skymap("old.fit", RA, DEC, trigtime=TRIGGER - 1e7)
    assert "'timeless.fit' gives no time" in message("skymap=timeless.fit")
    assert "outside the ROI" in message("skymap=far.fit")
    assert "Give the events of that time" in message("skymap=old.fit")
    assert "an FT1 event file, not a localisation" in message(f"skymap={FT1}")
    assert "Swap them" in message(f"trigtime={TRIGGER}", "mintime=10", "maxtime=1")
    assert "hpx_order=12" in message(f"trigtime={TRIGGER}", "hpx_order=12")
    assert "old.fit" in message("skymap=old.fit", outfile="old.fit")
