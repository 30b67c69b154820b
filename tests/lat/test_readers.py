"""Real files are read right, and ordinary variants of a file give the same result."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import get_sun
from astropy.io import fits
from astropy.time import Time, TimeDelta
from flight import data_path, field, week
from reference.sky import galactic_axes, unit
from rounding import assert_same
from running import FT1, FT2, edited, example, unadjusted, with_rows

import gtbkg
from gtbkg.files.inputs import input_files
from gtbkg.lat import ft2, ft2_table
from gtbkg.lat.bin_files import read_energy_bins, read_time_bins
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.events import Events
from gtbkg.sky.frames import GALACTIC, separation
from gtbkg.utils.dates import utc


def same(evfile=FT1, scfile=FT2):
    clean = example(dtime=500)
    found = unadjusted(evfile, scfile, dtime=500)
    np.testing.assert_allclose(found.counts, clean.counts, rtol=1e-5)
    np.testing.assert_allclose(found.exposure, clean.exposure)
    np.testing.assert_array_equal(found.observed, clean.observed)


@pytest.mark.parametrize(
    "names",
    [
        ("field2021/PH00.fits", "field2021/SC00.fits"),
        ("3c279_flare/PH00.fits", "3c279_flare/SC00.fits"),
        ("allsky2008/ft1.fits", "allsky2008/ft2.fits"),
        ("crab_p8r2/ft1.fits.gz", "crab_p8r2/ft2.fits.gz"),
        ("bursts/gll_ft1_tr_bn090217206_v00_filt.fit", "bursts/gll_ft2_tr_bn090217206_v00.fit"),
    ],
)
def test_angles_recomputed_from_the_ft2_match_the_events(names):
    files = Events.open(input_files("evfile", data_path(names[0])))
    events = files.select(files.cuts, files.gti)
    assert len(events) == len(fits.getdata(data_path(names[0]), "EVENTS"))
    angles = (
        ft2.read_spacecraft(input_files("scfile", data_path(names[1])))
        .at(events.time)
        .angles(events.directions)
    )
    stated = events.theta, events.phi, events.zenith, events.azimuth
    errors = [
        np.percentile(np.abs((a - b + 180) % 360 - 180), 95)
        for a, b in zip(angles, stated, strict=True)
    ]
    assert np.all(np.array(errors) < [0.08, 0.4, 0.001, 0.001])


def test_frames_and_times_match_astropy():
    np.testing.assert_allclose(GALACTIC, galactic_axes(), atol=1e-8)
    met = np.array([2.4e8, 4.1e8, 6.5e8])
    times = Time(51910 + 7.428703703703703e-4 + met / 86400, format="mjd", scale="tt")
    assert (
        separation(sun_direction(met), unit(get_sun(times).ra.deg, get_sun(times).dec.deg)).max()
        < 0.02
    )
    assert [utc(t + 0.5)[:19] for t in met] == [
        text[:19] for text in (times + TimeDelta(0.5, format="sec")).utc.isot
    ]


def test_class_and_type_bits_select_as_astropy_reads_them():
    rows = fits.getdata(field("field2021")[0])
    clean, front = rows["EVENT_CLASS"][:, 31 - 8], rows["EVENT_TYPE"][:, 31 - 0]
    assert unadjusted(*field("field2021"), evclass=256).observed.sum() == clean.sum() < len(rows)
    assert (
        unadjusted(*field("field2021"), irfs="P8R3_SOURCE_V3::FRONT").observed.sum() == front.sum()
    )

    path = data_path("bursts/gll_ft1_tr_bn090217206_v00_filt.fit")
    files = Events.open(input_files("evfile", path))
    ultraclean = files.select(type(files.cuts)(EventClass("P7REP", 16)), files.gti)
    assert len(ultraclean) == np.sum(fits.getdata(path)["EVENT_CLASS"] & 16 > 0)


def test_gtselects_cuts_give_gtselects_events():
    ours = unadjusted(*field("3c279_flare"), zmax=90)
    theirs = unadjusted(data_path("3c279_flare/gtselect.fits"), field("3c279_flare")[1])
    np.testing.assert_array_equal(ours.observed, theirs.observed)
    np.testing.assert_allclose(ours.counts, theirs.counts, rtol=1e-5)


def test_gtbindef_files():
    channels = read_energy_bins(input_files("ebinfile", data_path("formats/energybins.fits"))[0])
    assert len(channels) == 1024 and channels.span == pytest.approx((30, 30_000))
    assert len(read_time_bins(input_files("tbinfile", data_path("formats/timebins.fits"))[0])) == 10


def test_gzip_and_lists():
    for name, path in (("a.fits.gz", FT1), ("b.fits.gz", FT2)):
        Path(name).write_bytes(gzip.compress(Path(path).read_bytes()))
    Path("events.txt").write_text("# the burst\n\na.fits.gz\n")
    Path("orbit.txt").write_text("b.fits.gz")
    same("a.fits.gz", "b.fits.gz")
    same("@events.txt", "orbit.txt")


def test_unsorted_and_duplicated_events():
    count = len(fits.getdata(FT1))
    same(with_rows(FT1, "shuffled.fits", np.random.default_rng(0).permutation(count)))
    with edited(FT1, "early.fits") as hdus:
        hdus["GTI"].data["STOP"] = np.minimum(
            hdus["GTI"].data["STOP"], hdus["GTI"].data["START"] + 900
        )
    same(["early.fits", FT1, shutil.copy(FT1, "again.fits")])


def test_unsorted_overlapping_and_split_ft2s():
    rows = np.arange(len(fits.getdata(FT2)))
    same(scfile=with_rows(FT2, "shuffled.fits", np.random.default_rng(0).permutation(rows)))
    same(scfile=[with_rows(FT2, "late.fits", rows[60:]), with_rows(FT2, "early.fits", rows[:90])])


def test_an_ft2_without_optional_columns():
    needed = [
        "START",
        "STOP",
        "LIVETIME",
        "SC_POSITION",
        "RA_SCZ",
        "DEC_SCZ",
        "RA_SCX",
        "DEC_SCX",
        "L_MCILWAIN",
    ]
    with edited(FT2, "bare.fits") as hdus:
        hdus[1] = fits.BinTableHDU.from_columns(
            [hdus[1].columns[name] for name in needed], name="SC_DATA"
        )
    same(scfile="bare.fits")


def test_1_s_and_30_s_rows_agree_through_a_repoint():
    fine = data_path("bursts/gll_pt_bn090323002_v01.fit")
    rows = fits.getdata(fine)
    first = int(np.searchsorted(rows["START"], 259459000))
    with edited(
        with_rows(fine, "coarse.fits", np.arange(first, first + 1500, 30)), "coarse.fits"
    ) as hdus:
        hdus[1].data["STOP"] = rows["START"][first + 30 : first + 1530 : 30]
        hdus[1].data["LIVETIME"] = (
            rows["LIVETIME"][first : first + 1500].reshape(-1, 30).sum(axis=1)
        )
    request = {
        "irfs": "P8R3_SOURCE_V3",
        "ra": 190.71,
        "dec": 17.05,
        "rad": 12,
        "zmax": 100,
        "tstart": 259459364,
        "tstop": 259460364,
    }
    results = [
        gtbkg.estimate_background(None, files, **request).counts.sum()
        for files in (fine, "coarse.fits", ["coarse.fits", fine])
    ]
    assert results[1] == pytest.approx(results[0], rel=0.005)
    assert results[2] == pytest.approx(results[0], rel=1e-6)


def test_attitude_is_not_interpolated_across_a_gap():
    spacecraft = ft2.read_spacecraft(input_files("scfile", week(82)[1]))
    last = np.flatnonzero(spacecraft.start[1:] - spacecraft.stop[:-1] > 500)
    moved = separation(
        spacecraft.at(spacecraft.stop[last]).zenith, spacecraft.pointing.zenith[last]
    )
    np.testing.assert_allclose(
        moved, 0.0628 * (spacecraft.stop - spacecraft.start)[last], rtol=0.02, atol=1e-3
    )


def test_a_long_table_is_searched_and_read_whole_if_it_is_not_sorted(monkeypatch):
    monkeypatch.setattr(ft2_table, "_LONG_TABLE", 50)
    same()
    rows = np.arange(len(fits.getdata(FT2)))
    rows[[1, 2, 100, 101]] = 100, 101, 1, 2
    request = {"tstart": fits.getdata(FT2)["START"][99], "tstop": fits.getdata(FT2)["START"][104]}
    found = unadjusted(FT1, with_rows(FT2, "swapped.fits", rows), **request)
    np.testing.assert_allclose(found.counts, example(**request).counts)


def test_no_events_is_still_a_background():
    empty = unadjusted(with_rows(FT1, "empty.fits", slice(0)), FT2)
    assert empty.observed.sum() == 0
    assert_same(empty.counts, example().counts)


@pytest.mark.slow
def test_a_long_table_merged_out_of_order_shows_no_false_gap(monkeypatch):
    ft2_file = week(82)[1]
    start = fits.getdata(ft2_file)["START"]
    request = {
        "irfs": "P8R3_SOURCE_V3",
        "rad": 180,
        "zmax": 100,
        "tstart": start[5200],
        "tstop": start[5203],
    }
    expected = gtbkg.estimate_background(None, ft2_file, **request).counts
    # Too few rows stand out of place for a sample of them to show it.
    monkeypatch.setattr(ft2_table, "_LONG_TABLE", 50)
    rows = np.r_[:5000, 5400 : len(start) - 100, 5000:5400, len(start) - 100 : len(start)]
    found = gtbkg.estimate_background(None, with_rows(ft2_file, "merged.fits", rows), **request)
    np.testing.assert_allclose(found.counts, expected)
