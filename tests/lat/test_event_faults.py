"""Event and spacecraft files that were merged, filtered or corrected until they mislead."""

import re
import shutil
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from hypothesis import given, settings
from hypothesis import strategies as st
from rounding import assert_same
from running import FT1, FT2, TRIGGER, collected_warnings, edited, example, unadjusted, with_rows

import gtbkg
from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile
from gtbkg.lat import event_scan
from gtbkg.lat.events import Events, open_event_file
from gtbkg.sky.circle import Circle
from gtbkg.utils.ranges import Range

ROWS = fits.getdata(FT1)


def estimate(evfile, scfile=FT2, **parameters):
    with collected_warnings() as messages:
        return unadjusted(evfile, scfile, **parameters), messages


def said(path, **asked):
    """The warnings, or the refusal, from reading a file twice with no lost cut applied."""
    with collected_warnings() as messages:
        files = Events.open([InputFile("evfile", str(path))])
        try:
            for _ in range(2):
                files.select(replace(files.cuts, **asked), files.gti)
        except gtbkg.GtbkgError as error:
            return [str(error).replace(". Record", ", Record")]
    return messages


def test_parts_without_good_time_are_passed_over(refused):
    with edited(with_rows(FT1, "none.fits", slice(0)), "none.fits") as hdus:
        hdus["GTI"].data = hdus["GTI"].data[:0]
    with edited(FT1, "cut.fits") as hdus:
        hdus[1].header.update(DSTYP9="TIME", DSVAL9="1:2")
    found, (message,) = estimate(["none.fits", FT1, "cut.fits"])
    assert f"'cut.fits' has {len(ROWS)} events but no GTI" in message
    assert_same(found.counts, example().counts)
    assert found.observed.sum() == len(ROWS)
    with pytest.raises(InputError, match="no good time"):
        estimate(["none.fits", "cut.fits"])
    assert "no good time" in refused("none.fits", FT2, "out.bak")


@pytest.mark.parametrize("by_header", [False, True])
def test_events_outside_the_good_time(by_header):
    # The first event that is lost misses the good time only by rounding.
    stop = np.sort(ROWS["TIME"])[70] - 1e-4
    with edited(FT1, "a.fits") as hdus:
        if by_header:
            hdus[1].header.update(DSTYP9="TIME", DSVAL9=f"0:{stop}")
        else:
            gti = hdus["GTI"].data = hdus["GTI"].data[hdus["GTI"].data["START"] < stop]
            gti["STOP"] = np.minimum(gti["STOP"], stop)
    found, (message,) = estimate("a.fits")
    assert found.observed.sum() == 70 and f"{len(ROWS) - 71} events outside its GTIs" in message


@settings(max_examples=25)
@given(st.lists(st.integers(0, 20), min_size=1, max_size=40), st.integers(3, 50))
def test_each_event_counts_once_wherever_its_copies_lie(rows, block):
    with_rows(FT1, "a.fits", np.array(rows))
    with patch.object(event_scan, "_ROWS_AT_ONCE", block), collected_warnings() as messages:
        file = open_event_file(InputFile("evfile", "a.fits"))
        times = [time for events in file.stream(file.cuts, file.gti) for time in events.time]
    assert sorted(times) == sorted(ROWS["TIME"][list(set(rows))])
    repeats = len(rows) - len(set(rows))
    assert [f"has {repeats} repeated" in message for message in messages] == [True] * (repeats > 0)


def test_without_ids_only_whole_copies_are_repeats():
    with edited(with_rows(FT1, "a.fits", np.r_[: len(ROWS), :5]), "a.fits") as hdus:
        hdus[1].data["ENERGY"][-2:] *= 1.1
        hdus[1].columns.del_col("EVENT_ID")
    found, (message,) = estimate("a.fits")
    assert found.observed.sum() == len(ROWS) + 2 and "has 3 repeated" in message


@pytest.fixture(scope="module")
def all_sky(tmp_path_factory):
    path = tmp_path_factory.mktemp("sky") / "sky.fits"
    gtbkg.simulate_events(FT2, path, seed=1, emin=100, emax=1e5, zmax=105)
    return path


