"""What gtbkgest hands XSPEC by default: a background without its target, and a script that fits it."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, field, week
from injection import with_bursts
from rounding import assert_same
from running import DEC, FT1, FT2, RA, TRIGGER, collected_warnings, example, main_of, needs

import gtbkg
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.sky.frames import lon_lat

VELA = {"ra": 128.836, "dec": -45.176}
BURST = {"trigtime": TRIGGER, "tstart": 0, "tstop": 20}
FILES = {"srcfile": "a.pha", "rspfile": "a.rsp", "xcmfile": "a.xcm"}
# As they were run in XSPEC 12.9.1.
FIT = ["model powerlaw & 2 & 1", "fit 1000 1e-4", "flux 1e5 1e8"]
GRB_130427A = 388741629.42


def commands(path="a.xcm"):
    return [line for line in Path(path).read_text().splitlines() if line and line[0] != "#"]


def lle_files():
    return data_path("bursts/gll_lle_bn080916009_v10.fit"), data_path(
        "bursts/gll_pt_bn080916009_v10.fit"
    )


@pytest.fixture(scope="module")
def vela(tmp_path_factory):
    path = tmp_path_factory.mktemp("vela") / "vela.fits"
    gtbkg.simulate_events(FT2, path, rad=15, emin=100, emax=1e5, zmax=100, seed=1, **VELA)
    return str(path), FT2


def test_a_spectrums_background_lacks_its_target(vela):
    found = gtbkg.estimate_background(*vela, "a.bak", rad=10, srcfile="a.pha")
    kept = gtbkg.estimate_background(*vela, rad=10, srcfile="a.pha", source="none")
    plain = gtbkg.estimate_background(*vela, rad=10)
    (name,) = found.taken_out
    assert "4FGL J0835.3-4510" in name and fits.getval("a.bak", "OBJECT") == name
    assert not kept.taken_out
    assert_same(kept.counts, plain.counts)
    own, net = (kept.counts - found.counts).sum(), found.observed.sum() - found.counts.sum()
    assert own > 0.4 * kept.counts.sum() and abs(net - own) < 3 * np.sqrt(kept.counts.sum())


@pytest.mark.parametrize("word, is_taken_out", [("INDEF", True), ("", True), ("None", False)])
def test_only_none_keeps_the_target_in_its_background(vela, word, is_taken_out):
    found = gtbkg.estimate_background(*vela, rad=5, srcfile="a.pha", source=word)
    assert main_of("gtbkgest")([*vela, "a.bak", "rad=5", "srcfile=a.pha", f"source={word}"]) == 0
    assert bool(found.taken_out) == ("SRCINBKG" in fits.getheader("a.bak")) == is_taken_out


def test_a_burst_26_degrees_from_the_roi_is_only_a_note():
    files = data_path("field2021/PH00.fits"), data_path("field2021/SC00.fits")
    with_bursts(
        files, "ft1.fits", "P8R3_SOURCE_V3", (284, 32), 0.1, 1, 60, np.random.default_rng(0)
    )
    with collected_warnings() as messages:
        found = gtbkg.estimate_background(
            "ft1.fits", files[1], ra=286.978, dec=6.038, rad=3, emin=100, emax=1e5
        )
    assert not messages and "does not fit the sky near" in " ".join(found.notes)


def test_a_gammapy_spectrum_lacks_its_target_too(vela):
    needs("gammapy")
    data_path("caldb")
    request = {"rad": 10, "enumbins": 3, "adjust": False}
    written = gtbkg.estimate_background(*vela, srcfile="a.pha", **request)
    dataset = gtbkg.estimate_background(*vela, **request).to_gammapy_dataset()
    assert dataset.background.data.sum() == pytest.approx(written.counts.sum())


def test_a_named_source_is_the_centre_and_a_near_one_is_pointed_out(vela, capsys, refused):
    by_position = gtbkg.estimate_background(*vela, rad=5, srcfile="a.pha")
    assert main_of("gtbkgest")([*vela, "a.bak", "rad=5", "source=Vela", "algorithm=LC"]) == 0
    assert re.search("Source: .*J0835.3-4510.*taken out", capsys.readouterr().out)
    assert fits.getdata("a.bak", "RATE")["BACKGROUND"] == pytest.approx(
        by_position.counts.sum(), 1e-3
    )
    beside = gtbkg.estimate_background(*vela, ra=128.836, dec=-44.9, rad=5, srcfile="a.pha")
    assert not beside.taken_out and re.search(
        "J0835.3-4510.*stays in the background", beside.notes[0]
    )
    assert "outside it" in refused(*vela, "b.bak", "source=3C 279")
    assert main_of("gtbkgest")([*vela, "c.bak", "srcfile=c.pha", "source=none", "chatter=0"]) == 0
    assert "OBJECT" not in fits.getheader("c.bak")


def test_the_adjustment_leaves_a_flaring_target_at_its_usual_flux_and_error():
    """3C 279 was at 20 times its usual flux in the hours before the request."""
    request = {"zmax": 100, "emin": 100, "tstart": 538056121}
    plain = gtbkg.estimate_background(*field("3c279_flare"), adjust=False, **request)
    found = gtbkg.estimate_background(*field("3c279_flare"), **request)
    assert found.counts.sum() == pytest.approx(plain.counts.sum(), rel=0.1)
    assert found.covariance().sum() > 0.8 * plain.covariance().sum()


def test_a_target_that_brightened_earlier_is_not_fitted():
    blazar = {"ra": 80.737, "dec": -36.469}
    flare = {"trigtime": TRIGGER - 5000, "burstflux": 2e-5, "burstlength": 20_000}
    gtbkg.simulate_events(FT2, "flare.fits", rad=30, emin=100, zmax=100, seed=2, **blazar, **flare)
    request = {"rad": 8, "tstart": TRIGGER + 4000}
    plain = gtbkg.estimate_background("flare.fits", FT2, adjust=False, **request)
    found = gtbkg.estimate_background("flare.fits", FT2, "a.bak", **request)
    assert fits.getval("a.bak", "ADJUSTED") and found.observed.sum() > 2 * plain.counts.sum()
    assert found.counts.sum() == pytest.approx(plain.counts.sum(), rel=0.1)


def test_the_suns_response_follows_it():
    """In two days it leaves an ROI of 0.4°, so that it spends 40% of the time inside."""
    ft2 = week(256)[1]
    start = GRB_130427A - 86400
    ra, dec = map(float, lon_lat(sun_direction(np.array(GRB_130427A))))
    request = {"tstart": start, "tstop": start + 2 * 86400, "evclass": 128, "zmax": 100}
    request |= {"emin": 1e4, "emax": 1e5, "enumbins": 1}

    def area(**roi):
        gtbkg.estimate_background(None, ft2, rspfile="a.rsp", **request, **roi)
        return fits.getdata("a.rsp")["MATRIX"].sum()

    still = area(ra=ra, dec=dec, rad=5)
    assert area(source="sun", roialg="PSF") == pytest.approx(still, rel=0.05)
    Path("radius.txt").write_text("0.4")
    assert 0.2 < area(source="sun", roialg="FILE", roifile="radius.txt") / still < 0.5


def test_a_file_that_is_cut_down_gives_the_plain_result_and_no_warning():
    files = data_path("fermitools/ft1.fits.gz"), field("field2021")[1]
    for product in {}, {"phafile": data_path("fermitools/pha2_roicut.pha")}:
        with collected_warnings() as messages:
            found = gtbkg.estimate_background(*files, **product)
        plain = gtbkg.estimate_background(*files, adjust=False, **product)
        assert not messages
        assert_same([found.counts, found.error], [plain.counts, plain.error])


@pytest.mark.parametrize(
    "files, words",
    [
        (("3c279_flare/PH00.fits", "3c279_flare/SC00.fits"), ""),
        (("field2021/PH00.fits", "field2021/SC00.fits"), "rad=10 dtime=3000"),
        (("solar_flare/PH00.fits", "solar_flare/SC00.fits"), "source=sun roialg=PSF"),
        (("extended2020/events.fits", "extended2020/spacecraft.fits"), "evclass=8 rad=8"),
    ],
)
def test_an_ordinary_download_gives_no_warning(files, words, capsys):
    words = [*map(data_path, files), "a.bak", "srcfile=a.pha", *words.split()]
    assert main_of("gtbkgest")(words) == 0 and not capsys.readouterr().err


def test_the_limb_is_cut_away_only_where_the_spectrum_is_ours(refused):
    files = field("3c279_flare")
    found = gtbkg.estimate_background(*files, srcfile="a.pha")
    cut = gtbkg.estimate_background(*files, srcfile="b.pha", zmax=100)
    assert "zmax=100" in found.notes[0] and found.observed.sum() == 419
    assert_same(found.counts, cut.counts)
    assert "Add zmax=100" in refused(*files, "c.bak")
    assert "Add zmax=100" in refused(*files, "c.bak", "srcfile=c.pha", "zmax=180")


def test_a_background_is_not_narrowed_away_from_its_phafile(refused):
    words = data_path("fermitools/ft1.fits.gz"), field("field2021")[1], "a.bak", "zmax=90"
    assert "add srcfile" in refused(*words, f"phafile={data_path('fermitools/pha1.pha')}")


def test_the_script_fits_the_rows_that_have_exposure():
    data_path("caldb")
    # The second is in the SAA, and in the third the source is behind the Earth.
    rows = [[0, 20], [3200, 3220], [-1500, -1480], [20, 100]]
    found = example("a.bak", trigtime=TRIGGER, tbinfile=rows, **FILES)
    assert list(found.exposure > 0) == [True, False, True, True]
    assert commands() == [
        "query yes",
        "statistic pgstat",
        "data a.pha{1}",
        *FIT,
        "data a.pha{4}",
        *FIT,
    ]
    example("a.bak", emin=250, emax=3e4, **BURST, **FILES)
    assert commands()[2:] == ["data a.pha", *FIT[:2], "flux 2.5e5 3e7"]


def test_the_script_and_the_links_work_from_the_directory_that_it_names(capsys, monkeypatch):
    data_path("caldb")
    for folder in "my spectra", "responses":
        Path(folder).mkdir()
    words = [
        FT1,
        FT2,
        "a.bak",
        "srcfile=my spectra/a.pha",
        "rspfile=responses/a.rsp",
        "xcmfile=a.xcm",
    ]
    assert main_of("gtbkgest")([*words, f"trigtime={TRIGGER}", "tstart=0", "tstop=20"]) == 0
    folder, script = re.search("start it in (.*), and type @(.*)", capsys.readouterr().out).groups()
    monkeypatch.chdir(folder)
    assert f"directory {folder}/" in Path(script).read_text()
    header = fits.getheader(commands(script)[2].removeprefix("data "), "SPECTRUM")
    assert Path(header["BACKFILE"]).exists() and Path(header["RESPFILE"]).exists()


def test_the_script_loads_a_linked_phafile():
    shutil.copy(data_path("fermitools/pha2_files.pha"), "own.pha")
    files = data_path("fermitools/ft1.fits.gz"), field("field2021")[1]
    gtbkg.estimate_background(
        *files, "a.bak", phafile="own.pha", link=True, rspfile="a.rsp", xcmfile="a.xcm"
    )
    assert [line for line in commands() if "data" in line] == ["data own.pha{2}", "data own.pha{3}"]


@pytest.mark.parametrize(
    "words, cause",
    [
        ("xcmfile=a.xcm srcfile=a.pha", "needs a spectrum"),
        ("xcmfile=a.xcm rspfile=a.rsp", "needs a spectrum"),
        ("xcmfile=a.xcm algorithm=LC", "goes with spectra"),
        ("xcmfile=a.xcm rspfile=a.rsp srcfile=[exit].pha", "cannot be named in xcmfile"),
        ("xcmfile=a.xcm rspfile=a.rsp srcfile=a,b.pha", "cannot be named in xcmfile"),
        ("xcmfile=a.pha rspfile=a.rsp srcfile=a.pha", "is also srcfile"),
        ("enumbins=1 dtime=1000", "split=yes"),
    ],
)
def test_files_that_xspec_could_not_use_are_refused(words, cause, refused):
    assert cause in refused(FT1, FT2, "a.bak", *words.split())


def test_one_channel_is_split_into_type_i_files_alone():
    data_path("caldb")
    example("a.bak", enumbins=1, dtime=10, split=True, **BURST, **FILES)
    written = {path.name for path in Path().glob("a*")}
    assert written == {
        "a.xcm",
        *(f"a_{n}.{kind}" for n in (1, 2) for kind in ("pha", "bak", "rsp")),
    }
    assert commands()[2:5] == ["data a_1.pha", FIT[0], "freeze 1"]


def test_a_spectrums_rows_are_time_bins():
    rows = TRIGGER + np.array([[0, 20], [5, 100]])
    example("a.bak", tbinfile=rows, srcfile="a.pha")
    example("one.bak", **BURST)
    for name, expected in ("a.pha", rows), ("a.bak[SPECTRUM]", rows), ("one.bak", rows[:1]):
        found = example(tbinfile=name, trigtime=TRIGGER - 100)
        np.testing.assert_allclose(
            np.transpose([found.tstart, found.tstop]), expected, atol=1e-6, rtol=0
        )


@pytest.mark.parametrize("rows", ["gtllesrc_bn080916009.pha", "gtllebkg_bn080916009.bak"])
def test_gtbursts_lle_rows_get_their_own_matrices(rows):
    shutil.copy(data_path("xspec/gtburst_weighted_bn080916009.rsp.gz"), "w.rsp.gz")
    request = {"llersp": "w.rsp.gz", "srcfile": "a.pha", "xcmfile": "a.xcm", "split": True}
    with collected_warnings() as messages:
        found = gtbkg.estimate_background(
            *lle_files(), "a.bak", tbinfile=data_path(f"xspec/gtburst_{rows}"), **request
        )
    assert not messages and list(found.tstop - 243216766.613) == pytest.approx([15, 30, 45])
    assert list(fits.getdata("a.pha")["RESPFILE"]) == ["w.rsp.gz{1}", "w.rsp.gz{2}", "w.rsp.gz{3}"]
    assert fits.getval("a_2.pha", "RESPFILE", 1) == "w.rsp.gz{2}"
    assert commands()[2:7] == ["data a_1.pha", "ignore **-3e4", *FIT[:2], "flux 3e4 1e7"]
    for times in {"tstop": 45}, {"tstop": 90, "dtime": 30}:
        with pytest.raises(gtbkg.GtbkgError, match="3 matrices"):
            gtbkg.estimate_background(*lle_files(), tstart=0, llersp="w.rsp.gz", **times)


def test_matrices_with_their_own_times_are_matched_by_those():
    with fits.open(data_path("xspec/gtburst_weighted_bn080916009.rsp.gz")) as hdus:
        for start, hdu in zip((0, 15, 30), hdus[2:5], strict=True):
            hdu.header.update(TSTART=243216766.613 + start, TSTOP=243216766.613 + start + 15)
        hdus.writeto("w.rsp")
    request = {"llersp": "w.rsp", "srcfile": "a.pha"}
    gtbkg.estimate_background(*lle_files(), tbinfile=[[30, 45], [0, 5], [5, 15]], **request)
    assert list(fits.getdata("a.pha")["RESPFILE"]) == ["w.rsp{3}", "w.rsp{1}", "w.rsp{1}"]
    with pytest.raises(gtbkg.GtbkgError, match="3 matrices"):
        gtbkg.estimate_background(*lle_files(), tbinfile=[[0, 30]], **request)


def test_threemls_fit_of_grb_130427a_is_xspecs():
    """XSPEC 12.9.1 gave an index of 1.871 and 5.189e-4 cm⁻² s⁻¹ for these files."""
    threeml = needs("threeML")
    request = {
        "trigtime": GRB_130427A,
        "tstart": 4.096,
        "tstop": 142.338,
        "zmax": 100,
        "emin": 100,
        "emax": 1e5,
    }
    gtbkg.estimate_background(
        data_path("bursts/grb130427a_ph.fits"), week(256)[1], "a.bak", **request, **FILES
    )
    shape = threeml.Powerlaw(piv=1e5, index=-2)
    shape.K.bounds, shape.K.value = (1e-14, 1e-4), 1e-9
    model = threeml.Model(threeml.PointSource("grb", RA, DEC, spectral_shape=shape))
    data = threeml.DataList(threeml.OGIPLike("lat", commands()[2].split()[1], verbose=False))
    threeml.JointLikelihood(model, data, verbose=False).fit(quiet=True)
    index = -shape.index.value
    flux = shape.K.value * 1e5 * (1 - 1000 ** (1 - index)) / (index - 1)
    print(f"\nthreeML: index {index:.4f}, flux {flux:.4e}")
    assert (index, flux) == pytest.approx((1.871, 5.189e-4), rel=0.01)
