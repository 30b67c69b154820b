"""An alert's catalogued sources, before and after it, and its maps as other programs read them."""

import os
import subprocess
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from fields import away
from flight import data_path, field
from localisations import write_skymap
from running import DEC, FT1, FT2, RA, TRIGGER, needs

import gtbkg
from gtbkg.api.arguments import settings
from gtbkg.errors import held_warnings
from gtbkg.files.inputs import InputFile
from gtbkg.search.settings import SearchSettings
from gtbkg.sky.skymap_file import read_skymap

pytestmark = pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")
ALERT = 538066805.0


@pytest.mark.parametrize(
    "typed", ["1d;30d", " 30 days ; 24h;", "1d,30d", "1d 30d", [86400, "30d"], [1, 30] * u.d]
)
def test_lookback_as_people_type_it(typed):
    assert settings(SearchSettings, lookback=typed).lookback == (86400, 30 * 86400)


@pytest.mark.parametrize("typed", ["1,5d", "-1d", "2yr", "1d;x"])
def test_a_doubtful_lookback_is_refused(typed):
    with pytest.raises(gtbkg.GtbkgError, match="lookback="):
        settings(SearchSettings, lookback=typed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, place, time",
    [("3c279_flare", (194.6, -5.3), ALERT), ("field2021", (284, 22), 645100000)],
)
def test_each_catalogued_source_has_gtbkgbursts_flux_or_limit(name, place, time):
    files, skymap = field(name), write_skymap("map.fits", *place, 1.6, time, [(1, 0)])
    with pytest.warns(
        gtbkg.GtbkgWarning, match="lookback asks for 30 days .* holds .* hours of that"
    ):
        found = gtbkg.search_transients(
            *files, skymap=skymap, lookback="5h;30d", reportfile="draft.txt"
        )
    catalogue = fits.getdata(data_path("sky/gll_psc_v35.fit.gz"), 1)
    distance = np.array(
        [away(row, place) for row in zip(catalogue["RAJ2000"], catalogue["DEJ2000"], strict=True)]
    )
    listed = " ".join(found.sources["NAME"])
    assert all(listed.count(name.strip()) == 3 for name in catalogue["Source_Name"][distance < 4])
    assert found.sources["TSTART"].min() == fits.getdata(files[0], "GTI")["START"].min()
    rows = found.sources[np.argsort(found.sources["USUAL_FLUX"])[[0, 1, 2, 7, 10, -2, -1]]]
    for row in rows:
        # Adjusted to the hours before, it would hold the flare at that flux, with a wide error.
        own = gtbkg.analyze_burst(
            *files,
            source=row["NAME"],
            tstart=row["TSTART"],
            tstop=row["TSTOP"],
            spectrum="PL",
            adjust=False,
        )
        ratio = np.fmax(row["FLUX"], row["FLUX_UL"]) / (own.flux or own.flux_limit)
        print(f"{row['NAME']}: {ratio:.3f}")
        assert ratio == pytest.approx(1, abs=0.15)
    assert "30 days" not in Path("draft.txt").read_text().split("-" * 20)[0]


def test_icecubes_map_needs_no_remark():
    with held_warnings() as caught:
        read_skymap(InputFile("skymap", data_path("skymaps/icecube_cascade_59031.fits.gz")))
    assert not caught


@pytest.fixture
def mapped(fitsverify):
    skymap = write_skymap("map.fits", RA + 2, DEC + 1, trigtime=TRIGGER)
    found = gtbkg.search_transients(
        FT1,
        FT2,
        "out.fits",
        skymap=skymap,
        tstop=50,
        adjust=False,
        hpx_order=5,
        mapfile="maps.fits",
    )
    fitsverify("maps.fits")
    assert not {"PIXTYPE", "ORDERING", "INDXSCHM", "MOCORDER"} & set(
        fits.getheader("out.fits", "SKYMAP")
    )
    return found.skymap


@pytest.mark.slow
def test_healpy_and_gammapy_read_the_maps(mapped):
    healpy, maps = needs("healpy"), needs("gammapy.maps")
    pixels = healpy.ang2pix(32, mapped["RA"], mapped["DEC"], lonlat=True)
    ts, limit = healpy.read_map("maps.fits", field=(0, 1))
    assert np.allclose(ts[pixels], mapped["TS"], 1e-6, equal_nan=True) and np.nanmax(ts) > 100
    assert np.isfinite(limit).sum() == np.isfinite(mapped["FLUX_UL"]).sum() > 50
    places = np.array(mapped["RA"]), np.array(mapped["DEC"])
    for column, options in ("TS", {}), ("FLUX_UL", {"colname": "FLUX_UL"}):
        read = maps.Map.read("maps.fits", **options)
        assert read.geom.frame == "icrs"
        assert np.allclose(read.get_by_coord(places), mapped[column], 1e-6, 0, equal_nan=True)


@pytest.mark.slow
def test_ligo_skymap_reads_the_maps(mapped):
    if not (python := os.environ.get("GTBKG_GDT_PYTHON")):
        (pytest.fail if os.environ.get("GTBKG_CLIENTS") else pytest.skip)("needs ligo.skymap")
    code = (
        "import numpy; from ligo.skymap.io import read_sky_map; from ligo.skymap.moc import rasterize;"
        "numpy.save('read', [read_sky_map('maps.fits', nest=True)[0], rasterize(read_sky_map('maps.fits', moc=True), 5)['TS']])"
    )
    subprocess.run([python, "-c", code], check=True)
    probability, ts = np.load("read.npy")[:, mapped["UNIQ"] - 4 * 4**5]
    assert np.allclose(probability, mapped["PROB"], 1e-6, 0) and np.allclose(
        ts, mapped["TS"], 1e-6, equal_nan=True
    )
