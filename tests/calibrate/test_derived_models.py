"""Models made from templates, and adjusted to a burst's own file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, field
from running import FT2, TRIGGER, load, model_path, save, unadjusted

import gtbkg
from gtbkg.calibrate.start.folding import diffuse_spectrum
from gtbkg.calibrate.start.isotropic import mean_rate, photon_floor


def test_the_built_in_spectra_follow_their_sources():
    cube, energy = (fits.getdata(data_path("sky/gll_iem_v07_gc.fits.gz"), n) for n in (0, 1))
    shape = (cube / cube[7]).mean(axis=(1, 2)) / diffuse_spectrum(
        energy["ENERGY_TRUE"].astype(float)
    )
    np.testing.assert_allclose(shape, shape.mean(), rtol=0.04)
    energy, cleanest, _ = np.loadtxt(data_path("sky/iso_P8R3_ULTRACLEANVETO_V2_v1.txt")).T
    share = (photon_floor(energy) / cleanest)[(energy > 100) & (energy < 1e5)]
    assert share.min() > 0.7 and share.max() < 1


@pytest.mark.slow
def test_a_provisional_model_is_made_good_by_a_bursts_own_file():
    model = load(model_path("P8R3_TRANSIENT020E"))
    rate = model.isotropic.rate
    isotropic = replace(model.isotropic, rate=rate.with_values(1.3 * rate.values))
    truth = save(replace(model, isotropic=isotropic), "truth.fits")
    gtbkg.simulate_events(
        FT2,
        "ft1.fits",
        calfile=truth,
        ra=80,
        dec=-35,
        rad=60,
        emin=100,
        emax=1e5,
        seed=4,
    )
    shipped = unadjusted("ft1.fits", FT2, "a.bak", rad=12)
    assert "provisional" in " ".join(shipped.notes)
    gtbkg.calibrate_model("ft1.fits", FT2, "own.fits", exclude=f"{TRIGGER}:{TRIGGER + 100}")
    own = unadjusted("ft1.fits", FT2, "b.bak", rad=12, calfile="own.fits")
    assert (fits.getval("a.bak", "PROVISIO"), fits.getval("b.bak", "PROVISIO")) == (True, False)
    true = unadjusted("ft1.fits", FT2, rad=12, calfile=truth).counts.sum()
    print(
        f"\nerror {shipped.counts.sum() / true - 1:+.1%} before, {own.counts.sum() / true - 1:+.1%} after"
    )
    assert shipped.counts.sum() < 0.9 * true and own.counts.sum() == pytest.approx(true, rel=0.05)
    # The far side of the sky was not in the data, and stays as it was.
    far = {"ra": 260, "dec": 35, "rad": 20, "zmax": 100, "component": "SKY"}
    before, after = (
        gtbkg.estimate_background(None, FT2, calfile=m, **far).counts.sum()
        for m in (model_path("P8R3_TRANSIENT020E"), "own.fits")
    )
    assert after == pytest.approx(before, rel=0.04)


def test_a_type_without_a_shipped_model_can_be_derived(monkeypatch):
    isofile = data_path("sky/iso_P8R3_CLEAN_V2_FRONT_v1.txt")
    gtbkg.calibrate_model(
        None, None, "own.fits", infile="P8R3_SOURCE", irfs="P8R3_CLEAN_V3::FRONT", isofile=isofile
    )
    cuts = {"evclass": 256, "evtype": 1, "emin": 100}
    result = unadjusted(*field("field2021"), calfile="own.fits", **cuts)
    assert load("own.fits").validity.provisional
    assert result.counts.sum() == pytest.approx(result.observed.sum(), rel=0.08)

    # With the Fermitools' templates at hand, gtbkgest does the same by itself and keeps the result.
    Path("refdata/fermi").mkdir(parents=True)
    Path("refdata/fermi/galdiffuse").symlink_to(data_path("sky"))
    monkeypatch.setenv("FERMI_DIR", str(Path.cwd()))
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path.cwd() / "cache"))
    written = set()
    for _ in range(2):
        found = unadjusted(*field("field2021"), **cuts)
        np.testing.assert_allclose(found.counts, result.counts, rtol=1e-5)
        written |= {(path, path.stat().st_mtime_ns) for path in Path("cache").rglob("*.fits")}
    assert len(written) == 1


@pytest.mark.slow
def test_a_cube_without_an_ft2_is_fitted_through_its_exposure_map():
    """The isotropic rate above 10 GeV comes out the same from a start that has half as much again."""
    isofile = data_path("sky/iso_P8R2_SOURCE_V6_v06.txt")
    gtbkg.calibrate_model(
        None, None, "p8r2.fits", infile="P8R3_SOURCE", irfs="P8R2_SOURCE_V6", isofile=isofile
    )
    model = load("p8r2.fits")
    iso, energy = model.isotropic, model.energy_bins.log_centre
    wrong = iso.rate.with_values(iso.rate.values * np.clip(energy / 3000, 1, 1.5))
    save(replace(model, isotropic=replace(iso, rate=wrong)), "start.fits")
    cube, exposure = (data_path(f"above10gev/{n}_healpix.fits.gz") for n in ("counts", "exposure"))
    gtbkg.calibrate_model(
        cube, None, "fitted.fits", infile="start.fits", bexpmap=exposure, component="ISO"
    )
    band = (energy > 1e4) & (energy < 1e5)
    found = mean_rate(load("fitted.fits").isotropic)
    np.testing.assert_allclose(found[band], mean_rate(iso)[band], rtol=0.1)


@pytest.mark.parametrize("text", ["0.1 1e-7\n100 1e-14", "1000 9\n1001 1e-7"])
def test_a_template_in_other_units_or_without_sense_is_refused(refused, text):
    data_path("caldb")
    Path("iso.txt").write_text(text)
    words = "none", "none", "model.fits", "infile=P8R3_SOURCE", "isofile=iso.txt"
    assert "isofile 'iso.txt' is no spectrum" in refused(*words, tool="gtbkgcalib")


@pytest.mark.parametrize("name", ["P8R3_TRANSIENT020E", "P8R3_SOURCE_FRONT"])
def test_a_measured_error_is_recorded_without_naming_the_class_again(name):
    gtbkg.calibrate_model(None, None, "final.fits", infile=model_path(name), syserr=0.07)
    final = load("final.fits")
    assert final.event_class == load(model_path(name)).event_class
    assert final.typical_systematic == pytest.approx(0.07, abs=0.005)
