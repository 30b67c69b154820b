"""gtbkgest on simulated LLE files: what it predicts, finds, writes and refuses."""

import logging
import os
import pickle
import re

import numpy as np
import pytest
from astropy.io import fits
from reference.lle_files import TRIGGER, Sky, lle_cut, table
from rounding import assert_same
from running import DEC, FT1, FT2, RA, collected_warnings, edited, with_rows

import gtbkg

SKY = Sky()
BEFORE_SLEW = {"trigtime": TRIGGER, "tstart": -20, "tstop": 0}
SLEW = {"trigtime": TRIGGER, "tstart": 0, "tstop": 300}


@pytest.fixture(scope="module")
def background():
    return SKY.background(np.random.default_rng(5))


@pytest.fixture(scope="module")
def files(background, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lle")
    return SKY.write_events(background, path=folder / "lle.fit"), SKY.write_ft2(folder / "pt.fit")


@pytest.fixture
def run(caplog):
    """The result, its warnings and notes as one text, and what was printed."""

    def estimate(*files, **parameters):
        caplog.clear()
        with collected_warnings() as messages, caplog.at_level(logging.INFO, "gtbkg"):
            result = gtbkg.estimate_background(*files, chatter=1, **parameters)
        return result, "\n".join([*messages, *result.notes]), caplog.text

    return estimate


def intervals(printed, label):
    line = re.search(f"{label}: +(.*)", printed)
    return np.array(re.findall(r"T0(\S+) to (\S+) s", line[1] if line else ""), float)


def response(path="lle.rsp", start=0, stop=300, ra=SKY.ra):
    edges = np.geomspace(2e4, 2e6, 8)
    bounds = table("EBOUNDS", {"CHANNEL": np.arange(7), "E_MIN": edges[:-1], "E_MAX": edges[1:]})
    hdus = fits.HDUList([fits.PrimaryHDU(), bounds, table("SPECRESP MATRIX", {"N_GRP": [1]})])
    hdus[0].header.update(TSTART=TRIGGER + start, TSTOP=TRIGGER + stop, RA_OBJ=ra, DEC_OBJ=SKY.dec)
    hdus[0].header["LLECUT"] = lle_cut(SKY.ra, SKY.dec)
    hdus.writeto(path, overwrite=True)
    return path


@pytest.mark.parametrize(
    "sky",
    [Sky(brightness=4), Sky(ra=6, dec=-62, brightness=4), Sky(radii="far", brightness=1.5)],
    ids=["usual", "at RA 0", "wide"],
)
def test_the_true_background_is_recovered_through_a_repoint(sky, run):
    """Within 5% in each part of the slew, in dead time and as the source sets; 8% in each band."""
    files = sky.write_events(sky.background(np.random.default_rng(2))), sky.write_ft2()
    times = np.array([[-600, -560], [0, 100], [100, 200], [200, 300], [700, 800]])
    edges = [10, 17, 33, 120]
    result, messages, printed = run(*files, trigtime=TRIGGER, tbinfile=times, ebinfile=edges)
    truth = np.array([sky.true_counts(*row, edges, 100_000) for row in times])
    np.testing.assert_allclose(result.counts.sum(axis=1), truth.sum(axis=1), rtol=0.05)
    np.testing.assert_allclose(result.counts[1:4], truth[1:4], rtol=0.08)
    np.testing.assert_allclose(result.exposure, [0.75 * 40, 91, 91, 91, 91])
    assert not messages and "Emission" not in printed and "Detection:    no" in printed


def test_errors_and_false_alarms_over_many_simulated_files(run, full):
    """The pulls of the prediction against the truth, which hold no Poisson noise of the request."""
    count, ft2, truth = 200 if full else 6, SKY.write_ft2(), SKY.true_counts(0, 300)[0]
    ratios, errors, sigmas, found = [], [], [], 0
    for seed in range(count):
        events = SKY.write_events(SKY.background(np.random.default_rng(100 + seed)))
        result, _, printed = run(events, ft2, **SLEW, enumbins=1)
        ratios.append(result.counts.sum() / truth)
        errors.append(result.error.sum() / truth)
        sigmas.append(float(re.search(r"; (\S+) sigma after", printed)[1]))
        found += "Emission" in printed
    width, alarms = (
        np.sqrt(np.mean(((np.array(ratios) - 1) / errors) ** 2)),
        np.mean(np.array(sigmas) > 1.645),
    )
    print(
        f"{count} files: bias {np.mean(ratios) - 1:+.2%}, scatter {np.std(ratios):.2%}, stated {np.mean(errors):.2%}, "
        f"pulls {width:.2f}; over the 5% level after trials {alarms:.1%}; with false emission {found}"
    )
    # The simulated rate has no drift, which the stated error allows for.
    assert abs(np.mean(ratios) - 1) < 0.02 and 0.3 < width < 1.3
    assert alarms <= (0.07 if full else 0.25) and found <= 1 + 0.04 * count


def test_a_precursor_and_a_tail_are_found_and_left_out(background, files, run):
    random = np.random.default_rng(3)
    tail = 30 * (400 / 30) ** random.uniform(size=1500)
    times = np.concatenate([random.uniform(-305, -300, 120), random.uniform(0, 30, 2000), tail])
    events = SKY.write_events(background, SKY.source(times, random))
    request = {**SLEW, "tstop": 30}
    result, _, printed = run(events, files[1], **request)
    precursor, burst = intervals(printed, "Emission")
    assert (
        np.allclose(precursor, [-305, -300], atol=3)
        and -10 < burst[0] <= 0
        and 250 < burst[1] < 520
    )
    assert result.counts.sum() == pytest.approx(run(*files, **request)[0].counts.sum(), rel=0.03)
    assert "T90 omits the emission" in printed and "Detection:    yes" in printed


def test_t90_and_the_best_window_are_those_of_a_square_pulse(background, files, run):
    random = np.random.default_rng(4)
    events = SKY.write_events(background, SKY.source(random.uniform(20, 40, 1500), random))
    result, _, printed = run(
        events, files[1], "lc.fits", **{**SLEW, "tstop": 80}, dtime=20, algorithm="LC"
    )
    np.testing.assert_allclose(intervals(printed, "T90"), [[21, 39]], atol=0.6)
    np.testing.assert_allclose(intervals(printed, "Best window"), [[20, 40]])
    before, after = map(float, re.findall(r"(\S+) sigma (?:before|after)", printed))
    sigmas = fits.getdata("lc.fits", "RATE")["SIGNIFICANCE"]
    assert before == pytest.approx(sigmas[1], abs=0.01) and before - 1 < after < before
    assert np.all(np.abs(sigmas[[0, 2, 3]]) < 3)


def test_the_request_and_exclude_are_not_fitted(background, files, run):
    """Too few events to be found as emission are added there, and change nothing."""
    random = np.random.default_rng(6)
    extra = SKY.source(
        np.append(random.uniform(0, 300, 40), random.uniform(-900, -700, 30)), random
    )
    events = SKY.write_events(background, extra)
    with open("bad.txt", "w") as stream:
        stream.write("-900 -700\n")
    plain, _, printed = run(*files, **SLEW, exclude="bad.txt")
    np.testing.assert_allclose(
        intervals(printed, "Off-source"), [[-1000, -900], [-700, 0], [300, 1000]]
    )
    for exclude in ([[-900, -700]], "-900:-700"):
        np.testing.assert_allclose(
            run(events, files[1], **SLEW, exclude=exclude)[0].counts, plain.counts, 1e-6
        )
    assert run(events, files[1], **SLEW)[0].counts.sum() != pytest.approx(plain.counts.sum(), 1e-4)


def test_conditions_never_met_widen_the_error_and_say_so(files, run):
    request = {"trigtime": TRIGGER, "tstart": 600, "tstop": 700, "enumbins": 1}
    usual, messages, _ = run(*files, "usual.bak", **request)
    assert not messages and not fits.getdata("usual.bak")["QUALITY"].any()
    result, messages, _ = run(*files, "far.bak", **request, exclude=[-300, 1000])
    assert "never met off-source" in messages and fits.getdata("far.bak")["QUALITY"][0] == 2
    assert result.error.sum() > max(0.12 * result.counts.sum(), 3 * usual.error.sum())
    assert abs(result.counts.sum() - SKY.true_counts(600, 700)[0]) < 2.5 * result.error.sum()


def test_missing_data_and_an_unexplained_swing_are_reported(background, files, run):
    time, clean = background["TIME"] - TRIGGER, run(*files, **SLEW)[0]
    kept = ((time < -300) | (time > -240)) & (time < 500)
    result, messages, _ = run(
        SKY.write_events({k: v[kept] for k, v in background.items()}), files[1], **SLEW
    )
    assert re.search(
        r"far fewer events .* T0-30[01].\d to -2(39|40).\d s, T0\+(499|500).\d to \+1000", messages
    )
    assert result.counts.sum() == pytest.approx(clean.counts.sum(), rel=0.03)
    kept = np.random.default_rng(7).uniform(size=len(time)) < 0.8 + 0.2 * np.sin(time / 110)
    result, messages, _ = run(
        SKY.write_events({k: v[kept] for k, v in background.items()}), files[1], **SLEW
    )
    assert "varies more than" in messages
    assert result.error.sum() / result.counts.sum() > 1.3 * clean.error.sum() / clean.counts.sum()


def test_a_light_curve_of_the_whole_file_is_fitted_inside_itself(files, run, fitsverify):
    result, messages, _ = run(*files, "lc.fits", algorithm="LC", dtime=50, plotfile="lc.png")
    assert "fitted inside it too" in messages and os.path.getsize("lc.png")
    rate, covariance = fits.getdata("lc.fits", "RATE"), fits.getdata("lc.fits", "COVARIANCE")
    assert rate["COUNTS"].sum() == (fits.getdata(files[0])["ENERGY"] < 1e4).sum()
    assert 0.6 < rate["SIGNIFICANCE_STAT"].std() < 1.3
    np.testing.assert_allclose(covariance.diagonal(), rate["BACKGROUND_ERR"] ** 2)
    total_error = fits.getval("lc.fits", "BKGSYS") * result.counts.sum()
    assert covariance.sum() == pytest.approx(total_error**2)
    # The level of a fit to N events is known to the root of N.
    assert total_error == pytest.approx(rate["COUNTS"].sum() ** 0.5, rel=0.05)
    fitsverify("lc.fits")


def test_spectra_add_up_and_hold_their_covariance(files, run, fitsverify):
    whole, _, _ = run(*files, "one.bak", **SLEW, srcfile="one.pha")
    parts, _, _ = run(
        *files, "two.bak", **SLEW, dtime=100, enumbins=7, srcfile="two.pha", split=True
    )
    np.testing.assert_allclose(whole.e_min, np.geomspace(10, 1e4, 51)[:-1])
    assert parts.counts.sum() == pytest.approx(whole.counts.sum(), rel=1e-6)
    assert parts.observed.sum() == whole.observed.sum() == fits.getdata("one.pha")["COUNTS"].sum()
    spectrum, covariance = fits.getdata("two.bak"), fits.getdata("two.bak", "COVARIANCE")
    np.testing.assert_allclose(spectrum["RATE"] * spectrum["EXPOSURE"][:, None], parts.counts)
    np.testing.assert_allclose(np.diagonal(covariance, 0, 1, 2), spectrum["STAT_ERR"] ** 2)
    total_error = fits.getval("one.bak", "BKGSYS") * whole.counts.sum()
    assert whole.covariance().sum() == pytest.approx(
        total_error**2
    ) and total_error > np.linalg.norm(whole.error)
    assert fits.getval("one.pha", "LLECUT", 1) == lle_cut(SKY.ra, SKY.dec)
    assert (fits.getval("one.bak", "OFFEND1"), fits.getval("one.bak", "OFFBEG2")) == (
        TRIGGER,
        TRIGGER + 300,
    )
    fitsverify("one.bak", "one.pha", "two.bak", "two.pha", "two_2.pha")

    copy = pickle.loads(pickle.dumps(parts))
    np.testing.assert_allclose(
        copy.to_table()["radius"][:7], SKY.radius(np.sqrt(copy.e_min * copy.e_max)), 2e-3
    )
    assert copy.map is None and not copy.components
    with pytest.raises(gtbkg.GtbkgError, match="LLE.*threeML"):
        copy.to_gammapy_map()
    flat = run(*files, **SLEW, syserr=0.1)[0]
    np.testing.assert_allclose(flat.error, 0.1 * flat.counts)


def test_llersp_gives_the_channels_and_respfile(files, run):
    os.mkdir("out")
    result, messages, _ = run(
        *files,
        "out/a.bak",
        **BEFORE_SLEW,
        dtime=10,
        srcfile="out/a.pha",
        split=True,
        llersp=response(start=-20, stop=0),
    )
    np.testing.assert_allclose(result.e_min, np.geomspace(20, 2000, 8)[:-1])
    assert not messages and list(fits.getdata("out/a_1.pha")["CHANNEL"]) == list(range(7))
    assert {*fits.getdata("out/a.pha")["RESPFILE"], fits.getval("out/a_2.pha", "RESPFILE", 1)} == {
        "../lle.rsp"
    }
    assert (
        "was made for -30.0 to -10.0 s"
        in run(*files, **BEFORE_SLEW, llersp=response(start=-30, stop=-10))[1]
    )
    with pytest.raises(gtbkg.GtbkgError, match=r"was 29° from the boresight.*it was at 42°"):
        run(*files, **SLEW, dtime=150, llersp=response())
    assert run(*files, llersp=response(stop=40))[0].tstop - TRIGGER == pytest.approx([40])


def test_narrower_cuts_are_followed_whether_asked_for_or_in_the_header(files, run):
    asked = run(*files, **SLEW, zmax=60, emin=25)[0]
    events = fits.getdata(files[0])
    with edited(
        with_rows(files[0], "cut.fit", (events["ZENITH_ANGLE"] < 60) & (events["ENERGY"] > 25)),
        "cut.fit",
    ) as hdus:
        hdus[1].header.update(
            NDSKEYS=2, DSTYP1="ZENITH_ANGLE", DSVAL1="0:60", DSTYP2="ENERGY", DSVAL2="25:1e5"
        )
    recorded = run("cut.fit", files[1], **SLEW)[0]
    columns, weights = SKY.trials(200_000, np.random.default_rng(1), 0, 300)
    truth = weights[(columns["ZENITH_ANGLE"] < 60) & (columns["ENERGY"] > 25)].sum()
    assert recorded.observed.sum() == asked.observed.sum()
    assert [asked.counts.sum(), recorded.counts.sum()] == pytest.approx([truth] * 2, rel=0.1)


def test_a_gap_in_the_ft2_is_the_saa_only_if_it_holds_no_events(background, files, run, refused):
    start = fits.getdata(files[1])["START"] - TRIGGER
    ft2 = with_rows(files[1], "gap.fit", (start < 100) | (start >= 200))
    assert "does not cover" in refused(
        files[0], ft2, "a.bak", f"trigtime={TRIGGER}", "tstart=0", "tstop=300"
    )
    kept = np.abs(background["TIME"] - TRIGGER - 150) > 50
    events = SKY.write_events({name: values[kept] for name, values in background.items()})
    result = run(events, ft2, "a.bak", **SLEW, dtime=100)[0]
    assert list(fits.getdata("a.bak")["QUALITY"][:, 0]) == [0, 1, 0] and not result.counts[1].any()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("rspfile=a.rsp", "as llersp"),
        ("algorithm=CCUBE", "Give algorithm=PHA1"),
        ("algorithm=GTLIKE", "Give algorithm=PHA1"),
        ("rad=5", "rad cannot.*LLECUT"),
        ("roialg=PSF", "roialg cannot"),
        ("evclass=128", "evclass cannot"),
        ("calfile=P8R3_SOURCE", "calfile cannot"),
        ("component=ISO", "component cannot"),
        ("link=yes", "Give srcfile"),
        ("llersp=lle.rsp enumbins=5", "enumbins and llersp"),
        ("llersp=other.rsp", "made for a source 28.2° from"),
        ("llersp=lle.rsp srcfile=lle.rsp", "is also an input"),
        (f"trigtime={TRIGGER} exclude=-1000:999", "Exclude less"),
        ("llersp=lle.rsp zmax=60", "narrows the selection"),
        ("source=sun", "source cannot"),
        ("emin=1 emax=5", "leaves nothing"),
    ],
)
def test_what_an_lle_file_cannot_give_is_refused(files, refused, words, said):
    response(), response("other.rsp", ra=SKY.ra + 30)
    assert re.search(said, refused(*files, "a.bak", *words.split()))


