"""gtbkgest and gtbkgsim beside the files that gtmktime, gtbin and gtexpcube2 made of flight data."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from flight import data_path, field, week
from reference.sky import unit
from running import DEC, FT2, RA, TRIGGER, collected_warnings, edited, example, with_rows

import gtbkg
from gtbkg.selection.observed import observed_map

ORBITS = {"tstart": 644980000, "tstop": 645000500, "dtime": 2000}


def gt(name):
    return data_path(f"fermitools/{name}")


def estimate(ft1="ft1.fits.gz", outfile=None, **parameters):
    """The result, and those of its warnings that speak of gtbin."""
    events = gt(ft1) if isinstance(ft1, str) and ft1 != "own.fits" else ft1
    ft2 = week(256)[1] if ft1 == "grb_ft1.fits.gz" else field("field2021")[1]
    with collected_warnings() as said:
        result = gtbkg.estimate_background(events, ft2, outfile, **parameters)
    return result, [message for message in said if "gtbin" in message]


@pytest.mark.parametrize(
    "ft1, name, binning",
    [
        ("ft1.fits.gz", "pha1.pha", {}),
        ("grb_ft1.fits.gz", "grb.pha", {}),
        ("ft1_roicut.fits.gz", "pha2_roicut.pha", {"enumbins": 10, **ORBITS}),
        ("ft1.fits.gz", "pha2_files.pha", {"ebinfile": "ebins.fits", "tbinfile": "tbins.fits"}),
    ],
)
def test_srcfile_is_gtbins_spectrum(ft1, name, binning):
    binning = {key: gt(value) if "file" in key else value for key, value in binning.items()}
    own, _ = estimate(ft1, "own.bak", srcfile="own.pha", **binning)
    with fits.open("own.pha") as ours, fits.open(gt(name)) as theirs:
        for end in ("E_MIN", "E_MAX"):
            np.testing.assert_allclose(ours["EBOUNDS"].data[end], theirs["EBOUNDS"].data[end], 1e-6)
        ours, theirs = ours["SPECTRUM"], theirs["SPECTRUM"]
        np.testing.assert_array_equal(ours.data["COUNTS"], theirs.data["COUNTS"])
        if binning:
            for column in ("TSTART", "TELAPSE", "EXPOSURE"):
                np.testing.assert_allclose(ours.data[column], theirs.data[column], 0, 1e-3)
            for header in (ours.header, theirs.header, fits.getheader("own.bak", "SPECTRUM")):
                assert "TSTART" not in header and "TSTOP" not in header
        else:
            assert ours.header["EXPOSURE"] == pytest.approx(theirs.header["EXPOSURE"], abs=1e-3)
    mirrored, said = estimate(ft1, phafile=gt(name))
    np.testing.assert_allclose(mirrored.counts, own.counts, rtol=1e-3)
    assert not said


def test_the_light_curve_is_gtbins():
    estimate("ft1_roicut.fits.gz", "curve.fits", algorithm="LC", **ORBITS)
    ours, theirs = fits.getdata("curve.fits", "RATE"), fits.getdata(gt("lc_roicut.fits"), "RATE")
    for column in ("TIME", "TIMEDEL", "COUNTS"):
        np.testing.assert_array_equal(ours[column], theirs[column])


def planes(path):
    with fits.open(path) as hdus:
        if "SKYMAP" not in hdus:
            return hdus[0].data.reshape(-1, np.prod(hdus[0].data.shape[-2:])).astype(float)
        table = hdus["SKYMAP"].data
        return np.array([table[name] for name in table.names if name != "PIX"])


@pytest.mark.parametrize("name", ["cmap", "ccube_rotated", "healpix_disk", "healpix_no_bins"])
def test_the_background_of_each_kind_of_map(name):
    path = gt(f"{name}.fits.gz")
    result, said = estimate(outfile="map.fits", cmap=path)
    ours, theirs = planes("map.fits"), planes(path)
    assert not said and ours.shape == theirs.shape and np.all(ours[theirs > 0] > 0)
    assert abs(ours.sum() - theirs.sum()) < 3 * np.sqrt(ours.sum())

    # The same events fall in the same pixels.
    selection = result._prediction.selection
    object.__setattr__(selection, "has_gtbins_events", False)
    np.testing.assert_array_equal(observed_map(selection), theirs)


@pytest.mark.parametrize(
    "ft1, name, warns",
    [
        ("short_ft1.fits", "short_healpix", False),
        ("ft1.fits.gz", "healpix_no_bins", False),
        ("ft1.fits.gz", "healpix_one_bin", True),
    ],
)
def test_a_healpix_map_of_one_plane_holds_every_energy(ft1, name, warns):
    whole = estimate(ft1)[0].counts.sum()
    for events in (ft1, None):
        result, said = estimate(events, cmap=gt(f"{name}.fits.gz"))
        assert result.counts.sum() == pytest.approx(whole, rel=0.005)
        assert [result.e_min[0], result.e_max[0]] == [100, 1e5]
        # Without the events, nothing tells their range from a band that was asked for.
        assert len(said) == (warns or events is None)


def test_a_healpix_map_of_one_event():
    with edited(gt("short_healpix.fits.gz"), "one.fits") as hdus:
        hdus["EBOUNDS"].data["E_MAX"] = hdus["EBOUNDS"].data["E_MIN"]
    result, _ = estimate(None, cmap="one.fits")
    assert result.counts.sum() == pytest.approx(
        estimate("short_ft1.fits")[0].counts.sum(), rel=0.005
    )


def test_a_healpix_map_that_kept_to_its_band_is_believed():
    narrow, _ = estimate(emin=1000)
    with edited(gt("healpix_one_bin.fits.gz"), "kept.fits") as hdus:
        counts = hdus["SKYMAP"].data["CHANNEL1"]
        counts[:] = narrow.observed.sum() * (np.arange(len(counts)) == counts.argmax())
    result, said = estimate(cmap="kept.fits")
    assert not said and result.counts.sum() == pytest.approx(narrow.counts.sum(), rel=0.005)


@pytest.mark.parametrize("product", [{"cmap": "cmap.fits.gz"}, {"phafile": "pha1.pha"}])
def test_a_product_of_other_events_than_the_ft1s_is_refused(product):
    with_rows(gt("ft1.fits.gz"), "own.fits", slice(30, None))
    with pytest.raises(gtbkg.GtbkgError, match="2,797 counts.*2,767 events"):
        estimate("own.fits", **{key: gt(name) for key, name in product.items()})


def isotropic_map(radius, binsz, nxpix, nypix):
    """Its counts, and each pixel's share inside the ROI and the sky from 30 × 30 points."""
    where = {"ra": RA, "dec": DEC, "rad": radius, "xref": RA, "yref": DEC}
    request = {"irfs": "P8R3_SOURCE_V3", "zmax": 100, "emin": 1e3, "emax": 1e4, "component": "ISO"}
    layout = {"algorithm": "CMAP", "binsz": binsz, "nxpix": nxpix, "nypix": nypix}
    counts = gtbkg.estimate_background(None, FT2, "map.fits", **where, **request, **layout).map
    within = (np.indices((30, 30)).reshape(2, 1, -1) + 0.5) / 30 - 0.5
    row, column = np.indices(counts.shape).reshape(2, -1, 1) + within
    directions = unit(*WCS(fits.getheader("map.fits")).wcs_pix2world(column, row, 0))
    return counts.ravel(), np.mean(directions @ unit(RA, DEC) >= np.cos(np.radians(radius)), axis=1)


