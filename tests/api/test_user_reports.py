"""Lessons from the problems that users of the Fermitools and of fitting programs have reported.

Those about paths, parameter files, gaps in the FT2, wrong files and clients are tested with their
subjects; here are the rest.
"""

import configparser
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from rounding import assert_same
from running import FT1, FT2, ROOT, TRIGGER, collected_warnings, example, shell, unadjusted

import gtbkg
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.irfs.caldb import load_irfs


def test_numpy_scalars_and_paths_are_accepted():
    found = unadjusted(
        Path(FT1), [Path(FT2)], rad=np.float32(7.5), enumbins=np.int64(3), clobber=np.True_
    )
    assert_same(found.counts, example(rad=7.5, enumbins=3).counts)


def test_ft2_rows_are_prorated_against_the_interval():
    row = fits.getdata(FT2)[58]
    found = example(tstart=row["START"] + 1, tstop=row["START"] + 1.25)
    assert found.exposure[0] == pytest.approx(row["LIVETIME"] * 0.25 / 30)


@pytest.mark.parametrize("algorithm", ["PHA1", "LC", "CCUBE"])
@pytest.mark.parametrize("evfile", [FT1, None])
def test_a_time_inside_the_saa_never_borrows_a_later_attitude(algorithm, evfile, fitsverify):
    rows = fits.getdata(FT2)
    gap = rows["STOP"][np.argmax(np.diff(rows["START"]))]
    request = {
        "irfs": "P8R3_SOURCE_V3",
        "ra": 80,
        "dec": -35,
        "rad": 10,
        "zmax": 100,
        "tstart": gap + 300,
        "tstop": gap + 400,
    }
    with collected_warnings() as messages:
        found = gtbkg.estimate_background(
            evfile, FT2, "out.fits", algorithm=algorithm, plotfile="out.png", **request
        )
    assert found.exposure[0] == 0 == found.counts.sum() and any(
        "no good time" in message for message in messages
    )
    fitsverify("out.fits")


@pytest.mark.parametrize("spelling", ["none", "NONE", "", " None "])
def test_none_in_any_spelling(spelling):
    assert example(phafile=spelling, tbinfile=spelling, irfs=spelling).counts.shape == (1, 20)


def test_the_newest_irfs_are_found_and_an_explicit_choice_is_honoured():
    data_path("caldb")
    assert load_irfs(None, EventClass("P8R3", 128)).name == "P8R3_SOURCE_V3"
    example(rspfile="old.rsp", irfs="p8r3_source_v2")
    assert fits.getval("old.rsp", "IRFS", "MATRIX") == "P8R3_SOURCE_V2"


def test_the_file_gives_units_and_recommends_pgstat():
    example("out.bak", trigtime=TRIGGER)
    with fits.open("out.bak") as hdus:
        assert hdus[1].columns["RATE"].unit == hdus[1].columns["STAT_ERR"].unit == "count/s"
        assert (
            hdus[1].header["BACKFILE"] == "NONE" and "pgstat" in hdus[1].header.comments["POISSERR"]
        )
    assert "pgstat" in shell("--help").stdout


def test_no_requirement_has_an_upper_pin():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    requirements = setup["options"]["install_requires"]
    specifiers = "".join(line.split(";")[0] for line in requirements.splitlines())
    assert "numpy" in specifiers and not any(mark in specifiers for mark in ("<", "==", "~="))
