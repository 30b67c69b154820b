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
    assert energy[0] < 50 and energy[-1] > 5e5 and "PROVISIONAL" in capsys.readouterr().out
    gtbkg.estimate_background("grb.fit", FT2, "own.txt", algorithm="GTLIKE")
    own = np.loadtxt("own_iso.txt")[:12]
    np.testing.assert_allclose(
        np.exp(np.interp(np.log(own[:, 0]), np.log(energy), np.log(intensity))),
        own[:, 1],
        rtol=0.06,
    )

    with pytest.raises(gtbkg.GtbkgError):
        BKGE_interface.MakeGtLikeTemplate(*arguments, "missing.fit", **options)
    assert not path.exists() and "missing.fit" in capsys.readouterr().err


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
