"""No wrong card in the header of a model or an IRF file gets through as a crash."""

import re
import shutil
from pathlib import Path

import hypothesis
import numpy as np
import pytest
from flight import data_path
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from running import ROOT, example

import gtbkg

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
fuzzing = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
VALUES = st.sampled_from(
    [
        "",
        "0",
        "-1",
        "1",
        "2",
        "7",
        "1.5",
        "1.2.3",
        ".",
        "1E400",
        "NAN",
        "T",
        "'x'",
        "''",
        "'2D'",
        "'3X'",
        "'(1,0)'",
        "(1,2)",
        "9" * 20,
    ]
)


def with_a_wrong_card(path, number, value):
    """Without the checksums, which would give it away."""
    content = re.sub(rb"(CHECKSUM|DATASUM )=", b"COMMENT  ", Path(path).read_bytes())
    cards = [
        m.start() for m in re.finditer(rb"[A-Z][A-Z0-9_ -]{7}= ", content) if m.start() % 80 == 0
    ]
    at = cards[number % len(cards)]
    return content[: at + 10] + value.encode().ljust(70) + content[at + 80 :]


def check_runs_or_is_refused(is_sound, **request):
    """The first card is SIMPLE = T."""
    try:
        result = example(**request)
    except gtbkg.GtbkgError:
        assert not is_sound
        return
    assert np.isfinite([result.counts, result.error]).all()


@fuzzing
@given(st.integers(0, 10_000), VALUES)
@hypothesis.example(0, "T")
def test_a_model_with_any_wrong_card_runs_or_is_refused(number, value):
    Path("model.fits").write_bytes(
        with_a_wrong_card(ROOT / "tests/models/format_2.fits", number, value)
    )
    check_runs_or_is_refused(
        (number, value) == (0, "T"), calfile="model.fits", tstart=6e8, tstop=6e8 + 20
    )


@pytest.mark.parametrize("key", ["LIMBERR", "VARIABIL", "CRVAL2"])
@pytest.mark.parametrize("value", ["1E400", "(1,2)", ""])
def test_a_number_of_the_model_must_be_real_and_finite(key, value):
    content = with_a_wrong_card(ROOT / "tests/models/format_2.fits", 0, "T")
    at = content.index(f"{key:8}= ".encode()) + 10
    Path("model.fits").write_bytes(content[:at] + value.encode().ljust(70) + content[at + 70 :])
    with pytest.raises(gtbkg.GtbkgError, match="damaged"):
        gtbkg.Model.read("model.fits")


@pytest.fixture
def own_caldb(monkeypatch):
    """The SOURCE IRFs' files, in a CALDB of our own."""

    def skipped(_, names):
        return [n for n in names if n.endswith(".fits") and "P8R3_SOURCE_V3_FB" not in n]

    shutil.copytree(data_path("caldb"), "caldb", ignore=skipped, copy_function=shutil.copyfile)
    monkeypatch.setenv("CALDB", str(Path("caldb").resolve()))
    return sorted(Path("caldb").rglob("*P8R3_SOURCE_V3_FB.fits"))


@pytest.mark.slow
@fuzzing
@given(st.integers(0, 2), st.integers(0, 10_000), VALUES)
@hypothesis.example(0, 0, "T")
def test_irfs_with_any_wrong_card_run_or_are_refused(own_caldb, which, number, value):
    path = own_caldb[which]
    sound = path.read_bytes()
    path.write_bytes(with_a_wrong_card(path, number, value))
    try:
        check_runs_or_is_refused(
            (number, value) == (0, "T"), rspfile="a.rsp", enumbins=2, tstart=6e8, tstop=6e8 + 20
        )
    finally:
        path.write_bytes(sound)
