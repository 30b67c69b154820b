"""ROIs that follow the PSF, a file of radii or a region file."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from running import FT1, FT2, example, load, model_path

from gtbkg.files.inputs import InputFile
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.sky.circle import Circle
from gtbkg.sky.region import Region, RegionPatch
from gtbkg.sky.region_file import read_shapes

SQUARE_DEGREE = np.radians(1) ** 2


def test_a_point_source_is_contained_as_the_caldb_says():
    data_path("caldb")
    irfs = load_irfs("P8R3_SOURCE_V3", EventClass())
    cos_theta = np.linspace(0.22, 0.99, 30)
    radii = np.array([0.1, 0.3, 1, 3, 10])
    model = load(model_path())
    for k in (9, 13, 18):
        energy = model.energy_bins.log_centre[k : k + 1]
        parts = [
            part.area(energy, cos_theta)[..., None] * part.psf.containment(energy, cos_theta, radii)
            for part in irfs.types
        ]
        expected = np.sum(parts, axis=(0, 1, 2)) / irfs.area(energy, cos_theta).sum()
        np.testing.assert_allclose(model.response.containment(radii)[:, k], expected, atol=0.02)


def test_psf_rois(fitsverify):
    result = example(
        "out.bak",
        roialg="PSF",
        rad=8,
        locerr=0.5,
        containment=0.68,
        srcfile="out.pha",
        enumbins=6,
        source="none",
    )
    bare = example(roialg="PSF", containment=0.68, enumbins=6).radii
    assert 2.5 < bare[0] < 4 and 0.08 < bare[-1] < 0.13
    np.testing.assert_allclose(result.radii, np.hypot(bare, 0.5))
    assert example(roialg="PSF", rad=2).radii.max() == 2
    np.testing.assert_allclose(fits.getdata("out.bak", "EBOUNDS")["ROI_RADIUS"], result.radii)
    for n in (0, 3):
        circle = example(rad=result.radii[n], enumbins=6)
        assert (circle.counts[0, n], circle.observed[0, n]) == (
            pytest.approx(result.counts[0, n]),
            fits.getdata("out.pha")["COUNTS"][n],
        )
    fitsverify("out.bak", "out.pha")


def test_a_radius_file_must_match_the_channels(refused):
    Path("radii.txt").write_text("5\n4\n3\n")
    assert "3 numbers for 20 channels" in refused(
        FT1, FT2, "out.bak", "roialg=FILE", "roifile=radii.txt"
    )


@pytest.mark.parametrize(
    "text, area",
    [
        ("fk5;box(80,-35,4,2,30)", 8),
        ("icrs\nellipse(80,-35,3,1,10)", 3 * np.pi),
        ("fk5\npolygon(80,-35,80,-31,84,-35)", 4 * 4 * np.cos(np.radians(35)) / 2),
        ("galactic\ncircle(238.4,-33.2,3)\n-circle(238.4,-32.2,60')\npoint(1,2)", 8 * np.pi),
        ("fk5\ncircle(80,-35,2)\ncircle(05:20:00,-35:00:00,1)\ncircle(80,-25,1)", 5 * np.pi),
        (
            "fk5\n-circle(80,-35,5)",
            2 * np.pi * (np.cos(np.radians(5)) - np.cos(np.radians(15))) / SQUARE_DEGREE,
        ),
    ],
)
def test_region_files(text, area):
    Path("roi.reg").write_text(text + "\n")
    result = example(roialg="REGION", regfile="roi.reg")
    region = result._prediction.selection.rois.groups[0][0]
    assert region.solid_angle / SQUARE_DEGREE == pytest.approx(area, rel=0.004)
    assert 0 < result.counts.sum() < example().counts.sum()


def test_a_fits_region_is_its_ds9_twin():
    wcs = {"coord_unit": "deg", "coord_ref_point": 50.0}
    columns = [
        fits.Column("SHAPE", "8A", array=["circle", "!circle"]),
        fits.Column(
            "X",
            "D",
            "pix",
            array=[50, 50],
            coord_type="RA---TAN",
            coord_ref_value=80.0,
            coord_inc=-0.1,
            **wcs,
        ),
        fits.Column(
            "Y",
            "D",
            "pix",
            array=[50, 60],
            coord_type="DEC--TAN",
            coord_ref_value=-35.0,
            coord_inc=0.1,
            **wcs,
        ),
        fits.Column("R", "D", "pix", array=[30, 9]),
    ]
    fits.BinTableHDU.from_columns(columns, name="REGION").writeto("roi.fits")
    Path("roi.reg").write_text("fk5\ncircle(80,-35,3)\n-circle(80,-34,0.9)\n")
    one, other = (example(roialg="REGION", regfile=name) for name in ("roi.fits", "roi.reg"))
    assert one.counts.sum() == pytest.approx(other.counts.sum(), rel=0.005)
    np.testing.assert_array_equal(one.observed, other.observed)


@pytest.mark.parametrize(
    "text",
    [
        "image\ncircle(5,5,2)",
        "fk5\ncircle(80,-35,2)\npanda(80,-35,0,90,2,1,2,1)",
        "circle(80,-35,2)",
        "fk5\ncircle(260,35,2)",
        "fk5\npolygon(0,0,120,0,240,0)",
        "hello",
    ],
)
def test_regions_that_cannot_be_used_are_refused(refused, text):
    Path("roi.reg").write_text(text + "\n")
    assert "regfile 'roi.reg'" in refused(FT1, FT2, "out.bak", "roialg=REGION", "regfile=roi.reg")


def test_the_lat_extended_source_regions_are_read():
    included, _ = read_shapes(InputFile("regfile", data_path("formats/LAT_ext_v18.reg")))
    assert len(included) > 20 and all(
        shape.contains(shape.bounds.centre[None])[0] for shape in included
    )


@pytest.mark.parametrize("radius", [0.05, 12, 100, 180])
def test_a_circles_solid_angle(radius):
    area = Region((RegionPatch(Circle(10, 89, radius)),)).solid_angle
    assert area == pytest.approx(2 * np.pi * (1 - np.cos(np.radians(radius))), rel=1e-6)
