"""The shortcuts of large jobs and of loops give what the long way gives."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from flight import week
from hypothesis import given, settings
from hypothesis import strategies as st
from reference.sky import unit
from reference.truth import around
from rounding import assert_same
from running import DEC, FT2, RA, example, load, model_path

import gtbkg
from gtbkg.background import exposure
from gtbkg.background.estimate import lattice_counts, merged_times
from gtbkg.background.estimate.psf_gaussians import is_wide
from gtbkg.background.estimate.wide_gaussians import wide_gaussian_intensity
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import frame_at, offsets, sphere_points
from gtbkg.sky.pixels import WcsPixels
from gtbkg.sky.region import RegionPatch

MODEL = load(model_path("P8R3_SOURCE"))
PROJECTIONS = st.sampled_from(["AIT", "CAR", "TAN", "ZEA", "STG", "MER", "MOL", "SFL"])


@pytest.mark.slow
@pytest.mark.parametrize(("number", "cuts"), [(256, {"evclass": 8}), (482, {"zmax": 105})])
def test_a_weeks_map_is_that_of_every_moment_at_every_node(number, cuts, monkeypatch):
    """Week 256 has a repoint and a pointed observation."""
    orbit = gtbkg.Spacecraft.read(week(number)[1])
    request = {"algorithm": "HEALPIX", "hpx_order": 5, "emin": 100, "emax": 3000, "enumbins": 2}
    request |= {
        "zmax": 100,
        "calfile": model_path("P8R3_TRANSIENT020E" if "evclass" in cuts else "P8R3_SOURCE"),
    } | cuts
    quick = gtbkg.estimate_background(None, orbit, **request).map
    for module in (merged_times, lattice_counts):
        monkeypatch.setattr(module, "MERGE_ABOVE", np.inf)
    slow = gtbkg.estimate_background(None, orbit, **request).map
    worst = np.abs(quick / slow - 1)[slow > 10].max()
    print(f"\ntotal {quick.sum() / slow.sum() - 1:+.4%}, worst pixel {worst:.2%}")
    assert quick.sum() == pytest.approx(slow.sum(), rel=1e-3) and 0 < worst < 0.01


@settings(max_examples=8)
@given(st.floats(1, 35), st.floats(0, 1.5), st.floats(0, 6.3))
def test_the_sources_light_is_the_plain_sum_of_their_gaussians(radius, away, azimuth):
    """Vela, the brightest of them, is anywhere from the centre to well outside."""
    model = MODEL.restricted(slice(3, 7))
    cosine = np.cos(np.radians([away * radius]))
    x, y, z = around(unit(128.84, -45.18)[None], cosine, np.array([azimuth]))[0]
    circle = Circle(np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arcsin(z)), radius)
    samples = RegionPatch(circle).samples(2.0)
    drop = 1 - samples.directions @ model.sky.source_directions.T
    plain = 0
    # An extended source has its own share in each Gaussian.
    shares = model.response.widened_psf(model.sky.source_sizes).swapaxes(0, 1)
    for width, share in zip(model.response.psf_widths, shares, strict=True):
        if is_wide(width, samples.spacing):
            k = np.radians(width) ** -2
            density = k * np.exp(-np.minimum(k * drop, 50)) / (2 * np.pi * (1 - np.exp(-2 * k)))
            plain += density @ (model.sky.source_flux * share)
    found = wide_gaussian_intensity(model, samples.directions, samples.spacing, circle)
    np.testing.assert_allclose(found, plain, rtol=0.02, atol=1e-3 * plain.mean())
    np.testing.assert_allclose(samples.solid_angle @ found, samples.solid_angle @ plain, rtol=0.005)


@settings(max_examples=10)
@given(PROJECTIONS, st.floats(0, 360), st.floats(-90, 90), st.floats(0.1, 2), st.booleans())
def test_rays_and_areas_are_those_of_the_projection_itself(projection, lon, lat, size, galactic):
    pixels = WcsPixels.like_gtbin((91, 181), size, (lon, lat), galactic, projection, 20.0)
    origins, turns = sphere_points(1500), np.arange(30)
    rays = offsets(size * turns / 60, 137.5 * turns)
    plain = pixels.locate((rays @ frame_at(origins)).reshape(-1, 3))
    assert np.mean(pixels.locate_rays(origins, rays).ravel() != plain) < 1e-3

    numbers = np.arange(pixels.size // 2 % 7, pixels.size, 7)
    here, area = pixels.points(numbers, *np.full((2, len(numbers)), 0.5))
    row, column = np.divmod(numbers, 181)
    right, above = (pixels.directions(column + d, row + 1e-4 - d) - here for d in (1e-4, 0))
    plain = np.linalg.norm(np.cross(right, above), axis=1) / 1e-8
    # On a projection's very rim, differences say little.
    assert np.nanquantile(np.abs(area / plain - 1), 0.99) < 2e-3


@settings(max_examples=10)
@given(st.integers(1, 60), st.sampled_from([7.0, 30.0, 410.0]))
def test_an_observation_taken_in_stretches_gives_the_same_counts(nodes, dtime):
    whole = example(dtime=dtime)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exposure, "_NODES_AT_ONCE", nodes)
        np.testing.assert_allclose(example(dtime=dtime).counts, whole.counts, rtol=1e-5)


def test_a_loop_gives_what_fresh_starts_give_and_keeps_no_model_alive():
    model, orbit = replace(MODEL), gtbkg.Spacecraft.read(FT2)
    usual = {
        "ra": RA,
        "dec": DEC,
        "rad": 8,
        "zmax": 100,
        "emin": 100,
        "emax": 1e4,
        "tstart": 6e8,
        "tstop": 6e8 + 100,
    }
    changes = (
        {},
        {"tstop": 6e8 + 900},
        {"ra": RA + 1},
        {"rad": 9},
        {"emin": 110},
        {"emin": 300},
        {"roialg": "PSF", "enumbins": 3},
        {},
    )
    for change in changes:
        again, fresh = (
            gtbkg.estimate_background(None, orbit, calfile=m, **usual | change)
            for m in (model, replace(MODEL))
        )
        assert_same([again.counts, again.error], [fresh.counts, fresh.error])
    alive = weakref.ref(model)
    del model, again
    gc.collect()
    assert alive() is None
