"""Localisation maps are read as healpy reads them, or refused by name."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from reference.sky import unit
from running import needs

from gtbkg.errors import GtbkgWarning, InputError
from gtbkg.files.inputs import InputFile
from gtbkg.sky.skymap_file import read_skymap

healpy = needs("healpy")
CENTRE, SIGMA, NSIDE = unit(80.0, -35.0), np.radians(6), 32
GPS_TO_MET = 662342413


def read(path):
    return read_skymap(InputFile("skymap", str(path)))


def gaussian(nest=True, frame="C"):
    vectors = np.array(healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2), nest))
    if frame == "G":
        vectors = healpy.Rotator(coord="GC")(vectors)
    values = np.exp((CENTRE @ vectors - 1) / SIGMA**2)
    return values / values.sum()


def written(path="map.fits", cards=(), **columns):
    forms = {"f": "D", "i": "K"}
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column(name, forms[values.dtype.kind], array=values)
            for name, values in columns.items()
        ]
    )
    usual = {"PIXTYPE": "HEALPIX", "ORDERING": "NESTED", "COORDSYS": "C", "NSIDE": NSIDE}
    table.header.update({k: v for k, v in (usual | dict(cards)).items() if v is not None})
    table.writeto(path, overwrite=True)
    return path


def is_the_gaussian(skymap):
    peak = 1 / (2 * np.pi * SIGMA**2)
    assert skymap.density(CENTRE[None])[0] == pytest.approx(peak, rel=0.05)
    assert skymap.credible(0.9).area == pytest.approx(np.pi * 4.605 * 6**2, rel=0.03)
    points = skymap.sample(2000)
    assert np.linalg.norm(points.mean(axis=0) / (1 - SIGMA**2) - CENTRE) < 0.002
    pixels = np.arange(12 * 4**3)
    expected = healpy.ud_grade(gaussian(), 8, order_in="NESTED", power=-2)
    assert np.allclose(skymap.probability_in(pixels, 3), expected, atol=0.01)
    touched = skymap.credible(0.9).pixels_touched(5)
    assert 0.9 <= skymap.probability_in(touched, 5).sum() < 0.95


@pytest.mark.parametrize("path", ["map.fits", "map.fits.gz"])
@pytest.mark.parametrize("nest", [True, False])
@pytest.mark.parametrize("frame", ["C", "G"])
def test_either_ordering_and_frame(path, nest, frame):
    healpy.write_map(path, gaussian(nest, frame), nest, np.float32, coord=frame)
    is_the_gaussian(read(path))


def test_other_forms_of_one_map():
    values, uniq = gaussian(), 4 * NSIDE**2 + np.arange(12 * NSIDE**2)
    density, moc = values / healpy.nside2pixarea(NSIDE), {"ORDERING": "NUNIQ", "NSIDE": None}
    is_the_gaussian(read(written(PROBDENSITY=density)))
    is_the_gaussian(read(written(cards={"TUNIT1": "deg-2"}, PROB=density / np.degrees(1) ** 2)))
    is_the_gaussian(read(written(cards=moc, UNIQ=uniq[::-1], PROBDENSITY=density[::-1])))
    held = np.flatnonzero(values > 1e-9)
    is_the_gaussian(read(written(PIXEL=held, PROB=values[held])))
    unsigned = fits.Column("UNIQ", "K", bzero=2**63, array=uniq.astype(np.uint64))
    columns = [unsigned, fits.Column("PROBDENSITY", "D", array=density)]
    fits.BinTableHDU.from_columns(columns, fits.Header({"COORDSYS": "C"})).writeto("old.fits")
    is_the_gaussian(read("old.fits"))


def test_a_moc_is_even_in_both_of_its_forms():
    uniq = written("a.fits", {"ORDERING": "NUNIQ"}, UNIQ=np.array([4 * 4 + 5, 4 * 16 + 100]))
    ranges = np.array([5 * 4**28, 6 * 4**28, 100 * 4**27, 101 * 4**27])
    for path in uniq, written("b.fits", {"ORDERING": "RANGE"}, RANGE=ranges):
        skymap = read(path).credible(0.5)
        assert list(skymap.pixels_touched(2)) == [20, 21, 22, 23, 100]
        assert np.allclose(skymap.probability_in(np.array([19, 20, 100]), 2), [0, 0.2, 0.2])


def test_blank_pixels_and_a_short_sum_are_mended_with_a_warning():
    values = gaussian()
    values[np.argsort(values)[:3]] = np.nan, np.inf, healpy.UNSEEN
    with pytest.warns(GtbkgWarning, match="3 NaN"):
        is_the_gaussian(read(written(PROB=values)))
    with pytest.warns(GtbkgWarning, match="sums to 0.6"):
        is_the_gaussian(read(written(PROB=0.6 * gaussian())))


@pytest.mark.parametrize(
    ("cards", "columns", "words"),
    [
        ({}, {"2DLLH": -2 * np.log(gaussian() + 1e-300)}, "likelihood map"),
        ({}, {"T": -2 * np.log(gaussian() + 1e-300)}, "likelihood map"),
        ({}, {"PROB": np.log(gaussian() + 1e-300)}, "negative"),
        ({}, {"PROB": 100 * gaussian()}, "sums to 100"),
        ({}, {"PROB": 0 * gaussian()}, "no probability"),
        ({}, {"PROB": gaussian()[:-1]}, "12287 values"),
        ({"ORDERING": None}, {"PROB": gaussian()}, "no ORDERING"),
        ({"COORDSYS": "E"}, {"PROB": gaussian()}, "COORDSYS"),
        ({"ORDERING": "NUNIQ"}, {"UNIQ": np.array([4, 16])}, "overlap"),
        ({"ORDERING": "NUNIQ"}, {"UNIQ": np.array([3, 16])}, "do not exist"),
    ],
)
def test_what_is_no_probability_map_is_refused(cards, columns, words):
    with pytest.raises(InputError, match=f"skymap 'map.fits' .*{words}"):
        read(written(cards=cards, **columns))


@pytest.mark.parametrize(
    ("cards", "met"),
    [
        # GW170817 was at GPS 1187008882.4.
        ({"DATE-OBS": "2017-08-17T12:41:04.400"}, 1187008882.4 - GPS_TO_MET),
        ({"DATE-OBS": "2017-08-17", "MJD-OBS": 57982.52852314815}, 1187008882.4 - GPS_TO_MET),
        ({"EVENTMJD": 57982.52852314815}, 1187008882.4 - GPS_TO_MET),
        ({"DATE-OBS": "2017-08-17"}, None),
        ({"DATE-OBS": "2017-08-17T12:39:00", "DATE-END": "2017-08-17T12:49:00"}, None),
        ({"TRIGTIME": 5e8, "TELESCOP": "SWIFT"}, None),
        ({"TRIGTIME": True}, None),
    ],
)
def test_the_time_is_the_events_or_none(cards, met):
    assert read(written(cards=cards, PROB=gaussian())).trigtime == pytest.approx(met, abs=1e-3)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100)
@given(st.integers(2880, 4400), st.sampled_from(b"0 9-.'=EKx\xff"), st.booleans(), st.booleans())
@pytest.mark.filterwarnings("ignore::gtbkg.errors.GtbkgWarning")
def test_a_damaged_map_is_refused_or_still_a_map(place, byte, is_cut, is_packed):
    cards = {"NSIDE": 1, "DATE-OBS": "2017-08-17T12:41:04"}
    content = bytearray(Path(written(cards=cards, PROB=np.full(12, 1 / 12))).read_bytes())
    content[place] = byte
    content = gzip.compress(content) if is_packed else content
    Path("map.fits").write_bytes(content[: place // 20] if is_cut else content)
    try:
        assert np.allclose(read("map.fits").probability, 1 / 12)
    except InputError as error:
        assert "skymap 'map.fits'" in str(error)


@pytest.mark.parametrize(
    ("name", "met"),
    [
        ("glg_healpix_all_bn180417689.fit", 545675570.654),
        ("glg_healpix_all_bn240612503.fit", 739886673.980),
        ("G184098_bayestar_gstlal_C01.fits.gz", 1126259462.424 - GPS_TO_MET),
        ("S190425z_2_LALInference.fits.gz", 1240215503.013 - GPS_TO_MET),
    ],
)
def test_real_flat_maps_agree_with_healpy(name, met):
    path = data_path(f"skymaps/{name}")
    skymap, values = read(path), healpy.read_map(path, nest=True).astype(float)
    assert skymap.trigtime == pytest.approx(met, abs=2e-3)
    expected = healpy.ud_grade(values / values.sum(), 64, order_in="NESTED", power=-2)
    assert np.allclose(skymap.probability_in(np.arange(12 * 64**2), 6), expected, 1e-6, 1e-12)
    count = np.searchsorted(np.cumsum(np.sort(values)[::-1]), 0.9 * values.sum()) + 1
    assert skymap.credible(0.9).area == pytest.approx(count * 41252.96 / len(values), rel=0.01)


def test_real_multi_order_maps_agree_with_healpy():
    for name in "G473765_bayestar.multiorder.fits", "90percent.moc.fits":
        path = data_path(f"skymaps/{name}")
        skymap, rows = read(path), fits.getdata(path)
        nside = 2 ** (np.log2(rows["UNIQ"] / 4) // 2).astype(int)
        centres = np.transpose(healpy.pix2vec(nside, rows["UNIQ"] - 4 * nside**2, nest=True))
        even = 1 / (np.pi / 3 / nside**2).sum()
        expected = rows["PROBDENSITY"] if "PROBDENSITY" in rows.names else even
        assert np.allclose(skymap.density(centres), expected, 1e-6)


def test_a_map_of_nside_2048_takes_little_memory():
    path = data_path("skymaps/GRB20120612_T59382_IPN_map_hpx.fits.gz")
    code = (
        "from gtbkg.sky.skymap_file import *; import tracemalloc; tracemalloc.start(); "
        f"found = read_skymap(InputFile('skymap', {path!r})); "
        "print(tracemalloc.get_traced_memory()[1], found.trigtime)"
    )
    size, time = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert int(size) < 3e8 and time == "None"


def test_a_sum_that_overflows_is_refused():
    with pytest.raises(InputError, match="sums to inf"):
        read(written(PROB=np.full(12 * NSIDE**2, 1e308)))


def test_a_complex_offset_is_refused():
    content = Path(written(cards={"TZERO_": 1j}, PROB=gaussian())).read_bytes()
    Path("map.fits").write_bytes(content.replace(b"TZERO_", b"TZERO1"))
    with pytest.raises(InputError, match="damaged"):
        read("map.fits")


@pytest.mark.parametrize("order", [21, 24, 29])
def test_pixels_finer_than_an_arcsecond_keep_their_place_and_their_shares(order):
    first = healpy.ang2pix(2**order, 80.0, -35.0, nest=True, lonlat=True)
    other = healpy.ang2pix(2**order, 200.0, 10.0, nest=True, lonlat=True)
    uniq = 4 * 4**order + np.array([first, first + 1, first + 2, other])
    skymap = read(written("a.fits", {"ORDERING": "NUNIQ"}, UNIQ=uniq))
    assert np.mean(skymap.sample(100) @ CENTRE > np.cos(1e-5)) == 0.75
