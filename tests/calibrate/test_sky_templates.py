"""The official diffuse model and the source catalogues, as a start for the sky."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from flight import data_path
from running import FT1, FT2, edited, load, model_path

import gtbkg
from gtbkg.calibrate.sky_planes import diffuse_on_cells
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L
from gtbkg.model.source_names import find_source
from gtbkg.sky.frames import lon_lat


@pytest.mark.slow
def test_a_cut_out_of_the_official_model_replaces_the_sky_there_alone():
    """Above 3 GeV the PSF and the dispersion change the mean of 8° by little."""
    path = data_path("sky/gll_iem_v07_gc.fits.gz")
    with edited(path, "bright.fits") as hdus:
        cube, energy, wcs = (
            hdus[0].data,
            hdus[1].data["ENERGY_TRUE"].astype(float),
            WCS(hdus[0].header),
        )
        cube *= 3
    gtbkg.calibrate_model(None, None, "own.fits", infile="P8R3_SOURCE", galfile="bright.fits")
    model = load("own.fits")
    own, shipped = diffuse_on_cells(model), diffuse_on_cells(load(model_path()))

    lon, lat = wcs.celestial.wcs_pix2world(*np.indices(cube.shape[1:])[::-1], 0)
    spectrum = cube[:, (np.abs((lon + 180) % 360 - 180) < 3.5) & (np.abs(lat) < 3.5)].mean(axis=1)
    cells = np.outer(
        np.abs(GALACTIC_B.nodes) < 3.5, np.abs((GALACTIC_L.nodes + 180) % 360 - 180) < 3.5
    )
    for k in 12, 15, 18:
        steps = np.geomspace(*model.energy_edges[k : k + 2], 200)
        values = np.exp(np.interp(np.log(steps), np.log(energy), np.log(spectrum)))
        wanted = (values[1:] + values[:-1]) @ np.diff(steps) / 2
        assert own[k][cells].mean() == pytest.approx(wanted, rel=0.1)
        assert own[k][:, 90:270].sum() == pytest.approx(shipped[k][:, 90:270].sum(), rel=0.03)


def test_a_counts_cube_is_no_diffuse_model(refused):
    galfile = f"galfile={data_path('week843/counts_30_bands.fits')}"
    assert "is no map cube" in refused(
        "none", "none", "a.fits", "infile=P8R3_SOURCE", galfile, tool="gtbkgcalib"
    )


def test_every_name_in_the_catalogue_finds_its_source():
    rows = fits.getdata(data_path("sky/gll_psc_v35.fit.gz"), 1)
    for column in "ASSOC2", "ASSOC_FGL", "ASSOC_FHL", "ASSOC_TEV", "Extended_Source_Name":
        for row in rows[np.char.strip(rows[column]) != ""][::23]:
            try:
                said = find_source(row[column], None).name
            except gtbkg.GtbkgError as error:
                said = str(error)
                assert "may be" in said or row[column].strip().endswith(" field"), said
                continue
            # Another source may have that name as its own.
            assert row["Source_Name"].strip() in said or said.startswith(row[column].strip())


@pytest.mark.slow
def test_a_catalogue_whose_names_are_not_the_4fgls():
    with edited(data_path("sky/gll_psc_v35.fit.gz"), "new.fits") as hdus:
        table = hdus[1].data[::50]
        names = np.char.replace(table["Source_Name"], "4FGL", "FL16Y")
        columns = [
            fits.Column("Source_Name", "20A", array=names),
            *fits.BinTableHDU(table).columns[1:],
        ]
        hdus[1] = fits.BinTableHDU.from_columns(columns, name=hdus[1].name)
    gtbkg.calibrate_model(None, None, "own.fits", infile="P8R3_SOURCE", srcfile="new.fits")
    for typed in names[7], names[7].split()[1], names[7].replace(" ", "").lower():
        assert names[7].strip() in find_source(typed, load("own.fits")).name


@pytest.mark.parametrize("typed", ["3C 999", "Andromeda Nebulosity", "PKS 9999+99", "GRB 130427A"])
def test_an_implausible_suggestion_is_not_made(typed):
    with pytest.raises(gtbkg.GtbkgError) as caught:
        find_source(typed, None)
    assert "nearest" not in str(caught.value)


def test_an_extended_source_is_called_so(refused):
    assert "is extended" in refused(FT1, FT2, "a.fits", "source=LMC-Galaxy", tool="gtbkgburst")


def test_an_extended_source_keeps_its_size_in_the_background():
    """At 10-100 GeV the PSF is far narrower than a Gaussian of 2°, which has 39% within σ."""
    model = load(model_path())
    sky = model.sky.with_sources(np.array([np.argmax(model.sky.source_flux[:, 15])]))
    sky = replace(sky, weights=0 * sky.weights)
    ra, dec = lon_lat(sky.source_directions[0].astype(float))

    def counts(size):
        own = replace(model, sky=replace(sky, source_sizes=np.array([size])))
        cuts = {"ra": ra, "dec": dec, "rad": 2, "zmax": 100, "emin": 1e4, "emax": 1e5}
        return gtbkg.estimate_background(
            None, FT2, calfile=own, component="SKY", **cuts
        ).counts.sum()

    assert counts(2.0) / counts(0.0) == pytest.approx(0.39, abs=0.05)