@pytest.mark.parametrize("binsz, size", [(0.25, 24), (1, 6)])
def test_a_pixel_on_the_rois_edge_has_the_counts_of_its_part_inside(binsz, size):
    (counts, share), (whole, _) = (isotropic_map(rad, binsz, size, size) for rad in (2.9, 20))
    np.testing.assert_allclose(counts / whole, share, atol=0.04)
    assert counts.sum() == pytest.approx(whole @ share, rel=0.002)
    assert np.any((share > 0) & (share < 0.05)) and np.all(counts[share > 0] > 0)


def test_a_pixel_on_the_limb_of_an_all_sky_map_has_counts():
    counts, share = isotropic_map(180, 6.9, 48, 24)
    assert np.any((share > 0) & (share < 0.005)) and np.all(counts[share > 0] > 0)


def test_an_roi_smaller_than_a_pixel_keeps_its_counts():
    request = {"ra": 80.3, "dec": -35.2, "rad": 0.1, "emin": 1e3, "component": "ISO"}
    in_map = example(algorithm="HEALPIX", hpx_order=4, **request).counts.sum()
    assert in_map == pytest.approx(example(**request).counts.sum(), rel=0.02)


@pytest.mark.parametrize("bins, every", [(12, 1), (30, 5)])
@pytest.mark.slow
def test_a_coarse_exposure_map_gives_the_same_counts(bins, every):
    with edited(gt(f"expmap_{bins}_bins.fits.gz"), "exposure.fits") as hdus:
        hdus[0].data = hdus[0].data[::every]
        hdus["ENERGIES"].data = hdus["ENERGIES"].data[np.arange(0, bins + 1, every)]
    own, _ = estimate(component="SKY", enumbins=6)
    supplied, _ = estimate(component="SKY", enumbins=6, bexpmap="exposure.fits")
    print(f"\n{bins // every} bins: {supplied.counts.sum() / own.counts.sum() - 1:+.2%}")
    assert supplied.counts.sum() == pytest.approx(own.counts.sum(), rel=0.005)
    np.testing.assert_allclose(supplied.counts, own.counts, rtol=0.012)


def test_simulated_events_have_the_diffuse_response_columns_of_a_flight_file():
    gtbkg.simulate_events(FT2, "ft1.fits", tstart=TRIGGER, tstop=TRIGGER + 10, zmax=100, seed=1)

    def declared(path):
        with fits.open(path) as hdus:
            header, columns = hdus["EVENTS"].header, hdus["EVENTS"].columns
            names = [name for name in columns.names if name.startswith("DIFRSP")]
            return header["NDIFRSP"], [(name, header[name], columns[name].format) for name in names]

    assert declared("ft1.fits") == declared(gt("ft1.fits.gz"))
