"""The shipped models, and those of every released format."""

import zlib
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from running import FT1, FT2, ROOT, load, model_path, save, unadjusted

import gtbkg
from gtbkg.model.file_format import FORMAT_VERSION
from gtbkg.model.shipped import shipped_names
from gtbkg.model.table import Axis, Table


def assert_same(first, second):
    if is_dataclass(first):
        for field in fields(first):
            if field.name != "name":
                assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, np.ndarray):
        np.testing.assert_allclose(
            first, second, rtol=1e-3, atol=1e-7 * np.abs(first).max(initial=0)
        )
    elif isinstance(first, tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        assert first == (pytest.approx(second) if isinstance(first, float) else second)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_model_of_every_format_version_opens_whole(version):
    path = ROOT / "tests" / "models" / f"format_{version}.fits"
    model = load(path)
    assert (
        len(model.sky.source_flux) == 20
        and model.isotropic.occultation
        and model.notes
        and model.history
    )
    assert (len(model.budget), len(model.sky.bodies)) == ((0, 0) if version == 1 else (3, 2))
    assert len(model.sky.source_names) == (20 if version >= 3 else 0)
    assert len(model.sky.source_aliases) == (20 if version >= 4 else 0)
    assert np.count_nonzero(model.sky.sizes_of(np.arange(20))) == (2 if version >= 4 else 0)
    assert_same(model, load(save(model, "again.fits")))
    components = unadjusted(FT1, FT2, calfile=path).components
    assert [counts.sum() for counts in components.values()] == pytest.approx(
        [25.575, 32.979 if version >= 4 else 36.265, 2.125 if version == 1 else 1.863], rel=5e-4
    )


@pytest.mark.parametrize("name", shipped_names())
def test_the_shipped_models(name, fitsverify):
    model = load(model_path(name))
    assert str(model.event_class).replace(
        " ", "_"
    ) == name and model.energy_bins.span == pytest.approx((30, 1e6))
    assert model.validity.provisional == (name != "P8R3_SOURCE") and model.validity.zmax == 105
    fitsverify(model_path(name))


def test_the_data_folder_is_small():
    """As a wheel would hold it."""
    files = [path for path in (ROOT / "data").rglob("*") if path.is_file()]
    assert sum(len(zlib.compress(path.read_bytes())) for path in files) < 24e6


def test_a_missions_drift_is_stored_exactly():
    model = load(model_path())
    values = 1 + 0.02 * np.random.default_rng(0).normal(size=(900, len(model.energy_bins)))
    values[[0, -1]] = 1
    drift = Table((Axis(2.4e8, 604_800.0, 900),), values)
    save(replace(model, drift=drift), "drifting.fits")
    np.testing.assert_array_equal(gtbkg.Model.read("drifting.fits").drift.values, drift.values)
