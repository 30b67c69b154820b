"""gtburst's hook."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from running import DEC, FT1, FT2, RA, TRIGGER, collected_warnings, edited, example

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
    assert energy[0] <= 30 and energy[-1] >= 1e6 and "provisional" in capsys.readouterr().out
    # As typed, the times overrun the file's, and gtselect has rounded the position.
    with collected_warnings() as messages:
        typed = BKGE_interface.MakeGtLikeTemplate(
            -5.0, 80.0, TRIGGER, RA + 0.002, DEC, "grb.fit", FT2, **options
        )
    printed = capsys.readouterr()
    assert not messages and not printed.err and len(printed.out.splitlines()) == 1
    np.testing.assert_allclose(np.loadtxt(typed), np.loadtxt(path), rtol=1e-3)
    gtbkg.estimate_background("grb.fit", FT2, "own.txt", algorithm="GTLIKE")
    own = np.loadtxt("own_iso.txt")
    agreement = np.exp(np.interp(np.log(own[:, 0]), np.log(energy), np.log(intensity))) / own[:, 1]
    # The first row of our own is extrapolated from its channel.
    assert agreement[0] == pytest.approx(1, abs=0.05) and agreement[1:] == pytest.approx(
        1, abs=0.02
    )


BURST = TRIGGER, RA, DEC, FT1, FT2
IRFS = "P8R3_SOURCE_V3"


def test_three_templates_with_and_without_a_name():
    returned = BKGE_interface.MakeGtLikeTemplate(0, 50, *BURST)
    stem = f"output/Bkg_Estimates/0.00_50.00/{IRFS}_gtlike_"
    assert returned == f"{stem}_CR_EGAL.txt"
    example(
        "own.txt", algorithm="GTLIKE", adjust=True, trigtime=TRIGGER, tstart=0, tstop=50, rad=12
    )
    for label, part in (("CR_EGAL", "_iso"), ("GALGAMMAS", "_sky"), ("TOTAL", "")):
        theirs = np.log(np.loadtxt(f"{stem}GRB_MET_600000000.00_{label}.txt")[:, :2].T)
        energy, intensity, _ = np.log(np.loadtxt(f"own{part}.txt")[1:-1].T)
        np.testing.assert_allclose(np.interp(energy, *theirs), intensity, atol=0.03)
    with pytest.raises(gtbkg.GtbkgError):
        BKGE_interface.MakeGtLikeTemplate(0, 50, *BURST, "output/", 0, -5)
    assert not list(Path(returned).parent.iterdir())


def test_the_chosen_irfs_are_used():
    BKGE_interface.setResponseFunction("p8r3_nonesuch_v3")
    with pytest.raises(gtbkg.GtbkgError, match="irfs.*P8R3_NONESUCH_V3"):
        BKGE_interface.MakeGtLikeTemplate(0, 20, *BURST)


def test_a_real_fault_is_printed_as_a_plain_line(capsys):
    with edited(FT2, "dead.fits") as hdus:
        hdus[1].data["LIVETIME"] *= 0.5
    with collected_warnings() as messages:
        BKGE_interface.MakeGtLikeTemplate(0, 20, TRIGGER, RA, DEC, FT1, "dead.fits")
    assert not messages and capsys.readouterr().err.startswith("gtbkg: scfile has heavy dead time")
