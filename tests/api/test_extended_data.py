"""The data server's extended files, which hold several classes at once."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from rounding import assert_same
from running import DEC, FT2, RA, TRIGGER, load, main_of, unadjusted

import BKGE_interface
import gtbkg
from gtbkg.lat.event_class import EventClass
from gtbkg.tools import bkge

CLASSES = {8: 3, 16: 4, 32: 5, 64: 6, 128: 7, 256: 8, 65536: 16}


def flight():
    return data_path("extended2020/events.fits"), data_path("extended2020/spacecraft.fits")


def in_class(path, evclass, zmax=100):
    rows = fits.getdata(path)
    return np.sum(rows["EVENT_CLASS"][:, 31 - CLASSES[evclass]] & (rows["ZENITH_ANGLE"] <= zmax))


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("extended") / "EV00.fits"
    cuts = {"ra": RA, "dec": DEC, "rad": 60, "emin": 100, "emax": 1e4}
    gtbkg.simulate_events(FT2, path, evclass=65544, seed=1, **cuts)
    return path


def test_every_mask_holds_what_the_caldb_says():
    path = data_path("caldb/data/glast/lat/bcf/valid_evclass_selections.txt")
    for mask, held in np.loadtxt(path, int, delimiter=",").tolist():
        found = sum(inner.mask for inner in EventClass("P8R3", mask).inner_classes)
        assert found == held & ~1, mask


@pytest.mark.parametrize("evclass", CLASSES)
def test_a_flight_file_is_recut_to_each_class(evclass):
    result = unadjusted(*flight(), evclass=evclass, zmax=100)
    predicted, seen = result.counts.sum(), result.observed.sum()
    print(f"\nevclass={evclass}: {predicted:.1f} predicted, {seen} seen")
    assert seen == in_class(flight()[0], evclass)
    assert abs(result.significance()) < 2


@pytest.mark.parametrize(
    "choice",
    [
        {"irfs": "P8R3_TRANSIENT010E_V3"},
        {"irfs": "p8_transient010e"},
        {"evclass": "Transient010E"},
        {"evclass": 32 + 128},
        {"calfile": "P8R3_TRANSIENT010E"},
    ],
)
def test_every_way_of_naming_a_class(simulated, choice):
    found, by_number = (unadjusted(simulated, FT2, rad=9, **c) for c in (choice, {"evclass": 32}))
    assert_same(found.counts, by_number.counts)
    np.testing.assert_array_equal(found.observed, by_number.observed)


@pytest.mark.parametrize("tool", ["gtbkgest", "gtbkgcalib", "gtbkgval"])
def test_without_a_class_those_on_offer_are_listed(simulated, refused, tool):
    message = refused(simulated, FT2, "out.fits", tool=tool)
    assert "TRANSIENT015S (65536)" in message and "add evclass=8" in message
    for choice in ("evclass=4", "irfs=P8R3_TRANSIENT100_V3", "evclass=65544"):
        assert "SOURCE (128)" in refused(simulated, FT2, "out.fits", choice, tool=tool)


def test_each_simulated_class_follows_its_own_model(simulated, fitsverify):
    fitsverify(simulated)
    assert "BIT_MASK(EVENT_CLASS,65544,P8R3)" in fits.getheader(simulated, 1).values()
    for evclass in CLASSES:
        result = unadjusted(simulated, FT2, evclass=evclass, enumbins=3)
        assert result.observed.sum() == in_class(simulated, evclass)
        pulls = (result.observed - result.counts) / np.sqrt(result.counts)
        assert np.abs(pulls).max() < 3.5 and abs(result.significance(systematic=False)) < 3
    bits = fits.getdata(simulated)["EVENT_CLASS"][:, ::-1]
    assert (bits[:, 3] | bits[:, 16]).all() and bits[bits[:, 7]][:, 3:7].all()


def test_the_other_tools_recut_too(simulated, monkeypatch, capsys):
    trials = gtbkg.validate_model(simulated, FT2, irfs="p8_transient020", nobs=10)
    assert trials.meta["CALFILE"] == "P8R3_TRANSIENT020.fits" and abs(trials.meta["BIAS"]) < 0.2
    assert main_of("gtbkgcalib")([str(simulated), FT2, "own.fits", "evclass=64", "enumbins=3"]) == 0
    assert str(load("own.fits").event_class) == "P8R3 TRANSIENT010"
    monkeypatch.setattr(bkge, "_chosen", {})
    BKGE_interface.setResponseFunction("p8_transient020e")
    template = BKGE_interface.MakeGtLikeTemplate(0, 500, TRIGGER, RA, DEC, simulated, FT2)
    assert (
        "predicts" in capsys.readouterr().out.partition("P8R3 TRANSIENT020E model")[2]
        and Path(template).exists()
    )
