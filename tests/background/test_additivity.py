"""Parts add up to the whole, and two ways of computing the same thing agree."""

from pathlib import Path

import numpy as np
import pytest
from flight import field
from hypothesis import given, settings
from hypothesis import strategies as st
from running import DEC, FT2, RA, TRIGGER, example, unadjusted

from gtbkg.model import acceptance_sums


@settings(max_examples=8)
@given(st.floats(-1700, 2900), st.floats(101, 99_000))
def test_any_split_of_time_and_energy(moment, energy):
    whole = example(trigtime=TRIGGER, tstart=-3000, tstop=3000, emin=100, emax=1e5, enumbins=1)
    parts = [
        example(
            trigtime=TRIGGER, tstart=start, tstop=stop, emin=low, emax=high, enumbins=3
        ).counts.sum()
        for start, stop in ((-3000, moment), (moment, 3000))
        for low, high in ((100, energy), (energy, 1e5))
    ]
    assert sum(parts) == pytest.approx(whole.counts.sum(), rel=1e-5)


def test_many_bins_and_the_components():
    whole, fine = example(enumbins=1), example(dtime=7, enumbins=300)
    assert fine.counts.sum() == pytest.approx(whole.counts.sum(), rel=1e-5)
    assert fine.exposure.sum() == pytest.approx(whole.exposure[0], rel=1e-9)
    assert fine.observed.sum() == whole.observed.sum()
    parts = [example(enumbins=1, component=name).counts.sum() for name in ("ISO", "SKY", "LIMB")]
    assert min(parts) > 0 and sum(parts) == pytest.approx(whole.counts.sum(), rel=1e-6)


def test_fine_channels_show_no_steps_at_the_models_bin_edges():
    spectrum = np.log(example(enumbins=300).counts[0])
    assert np.abs(np.diff(spectrum, 2)).max() < 0.05


def test_a_circle_is_its_core_plus_its_ring():
    files = field("field2021")
    centre = "284.25,16.883"
    Path("ring.reg").write_text(f"fk5\nannulus({centre},8,18)\n")
    common = {"tstop": 645_000_000, "emin": 100, "enumbins": 4, "ra": 284.25, "dec": 16.883}
    whole, core = (unadjusted(*files, rad=rad, **common) for rad in (18, 8))
    ring = unadjusted(*files, roialg="REGION", regfile="ring.reg", **common)
    np.testing.assert_allclose(core.counts + ring.counts, whole.counts, rtol=0.003)
    np.testing.assert_array_equal(core.observed + ring.observed, whole.observed)


@pytest.mark.parametrize(
    "geometry",
    [
        {"algorithm": "CCUBE"},
        {
            "algorithm": "CCUBE",
            "binsz": 1,
            "nxpix": 50,
            "nypix": 50,
            "coordsys": "GAL",
            "proj": "CAR",
            "axisrot": 20,
        },
        {"algorithm": "HEALPIX", "hpx_order": 5, "hpx_ordering_scheme": "NESTED"},
    ],
)
def test_a_maps_pixels_add_up_to_its_spectrum(geometry):
    spectrum, cube = example(enumbins=5), example(enumbins=5, **geometry)
    np.testing.assert_allclose(cube.map.reshape(5, -1).sum(axis=1), spectrum.counts[0], rtol=0.005)
    np.testing.assert_array_equal(cube.observed, spectrum.observed)


@pytest.mark.parametrize("centre", [(0, 90), (123, -90), (0, -20), (359.999, -20)])
def test_poles_and_the_zero_of_ra_are_like_anywhere_else(centre):
    def counts(ra, dec):
        return unadjusted(
            None, FT2, irfs="P8R3_SOURCE_V3", ra=ra, dec=dec, rad=10, zmax=100
        ).counts.sum()

    ra, dec = centre
    assert counts(ra, dec) == pytest.approx(counts((ra + 0.01) % 360, dec * 0.9999), rel=0.01)
    assert counts(ra, dec) > 0.01


@pytest.mark.parametrize(
    "parameters", [{"dtime": 300, "thetamax": 60}, {"algorithm": "CCUBE", "binsz": 1}]
)
def test_the_compiled_loop_gives_the_same(monkeypatch, parameters):
    plain = example(ra=RA, dec=DEC, **parameters)
    monkeypatch.setattr(acceptance_sums, "COMPILE_ABOVE", 0)
    compiled = example(ra=RA, dec=DEC, **parameters)
    for name, counts in plain.components.items():
        np.testing.assert_allclose(compiled.components[name], counts, rtol=1e-3, atol=1e-9)
