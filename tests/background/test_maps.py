"""Maps of the background, against gtbin's."""

import warnings

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from astropy_healpix import HEALPix
from flight import data_path, field
from running import FT2, example

import gtbkg
from gtbkg.files.inputs import InputFile
from gtbkg.lat.binned import read_counts_map

VELA = SkyCoord(128.837, -45.178, unit="deg")


def test_the_background_of_a_gtbin_map(fitsverify):
    cmap = data_path("3c279_flare/gtbin_cmap.fits")
    ft2 = field("3c279_flare")[1]
    result = gtbkg.estimate_background(None, ft2, "map.fits", cmap=cmap)
    (ours, header), (theirs, their_header) = (
        fits.getdata(path, header=True) for path in ("map.fits", cmap)
    )
    assert ours.shape == theirs.shape and WCS(header).wcs.compare(WCS(their_header).wcs, cmp=1)
    assert result.observed.sum() == 411 and np.all(ours[theirs > 0] > 0)
    assert ours.sum() == pytest.approx(
        gtbkg.estimate_background(*field("3c279_flare"), zmax=90).counts.sum(), rel=0.003
    )
    assert (
        np.abs(
            np.subtract(
                *(np.unravel_index(image.argmax(), image.shape) for image in (ours, theirs))
            )
        ).max()
        <= 2
    )
    fitsverify("map.fits")


def test_gtbins_geometry_parameters_give_gtbins_pixels():
    theirs = read_counts_map(InputFile("cmap", data_path("crab_p8r2/cntmap.fits.gz")))
    geometry = {
        "nxpix": 100,
        "nypix": 100,
        "binsz": 0.2,
        "coordsys": "GAL",
        "xref": 184.557460101,
        "yref": -5.78434644902,
        "proj": "CAR",
    }
    gtbkg.estimate_background(
        None,
        FT2,
        "cube.fits",
        irfs="P8R3_SOURCE_V3",
        zmax=90,
        algorithm="CCUBE",
        emin=200,
        emax=2e4,
        **geometry,
    )
    ours = read_counts_map(InputFile("cmap", "cube.fits"))
    assert ours.pixels == theirs.pixels
    np.testing.assert_allclose(ours.channels.low, theirs.channels.low, rtol=1e-6)


@pytest.mark.parametrize("scheme, frame", [("RING", "GAL"), ("NESTED", "CEL")])
def test_vela_stands_out_in_a_healpix_map(scheme, frame, fitsverify):
    request = {"irfs": "P8R3_SOURCE_V3", "zmax": 100}
    layout = {
        "hpx_order": 5,
        "hpx_ordering_scheme": scheme,
        "coordsys": frame,
        "emin": 1e3,
        "emax": 1e4,
        "enumbins": 2,
    }
    first = gtbkg.estimate_background(
        None, FT2, "hpx.fits", algorithm="HEALPIX", **layout, **request
    )
    grid = HEALPix(32, scheme, frame="galactic" if frame == "GAL" else "icrs")
    brightest = np.argsort(fits.getdata("hpx.fits", "SKYMAP")["CHANNEL1"])[-3:]
    assert grid.skycoord_to_healpix(VELA) in brightest
    np.testing.assert_allclose(
        gtbkg.estimate_background(None, FT2, cmap="hpx.fits").map, first.map, rtol=1e-4
    )
    fitsverify("hpx.fits")


def test_a_real_healpix_map_is_read():
    counts = read_counts_map(InputFile("cmap", data_path("formats/counts_hpx_2fhl.fits.gz")))
    assert counts.counts.shape == (17, 12288) and counts.channels.span == pytest.approx((5e4, 2e6))
    brightest = counts.pixels.centres(counts.counts.sum(axis=0).argmax()[None])[0]
    assert (
        SkyCoord(*brightest, representation_type="cartesian")
        .separation(SkyCoord(83.633, 22.014, unit="deg"))
        .deg
        < 1.5
    )


def test_hpx_ebin():
    one_band = {"algorithm": "HEALPIX", "hpx_order": 3, "hpx_ebin": False}
    assert example(**one_band).map.shape == (1, 768)
    with pytest.warns(gtbkg.GtbkgWarning, match="hpx_ebin=no is not applied"):
        assert example(roialg="PSF", enumbins=2, **one_band).map.shape == (2, 768)


@pytest.mark.parametrize("algorithm, frame", [("CMAP", "CEL"), ("CCUBE", "CEL"), ("CCUBE", "GAL")])
def test_astropy_reads_a_maps_wcs_without_a_warning(algorithm, frame, fitsverify):
    example(
        "map.fits", algorithm=algorithm, coordsys=frame, binsz=2, tstart=6e8, tstop=6e8 + 12.3456
    )
    header = fits.getheader("map.fits")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        centre = WCS(header).celestial.pixel_to_world(7, 7)
    assert (
        header["RADESYS"] == "FK5" and centre.frame.name == {"CEL": "fk5", "GAL": "galactic"}[frame]
    )
    assert centre.separation(SkyCoord(80, -35, unit="deg", frame="fk5")).deg < 1e-4
    fitsverify("map.fits")