def test_lost_cuts_are_named_with_their_values(all_sky):
    rows = fits.getdata(all_sky)
    assert said(all_sky) == []
    for name, value, kept, asked in [
        ("emin", 300, rows["ENERGY"] > 300, {"energy": Range(300, 1e5)}),
        ("emax", 500, rows["ENERGY"] < 500, {"energy": Range(100, 500)}),
        ("zmax", 80, rows["ZENITH_ANGLE"] < 80, {"zenith": Range(0, 80)}),
        ("thetamax", 50, rows["THETA"] < 50, {"theta": Range(0, 50)}),
        ("rad", 40, rows["DEC"] < -50, {"circles": (Circle(0, -90, 40),)}),
    ]:
        (message,) = said(with_rows(all_sky, "a.fits", kept))
        assert float(message.split(f"{name}=")[1].split(",")[0]) == pytest.approx(value, rel=0.02)
        assert said("a.fits", **asked) == []


@settings(max_examples=25)
@given(st.integers(0, 3000), st.integers(1, 600))
def test_a_short_all_sky_file_shows_no_cut(all_sky, first, count):
    rows = np.argsort(fits.getdata(all_sky)["TIME"])[first : first + count]
    assert said(with_rows(all_sky, "a.fits", rows)) == []


@pytest.mark.parametrize("roi", [{}, {"rad": 12}, {"emin": 1000}])
def test_a_bright_burst_shows_no_cut(roi):
    burst = {"ra": 80, "dec": -35, "rad": 180, "emin": 100, "zmax": 100, "burstflux": 0.1} | roi
    times = {"trigtime": TRIGGER, "tstart": 0, "tstop": 20}
    assert gtbkg.simulate_events(FT2, "a.fits", seed=2, **burst, **times) > 200
    assert said("a.fits") == []


@pytest.mark.parametrize(
    "name",
    ["3c279_flare/PH00.fits", "3c279_flare/gtselect.fits", "bursts/grb130427a_ph.fits",
     "crab_p8r2/ft1.fits.gz", "extended2020/events.fits", "field2021/PH00.fits",
     "formats/ft1tiny.fits", "highlat_p8r2/PH03.fits", "solar_flare/PH00.fits"],
)  # fmt: skip
def test_flight_files_show_a_lost_roi_only_once_it_is_lost(name):
    assert said(data_path(name)) == []
    roi = open_event_file(InputFile("evfile", data_path(name))).cuts.roi
    with edited(data_path(name), "a.fits") as hdus:
        header = hdus[1].header
        key = next(key for key in header["DSTYP*"] if header[key].startswith("POS"))
        header[key.replace("TYP", "VAL")] = "CIRCLE(0,0,180)"
    (message,) = said("a.fits")
    assert float(message.split("rad=")[1].split(",")[0]) == pytest.approx(roi.radius, rel=0.07)
    assert said("a.fits", circles=(roi,)) == []
    assert said("a.fits", circles=(replace(roi, radius=roi.radius / 2),)) == []
    assert len(said("a.fits", circles=(replace(roi, radius=roi.radius * 1.5),))) == 1


@pytest.mark.parametrize(
    "column, bit, remedy, asked",
    [
        ("EVENT_TYPE", 0, "evtype=1,", {"types": 1}),
        ("EVENT_TYPE", 5, "evtype=32,", {"types": 32}),
        ("EVENT_CLASS", 9, "evclass=512,", {"mask": 1024}),
    ],
)
def test_lost_classes_and_types(column, bit, remedy, asked):
    path = data_path("field2021/PH00.fits")
    rows = np.flatnonzero(fits.getdata(path)[column][:, 31 - bit])
    assert said(with_rows(path, "few.fits", rows[:20])) == []
    (message,) = said(with_rows(path, "a.fits", rows))
    own = open_event_file(InputFile("evfile", path)).cuts.event_class
    assert remedy in message and said("a.fits", event_class=replace(own, **asked)) == []


