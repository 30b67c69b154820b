"""OGIP spectra and light curves, against gtbin's own."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from rounding import ESTIMATE, assert_same, assert_same_rows
from running import FT1, FT2, TRIGGER, collected_warnings, edited, example, main_of

import gtbkg

MANDATORY = [
    "TELESCOP",
    "INSTRUME",
    "FILTER",
    "HDUCLASS",
    "HDUCLAS1",
    "HDUVERS",
    "DETCHANS",
    "CHANTYPE",
    "POISSERR",
    "AREASCAL",
    "BACKSCAL",
    "CORRSCAL",
    "BACKFILE",
    "CORRFILE",
    "RESPFILE",
    "ANCRFILE",
]


def background_of(phafile, outfile="out.bak", evfile=True, **parameters):
    """The gtbin samples are simulated, and say nothing of their event class."""
    ft1 = data_path("formats/ft1tiny.fits") if evfile else None
    return gtbkg.estimate_background(
        ft1,
        data_path("formats/ft2tiny.fits"),
        outfile,
        phafile=phafile,
        irfs="P8R3_SOURCE_V3",
        **parameters,
    )


@pytest.fixture
def gtbin(request):
    """A copy with the zenith cut that its history shows and its keywords omit."""
    with edited(data_path(f"formats/{request.param}.pha"), "gtbin.pha") as hdus:
        hdus[1].header.update(NDSKEYS=5, DSTYP5="ZENITH_ANGLE", DSUNI5="deg", DSVAL5="0:100")
    return "gtbin.pha"


@pytest.mark.parametrize("name", ["PHA1", "PHA2"])
def test_rows_channels_exposure_and_counts_are_gtbins(name, fitsverify):
    path = data_path(f"formats/{name}.pha")
    # zmax makes ours count the events itself, and compute its own exposure.
    background_of(path, srcfile="out.pha", zmax=104.9)
    theirs, ours, source = (fits.open(file, memmap=False) for file in (path, "out.bak", "out.pha"))
    np.testing.assert_array_equal(source[1].data["COUNTS"], theirs[1].data["COUNTS"])
    for column in ("CHANNEL", "E_MIN", "E_MAX"):
        np.testing.assert_array_equal(ours["EBOUNDS"].data[column], theirs["EBOUNDS"].data[column])
    if name == "PHA1":
        assert ours[1].header["EXPOSURE"] == pytest.approx(theirs[1].header["EXPOSURE"], rel=1e-9)
    else:
        for column in ("TSTART", "TELAPSE", "SPEC_NUM", "CHANNEL", "EXPOSURE"):
            np.testing.assert_allclose(ours[1].data[column], theirs[1].data[column], rtol=1e-9)
    fitsverify("out.bak", "out.pha")


@pytest.mark.parametrize("gtbin", ["PHA1", "PHA2"], indirect=True)
def test_linking_changes_the_input_only_when_asked(gtbin):
    before = Path(gtbin).read_bytes()
    assert background_of(gtbin, evfile=False).observed.sum() == fits.getdata(gtbin)["COUNTS"].sum()
    assert Path(gtbin).read_bytes() == before
    counts = fits.getdata(gtbin, memmap=False)["COUNTS"]
    background_of(gtbin, link=True)
    rows, header = fits.getdata(gtbin, header=True)
    assert (rows["BACKFILE"][2] if counts.ndim == 2 else header["BACKFILE"] + "{3}") == "out.bak{3}"
    assert header["POISSERR"] is True
    np.testing.assert_array_equal(rows["COUNTS"], counts)


@pytest.mark.parametrize("gtbin", ["PHA1"], indirect=True)
def test_counts_come_out_right_when_gtbin_had_no_ft2(gtbin):
    expected = background_of(gtbin).counts[0]
    fits.setval(gtbin, "EXPOSURE", value=84307.7, ext=1)
    with collected_warnings() as messages:
        background_of(gtbin)
    assert any("was gtbin given this FT2" in message for message in messages)
    np.testing.assert_allclose(fits.getdata("out.bak")["RATE"] * 84307.7, expected)


def test_a_background_holds_its_rate_and_its_whole_error(fitsverify):
    result = example("out.bak", syserr=0.2)
    rows, header = fits.getdata("out.bak", "SPECTRUM", header=True)
    assert all(key in header for key in MANDATORY)
    assert (header["HDUCLAS2"], header["HDUCLAS3"], header["POISSERR"], header["SYS_ERR"]) == (
        "BKG",
        "RATE",
        False,
        0,
    )
    np.testing.assert_allclose(rows["RATE"] * header["EXPOSURE"], result.counts[0])
    np.testing.assert_allclose(rows["STAT_ERR"], 0.2 * rows["RATE"])
    example("exact.bak", syserr=0)
    assert fits.getdata("exact.bak")["STAT_ERR"].min() > 0
    fitsverify("out.bak")


def test_an_interval_in_the_saa_keeps_its_row(fitsverify):
    result = example("out.bak", dtime=200, srcfile="out.pha", split=True)
    rows = fits.getdata("out.bak")
    empty = result.exposure == 0
    assert 0 < empty.sum() < 20 and any("no good time" in message for message in result.notes)
    assert not rows["RATE"][empty].any() and np.all(rows["QUALITY"] == empty[:, None])
    # What gtburst's own reader needs.
    assert {"TSTART", "TELAPSE", "EXPOSURE", "CHANNEL", "RATE", "STAT_ERR"} <= set(rows.names)
    assert all(key in fits.getheader("out.bak", 1) for key in MANDATORY)
    np.testing.assert_array_equal(fits.getdata("out_9.bak")["RATE"], rows["RATE"][8])
    assert fits.getval("out_9.pha", "BACKFILE", 1) == "out_9.bak"
    fitsverify("out.bak", "out.pha", f"out_{np.argmax(empty) + 1}.bak")


def test_the_prediction_never_depends_on_the_events():
    with edited(FT1, "moved.fits") as hdus:
        hdus[1].data["ENERGY"] = 500
    assert_same(gtbkg.estimate_background("moved.fits", FT2).counts, example().counts)


def test_channels_and_time_bins_of_every_kind():
    Path("bins.txt").write_text("0 10\n5 20\n-100 0\n")
    Path("channels.txt").write_text("100 350\n350 600\n600 700\n")
    linear = example(
        ebinalg="LIN", emin=100, emax=700, denergy=250, trigtime=TRIGGER, tbinfile="bins.txt"
    )
    listed = example(ebinalg="FILE", ebinfile="channels.txt", trigtime=TRIGGER, tstart=5, tstop=20)
    np.testing.assert_allclose(linear.counts[1], listed.counts[0], rtol=1e-6)  # Single precision.
    np.testing.assert_array_equal(linear.observed[1], listed.observed[0])
    assert len(example(trigtime=TRIGGER + 0.123, tstart=0, tstop=0.7, dtime=0.1).tstart) == 7


def test_the_light_curve(fitsverify):
    result = example("lc.fits", algorithm="LC", trigtime=TRIGGER, tstart=-40, tstop=60, dtime=20)
    rows = fits.getdata("lc.fits", "RATE")
    assert rows.names[:4] == ["TIME", "TIMEDEL", "COUNTS", "ERROR"]
    np.testing.assert_allclose(rows["TIME"] - TRIGGER, [-30, -10, 10, 30, 50])
    np.testing.assert_allclose(rows["BACKGROUND"], result.counts.sum(axis=1))
    assert (
        rows["SIGNIFICANCE_STAT"][2]
        > rows["SIGNIFICANCE"][2]
        > 8
        > 3
        > np.delete(rows["SIGNIFICANCE"], 2).max()
    )
    fitsverify("lc.fits")


def test_the_terminal_and_the_table(capsys):
    result = example(trigtime=TRIGGER, tstart=0, tstop=100)
    assert (
        main_of("gtbkgest")([FT1, FT2, "out.bak", f"trigtime={TRIGGER}", "tstart=0", "tstop=100"])
        == 0
    )
    printed = capsys.readouterr().out
    assert f"Observed:     {result.observed.sum()} counts" in printed
    assert f"{result.significance(False):.2f} sigma; {result.significance():.2f} sigma" in printed
    table = example(dtime=1000, enumbins=3).to_table()
    assert table["background"].sum() == pytest.approx(example().counts.sum(), rel=1e-5)
    assert str(table["e_min"].unit) == "MeV"


@pytest.mark.parametrize("parameters", [{}, {"dtime": 500}, {"algorithm": "CMAP"}])
def test_the_figure(parameters):
    example(plotfile="plot.png", **parameters)
    gtbkg.estimate_background(
        None,
        shutil.copy(FT2, "ft2.fits"),
        irfs="P8R3_SOURCE_V3",
        ra=80,
        dec=-35,
        rad=5,
        zmax=100,
        plotfile="plot.pdf",
        **parameters,
    )
    assert (
        Path("plot.png").read_bytes()[1:4] == b"PNG"
        and Path("plot.pdf").read_bytes()[:4] == b"%PDF"
    )


@pytest.mark.parametrize("times", [{}, {"dtime": 20, "split": True}])
def test_covariance_no_leaves_out_that_extension_alone(times, fitsverify):
    interval = {"trigtime": TRIGGER, "tstart": 0, "tstop": 40, **times}
    example("with.bak", **interval)
    example("without.bak", covariance=False, **interval)
    for tag in ("", "_2") if times else ("",):
        with fits.open(f"with{tag}.bak") as whole, fits.open(f"without{tag}.bak") as plain:
            assert [hdu.name for hdu in whole] == [*(hdu.name for hdu in plain), "COVARIANCE"]
            assert_same_rows(plain["SPECTRUM"].data, whole["SPECTRUM"].data, ESTIMATE)
        fitsverify(f"without{tag}.bak")