def test_wrong_files_are_refused(files, refused):
    lle, ft2 = files
    assert "own FT2" in refused(lle, Sky(ra=170).write_ft2(), "a.bak")
    assert "does not cover" in refused(lle, FT2, "a.bak")
    assert "swapped" in refused(ft2, lle, "a.bak")
    assert "llersp goes with an LLE file" in refused(FT1, FT2, "a.bak", f"llersp={response()}")
    for cut, said in (("", "no LLECUT"), (lle_cut(SKY.ra, SKY.dec, "5"), "outside the ROI")):
        with edited(lle, "bad.fit") as hdus:
            hdus[0].header["LLECUT"] = hdus[1].header["LLECUT"] = cut
        assert said in refused("bad.fit", ft2, "a.bak")
    with open("list.txt", "w") as stream:
        stream.write(f"{lle}\nbad.fit\n")
    assert "one at a time" in refused("@list.txt", ft2, "a.bak")
    for tool, more in (
        ("gtbkgburst", (TRIGGER, SKY.ra, SKY.dec)),
        ("gtbkgcalib", ()),
        ("gtbkgval", ()),
    ):
        assert "Only gtbkgest takes one" in refused(lle, ft2, "a.fits", *more, tool=tool)


def test_exclude_keeps_times_out_of_an_ft1_s_adjustment(refused):
    """It gives what a file without those times gives."""
    gtbkg.simulate_events(FT2, "all.fits", ra=RA, dec=DEC, rad=60, emin=100, zmax=100, seed=1)
    request = {"trigtime": 6e8, "tstart": 0, "tstop": 20, "rad": 10, "adjust": True}
    with edited("all.fits", "late.fits") as hdus:
        hdus["GTI"].data["START"][0] = 6e8 - 300
    whole, late = (gtbkg.estimate_background(f, FT2, **request) for f in ("all.fits", "late.fits"))
    excluded = gtbkg.estimate_background("all.fits", FT2, **request, exclude=[-1e4, -300])
    np.testing.assert_allclose(excluded.counts, late.counts, rtol=1e-6)
    assert excluded.counts.sum() != pytest.approx(whole.counts.sum(), rel=1e-3)
    assert "exclude is used only with adjust=yes" in refused(
        FT1, FT2, "a.bak", "exclude=6e8:7e8", "adjust=no"
    )


def test_repeated_events_count_once_and_times_count_from_the_files_trigger(files, run):
    clean = run(*files, **SLEW)[0]
    doubled = with_rows(files[0], "double.fit", np.arange(len(fits.getdata(files[0]))).repeat(2))
    found, messages, _ = run(doubled, files[1], tstart=0, tstop=300)
    assert_same([found.counts, found.observed], [clean.counts, clean.observed])
    assert "repeated events" in messages


def test_time_whose_events_are_missing_has_no_exposure(background, files, run):
    time = background["TIME"] - TRIGGER
    kept = (time < -300) | (time > -240)
    events = SKY.write_events({name: values[kept] for name, values in background.items()})
    found = run(events, files[1], tstart=-330, tstop=-210)[0]
    assert found.exposure[0] < 62 and abs(found.significance()) < 3
