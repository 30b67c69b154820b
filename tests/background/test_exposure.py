"""Livetime, exposure and responses, against real gtltcube and gtexpcube2 products."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from flight import data_path
from reference.sky import galactic_axes, unit
from rounding import assert_same
from running import edited, load, model_path, save, unadjusted

from gtbkg.background.exposure import counts_by_direction, for_true_exposure
from gtbkg.calibrate.start.folding import Folding
from gtbkg.files.inputs import InputFile
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.exposure_products import read_exposure_map, read_livetime_cube
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.model.components import SKY
from gtbkg.model.table import CONSTANT, Axis, Table
from gtbkg.selection.timeline import Timeline
from gtbkg.utils.arrays import log_interp

P8R2 = EventClass("P8R2", 128)


def crab(name):
    return data_path(f"crab_p8r2/{name}.fits.gz")


@pytest.fixture
def cube():
    return read_livetime_cube(InputFile("expcube", crab("ltcube")))


@pytest.fixture
def spacecraft():
    return read_spacecraft([InputFile("scfile", crab("ft2"))])


@pytest.fixture
def calfile():
    """The shipped sky, with the P8R2 response of these products."""
    data_path("caldb")
    model = load(model_path())
    response = Folding(load_irfs(None, P8R2), model.energy_edges).response
    return save(
        replace(model, event_class=P8R2, irfs="P8R2_SOURCE_V6", response=response), "p8r2.fits"
    )


def livetime_in(cos_edges, timeline, directions):
    """Our livetime per bin of cos θ, from a model whose area in "energy bin" n is 1 in that bin."""
    model = load(model_path()).restricted(slice(0, len(cos_edges) - 1))
    size = len(cos_edges) - 1
    axis = Axis.of_cells(0, 1, 100_000)
    steps = (axis.nodes[:, None] < cos_edges[:-1]) & (axis.nodes[:, None] >= cos_edges[1:])
    response = replace(
        model.response,
        true_area=Table((axis, CONSTANT), steps[:, None]),
        efficiency=np.array([[1.0] * size, [0] * size]),
    )
    return counts_by_direction(
        for_true_exposure(replace(model, response=response)), timeline, directions, AngleCuts(1)
    )[:, SKY]


def test_livetime_is_gtltcubes(cube, spacecraft):
    rows = fits.getdata(crab("ltcube"), "EXPOSURE")[::8]
    directions = unit(rows["RA"], rows["DEC"])
    theirs = rows["COSBINS"]
    np.testing.assert_allclose(cube.pixels.centres(np.arange(0, 3072, 8)), directions, atol=1e-6)
    edges = 1 - np.linspace(0, 1, 21) ** 2

    # gtltcube holds each row's attitude at its start.
    live = (
        cube.gti.elapsed(spacecraft.stop) - cube.gti.elapsed(spacecraft.start)
    ) * spacecraft.live_fraction
    held = Timeline(
        spacecraft.pointing,
        spacecraft.start[:-1],
        live[:-1],
        spacecraft.live_fraction[:-1],
        np.arange(len(live) - 1),
        0 * live[:-1],
    )
    exact = livetime_in(edges, held, directions)
    # The few that differ hold a row within 1e-5 of a bin's edge, which this table cannot resolve.
    assert np.mean(np.isclose(exact, theirs, rtol=1e-5, atol=1e-3)) > 0.97
    np.testing.assert_allclose(exact.sum(axis=0), theirs.sum(axis=0), rtol=1e-3)

    ours = livetime_in(edges, Timeline.build(spacecraft, cube.gti, 1.0), directions)
    np.testing.assert_allclose(ours @ cube.cos_theta, theirs @ cube.cos_theta, rtol=0.01)


def test_exposure_is_gtexpcube2s(cube, spacecraft, calfile):
    planes, header = fits.getdata(crab("binned_expmap"), header=True)
    binned = read_exposure_map(InputFile("bexpmap", crab("binned_expmap")))
    irfs = load_irfs(None, P8R2)
    directions = unit(
        *WCS(header, naxis=2).wcs_pix2world(*np.indices((40, 40))[::-1].reshape(2, -1), 0)
    )
    pixels = cube.pixels.locate(
        directions @ galactic_axes() if header["CTYPE1"].startswith("GLON") else directions
    )
    from_cube = cube.exposure(
        pixels, irfs.area(binned.energy, cube.cos_theta), irfs.efficiency(binned.energy)
    )
    np.testing.assert_allclose(from_cube, planes.reshape(21, -1).T, rtol=1e-5)

    model = for_true_exposure(load(calfile)).restricted(slice(5, 16))
    ours = counts_by_direction(
        model,
        Timeline.build(spacecraft, cube.gti, 1.0),
        cube.pixels.centres(pixels[::20]),
        AngleCuts(1),
    )[:, SKY]
    theirs = log_interp(model.energy_bins.log_centre, binned.energy, binned.planes[::20])
    print(
        f"\nexposure from the FT2 / gtexpcube2: largest difference {np.abs(ours / theirs - 1).max():.2%}"
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.01)


@pytest.mark.parametrize("parameter, name", [("expcube", "ltcube"), ("bexpmap", "binned_expmap")])
def test_a_supplied_exposure_scales_the_sky_alone(calfile, parameter, name):
    def components(**product):
        return unadjusted(
            crab("ft1"), crab("ft2"), calfile=calfile, rad=8, enumbins=4, dtime=30_000, **product
        ).components

    with edited(crab(name), "doubled.fits") as hdus:
        for values in (
            [hdus[0].data] if parameter == "bexpmap" else [hdu.data["COSBINS"] for hdu in hdus[1:3]]
        ):
            values *= 2
    own = components()
    supplied = components(**{parameter: crab(name)})
    doubled = components(**{parameter: "doubled.fits"})
    # The cube was made with no zenith cut, and the events have one.
    np.testing.assert_allclose(supplied["SKY"], own["SKY"], rtol=0.01)
    np.testing.assert_allclose(doubled["SKY"], 2 * supplied["SKY"], rtol=0.002)
    assert_same(doubled["ISO"], own["ISO"])


def test_a_healpix_exposure_map_is_read():
    path = data_path("formats/exposure_hpx_2fhl.fits.gz")
    binned = read_exposure_map(InputFile("bexpmap", path))
    assert binned.planes[77, 3] == pytest.approx(fits.getdata(path)["ENERGY4"][77])
    assert binned.event_class == P8R2


def test_a_wide_responses_summed_area_is_gtexpcube2s_exposure(cube, calfile, fitsverify):
    binned = read_exposure_map(InputFile("bexpmap", crab("binned_expmap")))
    centre = cube.pixels.centres(cube.pixels.locate(unit([83.63], [22.01])))
    ra, dec = np.degrees([np.arctan2(centre[0, 1], centre[0, 0]), np.arcsin(centre[0, 2])])
    with edited(crab("ft1"), "uncut.fits") as hdus:
        del hdus[1].header["DS*"]
        hdus[1].header["NDSKEYS"] = 0
        hdus[1].data = hdus[1].data[:0]
    request = {"ra": ra, "dec": dec, "rad": 60, "zmax": 105, "evclass": 128}
    result = unadjusted("uncut.fits", crab("ft2"), calfile=calfile, rspfile="wide.rsp", **request)
    rows = fits.getdata("wide.rsp", "MATRIX")
    energy = np.sqrt(rows["ENERG_LO"].astype(float) * rows["ENERG_HI"]) / 1e3
    inside = (energy > 200) & (energy < 2e4)
    ours = rows["MATRIX"].sum(axis=1)[inside] * result.exposure[0]
    theirs = log_interp(energy[inside], binned.energy, binned.planes[binned.pixels.locate(centre)])[
        0
    ]
    print(f"\nresponse / gtexpcube2: largest difference {np.abs(ours / theirs - 1).max():.2%}")
    np.testing.assert_allclose(ours, theirs, rtol=0.02)
    fitsverify("wide.rsp")
