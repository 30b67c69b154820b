"""gtburst's hook and the old BKGE functions."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from running import DEC, FT1, FT2, RA, TRIGGER, example

import BKGE_interface
import gtbkg
from gtbkg.tools import bkge


@pytest.fixture(autouse=True)
def no_chosen_irfs(monkeypatch):
    monkeypatch.setattr(bkge, "_chosen", {})


def test_importing_the_hook_loads_nothing_heavy():
    code = "import sys, BKGE_interface; print({'numpy', 'astropy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert {"P8R3_TRANSIENT020E_V3", "P8R3_TRANSIENT010E_V2"} <= set(BKGE_interface.allowedIRFS)


def test_called_as_gtburst_calls_it(capsys):
    irfs = "P8R3_TRANSIENT020E_V3"
    gtbkg.simulate_events(
        FT2,
        "grb.fit",
        irfs=irfs,
        ra=RA,
        dec=DEC,
        rad=12,
        emin=100,
        emax=1e5,
        trigtime=TRIGGER,
        tstart=0,
        tstop=50,
        seed=1,
    )
    arguments = (0.0, 50.0, TRIGGER, RA, DEC, "grb.fit")
    options = {"OUTPUT_DIR": str(Path.cwd()), "chatter": 10, "ROI_Radius": 12.0, "GRB_NAME": "bn1"}
    BKGE_interface.setResponseFunction(irfs)
    BKGE_interface.MakeGtLikeTemplate(*arguments, FT2, **options)
    path = Path(f"Bkg_Estimates/0.00_50.00/{irfs}_gtlike_bn1_CR_EGAL.txt")
    energy, intensity, _ = np.loadtxt(path).T
    assert energy[0] <= 30 and energy[-1] >= 1e6 and "PROVISIONAL" in capsys.readouterr().out
    gtbkg.estimate_background("grb.fit", FT2, "own.txt", algorithm="GTLIKE")
    own = np.loadtxt("own_iso.txt")
    agreement = np.exp(np.interp(np.log(own[:, 0]), np.log(energy), np.log(intensity))) / own[:, 1]
    # The first row of our own is extrapolated from its channel.
    assert agreement[0] == pytest.approx(1, abs=0.05) and agreement[1:] == pytest.approx(
        1, abs=0.02
    )


def test_old_scripts():
    burst = TRIGGER, RA, DEC, FT1, FT2
    expected = example(trigtime=TRIGGER, tstart=-1, tstop=30, roialg="PSF", rad=12)
    found = BKGE_interface.CalculateBackground(-1, 30, *burst, chatter=0)
    assert found == pytest.approx(
        (
            expected.observed.sum(),
            expected.counts.sum(),
            expected.significance(False),
            expected.significance(),
        )
    )

    Path("radii.txt").write_text("5\n5\n")
    paths = [
        BKGE_interface.Make_BKG_PHA(
            0, 30, *burst, 200, 2000, 2, n, ROI_Radius=5, ROI_RadiusFile="radii.txt", GRB_NAME=n
        )
        for n in (0, 2)
    ]
    np.testing.assert_allclose(*(fits.getdata(path)["RATE"] for path in paths))

    Path("met.txt").write_text(f"{TRIGGER} {TRIGGER + 10}\n{TRIGGER + 10} {TRIGGER + 20}\n")
    Path("relative.txt").write_text("0 10\n10 20\n")
    for bins in (
        {"start": 0, "stop": 20, "dt": 10},
        {"Time_bins_def_file": "met.txt"},
        {"Time_bins_def_file": "relative.txt"},
    ):
        rows = fits.getdata(
            BKGE_interface.Make_BKG_PHA2(*burst, -1, -1, -1, 0, OUTPUT_DIR="out", **bins),
            memmap=False,
        )
        assert list(rows["TSTART"] - TRIGGER) == [0, 10] and rows["RATE"].shape == (2, 20)


BURST = TRIGGER, RA, DEC, FT1, FT2
IRFS = "P8R3_SOURCE_V3"


def rate(path):
    return fits.getdata(path, "SPECTRUM", memmap=False)["RATE"]


def test_every_argument_by_position_and_the_bkges_file_names():
    roi = {"roialg": "PSF", "containment": 0.68, "locerr": 0.5, "rad": 3}
    same = {"trigtime": TRIGGER, "tstart": 5, "tstop": 25, "emin": 200, "emax": 2000, "enumbins": 3}
    example("one.bak", **roi, **same)
    example("two.bak", dtime=10, **roi, **same)
    common = *BURST, 200, 2000, 3, 1
    one = BKGE_interface.Make_BKG_PHA(5, 25, *common, "out", 0, True, 0.68, 0.5, 3, 7, "bn1", "")
    two = BKGE_interface.Make_BKG_PHA2(
        *common, 0.5, 3, 7, 0.68, "", "out", "bn1", 0, True, "", 5, 25, 10
    )
    theirs = f"out/bn1/5.00_25.00/{IRFS}_{{}}_energy_dependent_ROI.pha"
    for path in (one, theirs.format("5.00_20.00"), "out/Bkg_Estimates/5.00_25.00/bkg_bn1.pha"):
        np.testing.assert_array_equal(rate(path), rate("one.bak"))
    for path in (two, theirs.format("bkg_5.00_25.00_10.00"), "out/Bkg_Estimates/bkg_bn1.pha2"):
        np.testing.assert_array_equal(rate(path), rate("two.bak"))


def test_calls_with_different_bins_keep_their_results():
    Path("bins.txt").write_text("0 5\n5 10\n10 20\n")
    quiet = {"ROI_Calculate": 0, "chatter": 0, "EvaluateMaps": False, "CalcResiduals": False}
    span = {"start": 0, "stop": 20}
    calls = [{"dt": 10, **span}, {"dt": 5, **span}, {"dt": 5, "ebins": 3, **span}]
    paths = [
        BKGE_interface.Make_BKG_PHA2(*BURST, **bins, **quiet)
        for bins in (*calls, {"Time_bins_def_file": Path("bins.txt").resolve()})
    ]
    paths += [BKGE_interface.Make_BKG_PHA(0, 20, *BURST, ebins=n, **quiet) for n in (2, 5)]
    assert [rate(path).shape for path in paths] == [(2, 20), (4, 20), (4, 3), (3, 20), (2,), (5,)]
    theirs = f"output/GRB_MET_600000000.00/0.00_20.00/{IRFS}_bkg_{{}}_flat_ROI.pha"
    names = "0.00_20.00_10.00", "0.00_20.00_5.00", "bins.txt"
    assert [len(rate(theirs.format(name))) for name in names] == [2, 4, 3]
    assert len(rate("output/Bkg_Estimates/bkg_.pha2")) == 3


def test_three_templates_with_and_without_a_name():
    returned = BKGE_interface.MakeGtLikeTemplate(0, 50, *BURST)
    stem = f"output/Bkg_Estimates/0.00_50.00/{IRFS}_gtlike_"
    assert returned == f"{stem}_CR_EGAL.txt"
    example("own.txt", algorithm="GTLIKE", trigtime=TRIGGER, tstart=0, tstop=50, rad=12)
    for label, part in (("CR_EGAL", "_iso"), ("GALGAMMAS", "_sky"), ("TOTAL", "")):
        theirs = np.log(np.loadtxt(f"{stem}GRB_MET_600000000.00_{label}.txt")[:, :2].T)
        energy, intensity, _ = np.log(np.loadtxt(f"own{part}.txt")[1:-1].T)
        np.testing.assert_allclose(np.interp(energy, *theirs), intensity, atol=0.03)
    with pytest.raises(gtbkg.GtbkgError):
        BKGE_interface.MakeGtLikeTemplate(0, 50, *BURST, "output/", 0, -5)
    assert not list(Path(returned).parent.iterdir())


@pytest.mark.parametrize(
    "function", ["CalculateBackground", "MakeGtLikeTemplate", "Make_BKG_PHA", "Make_BKG_PHA2"]
)
def test_the_chosen_irfs_reach_every_function(function):
    arguments = {"grb_trigger_time": TRIGGER, "RA": RA, "DEC": DEC, "FT1": FT1, "FT2": FT2}
    BKGE_interface.setResponseFunction("p8r3_nonesuch_v3")
    with pytest.raises(gtbkg.GtbkgError, match="irfs.*P8R3_NONESUCH_V3"):
        getattr(BKGE_interface, function)(start=0, stop=20, **arguments)
