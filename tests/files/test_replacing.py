"""An output replaces its own kind and its own tool's files, and no other FITS file."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from running import FT1, FT2, edited, example, model_path

import gtbkg
from gtbkg.errors import OutputError
from gtbkg.files.outputs import Output, write_outputs

SIMULATION = {"tstart": 6e8, "tstop": 6e8 + 60, "irfs": "P8R3_SOURCE_V3", "seed": 1}


def foreign(source, target):
    with edited(source, target) as hdus:
        hdus[0].header["CREATOR"] = "another program"
    return target


def with_table(name):
    column = fits.Column("A", "E", array=[1.0])
    fits.BinTableHDU.from_columns([column], name=name).writeto("old")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "make, kind",
    [
        (lambda: shutil.copy(FT1, "old"), "an FT1 event file"),
        (lambda: shutil.copy(FT2, "old"), "an FT2 spacecraft file"),
        (lambda: shutil.copy(model_path(), "old"), "a gtbkg model"),
        (lambda: with_table("LAT_Point_Source_Catalog"), "a LAT source catalogue"),
        (lambda: with_table("EFFECTIVE AREA_FRONT"), "an IRF file"),
        (lambda: with_table("MINE"), "a FITS file of unknown kind"),
        (lambda: fits.writeto("old", np.ones((2, 2))), "a FITS image"),
        (lambda: Path("old").write_bytes(Path(FT1).read_bytes()[:200]), "a damaged FITS file"),
        (lambda: Path("old").write_bytes(b"?" + Path(FT1).read_bytes()[1:]), "a damaged FITS file"),
    ],
)
def test_another_kind_is_never_replaced(refused, make, kind, pack):
    make()
    Path("old").write_bytes(content := pack(Path("old").read_bytes()))
    for words in (["!old"], ["old", "algorithm=CMAP"], ["old", "algorithm=GTLIKE"]):
        message = refused(FT1, FT2, *words)
        assert f"outfile 'old' is {kind}" in message and "glob" in message
    for name in ("srcfile", "rspfile"):
        assert f"{name} 'old' is {kind}" in refused(FT1, FT2, "new.bak", f"{name}=old")
    with pytest.raises(OutputError, match=kind):
        write_outputs({Output("OUTPUT_DIR", "old"): b"text"})
    assert Path("old").read_bytes() == content


@pytest.mark.parametrize(
    "tool, name, words",
    [
        ("gtbkgest", "a_2.bak", [FT1, FT2, "a.bak", "dtime=1000", "split=yes"]),
        ("gtbkgest", "a_sky.txt", [FT1, FT2, "a.txt", "algorithm=GTLIKE"]),
        ("gtbkgest", "a.png", [FT1, FT2, "a.bak", "plotfile=a.png"]),
        ("gtbkgcalib", "a.fits", [FT1, FT2, "a.fits"]),
        ("gtbkgval", "a.fits", [FT1, FT2, "a.fits"]),
        ("gtbkgsim", "a.fits", [FT2, "a.fits"]),
        ("gtbkgsim", "a_ft2.fits", ["none", "a.fits"]),
    ],
)
@pytest.mark.parametrize("source", [FT1, FT2])
def test_flight_data_survive_every_tool(refused, tool, name, words, source):
    assert f"'{foreign(source, name)}' is an FT" in refused(*words, tool=tool)


def test_the_same_kind_or_the_same_tools_file_is_replaced():
    example("a.fits")
    example(foreign("a.fits", "theirs.fits"))
    assert fits.getval("theirs.fits", "CREATOR").startswith("gtbkgest")
    example("a.fits", algorithm="CMAP")
    assert fits.getdata("a.fits").ndim == 2
    write_outputs({Output("outfile", "a.fits"): Path("theirs.fits").read_bytes()})
    Path("a.fits").write_bytes(Path("a.fits").read_bytes()[:4000])
    example("a.fits", algorithm="GTLIKE")
    assert np.loadtxt("a.fits").shape[1] == 3
    shutil.copy(FT1, "sim.fits")
    shutil.copy(FT2, "sim_ft2.fits")
    count = gtbkg.simulate_events(None, "sim.fits", **SIMULATION)
    assert len(fits.getdata("sim.fits")) == count and len(fits.getdata("sim_ft2.fits")) < 20