@pytest.mark.parametrize(
    "cards, cause",
    [
        ({"TIMEREF": "SOLARSYSTEM"}, "barycentred"),
        ({"TIMESYS": "TDB"}, "barycentred"),
        ({"TIMEREF": "GEOCENTRIC"}, "geocentred"),
        ({"TIMEZERO": 6e8}, "TIMEZERO"),
        ({"MJDREFI": 55197}, "MJDREFI"),
        ({"MJDREF": 50814.0}, "MJDREF"),
        ({"TIMEUNIT": "d"}, "TIMEUNIT"),
    ],
)
def test_other_clocks_are_refused_in_any_header(cards, cause):
    example(srcfile="a.pha")
    inputs = {"evfile": (FT1, 0, 1, "GTI"), "scfile": (FT2, 0, 1), "phafile": ("a.pha", 0, 1)}
    for name, (path, *extensions) in inputs.items():
        for extension in extensions:
            with edited(path, "a.fits") as hdus:
                hdus[extension].header.update(cards)
            with pytest.raises(InputError, match=f"{name} 'a.fits' has {cause}"):
                estimate(**{"evfile": FT1, name: "a.fits"})


def test_a_time_column_in_days_is_refused():
    with edited(FT1, "a.fits") as hdus:
        hdus[1].columns["TIME"].unit = "d"
    with pytest.raises(InputError, match="TUNIT.*not MET"):
        estimate("a.fits")


@pytest.mark.parametrize("value", [None, np.nan, 0, -999, 1e30])
def test_an_orbit_without_mcilwain_l(value):
    with edited(FT2, "a.fits") as hdus:
        if value is None:
            hdus[1].columns.del_col("L_MCILWAIN")
        else:
            hdus[1].data["L_MCILWAIN"] = value
    with pytest.raises(InputError, match="'a.fits' has no usable L_MCILWAIN.*gtorbsim"):
        estimate(FT1, "a.fits")
    assert_same(estimate(FT1, ["a.fits", FT2])[0].counts, example().counts)


def test_rows_with_no_l_are_unusable():
    with edited(FT2, "a.fits") as hdus:
        hdus[1].data["L_MCILWAIN"][50:52] = 0, -1
        start, stop = hdus[1].data["START"][[50, 52]]
    with pytest.raises(InputError, match=f"impossible values .* {start:.3f}-{stop:.3f}"):
        estimate(FT1, "a.fits")


def without_cuts(source, target, extension=1):
    with edited(source, target) as hdus:
        del hdus[extension].header["DS*"]
        hdus[extension].header["NDSKEYS"] = 0
    return target


def test_lost_cuts_are_applied_to_the_events_and_to_their_spectrum(refused):
    ft1, ft2 = data_path("fermitools/ft1.fits.gz"), data_path("field2021/SC00.fits")
    phafile, request = data_path("fermitools/pha1.pha"), {"irfs": "P8R3_SOURCE_V3", "zmax": 100}
    clean = unadjusted(ft1, ft2, phafile=phafile)
    bare = without_cuts(ft1, "bare.fits")
    for product in {"emax": 1e5}, {"phafile": without_cuts(phafile, "bare.pha", "SPECTRUM")}:
        found, messages = estimate(bare, ft2, **request, **product)
        assert re.search(r"rad=1[12][.\d]* emin=100 evclass=128. That is applied", messages[0])
        assert found.observed.sum() == clean.observed.sum()
        assert found.counts.sum() == pytest.approx(clean.counts.sum(), rel=0.01)
    words = ft2, "a.bak", "irfs=P8R3_SOURCE_V3", "zmax=100", "emax=1e5"
    assert "Record it with gtselect" in refused(f"{bare}\n{shutil.copy(bare, 'copy.fits')}", *words)
    assert "records no ROI" in refused("none", *words, "phafile=bare.pha")


def test_a_lost_cut_does_not_bias_the_adjustment():
    ft1, ft2 = data_path("field2021/PH00.fits"), data_path("field2021/SC00.fits")
    request = {
        "ra": 284.25,
        "dec": 16.88,
        "rad": 8,
        "emin": 100,
        "emax": 1e5,
        "evclass": 128,
        "zmax": 100,
    }
    clean, found = (
        gtbkg.estimate_background(f, ft2, **request) for f in (ft1, without_cuts(ft1, "bare.fits"))
    )
    assert found.counts.sum() == pytest.approx(clean.counts.sum(), rel=0.02)


def test_a_lost_roi_with_too_few_events_to_show_its_edge_is_refused(refused):
    few = without_cuts(
        with_rows(FT1, "few.fits", np.arange(0, len(ROWS), len(ROWS) // 40)), "few.fits"
    )
    assert "records no ROI" in refused(few, FT2, "a.bak", "evclass=128", "zmax=100", "emin=100")
