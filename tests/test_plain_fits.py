"""Our own reader of models and IRFs agrees with astropy, and no header gets past it as a crash."""

import re
import shutil
from pathlib import Path

import hypothesis
import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from running import ROOT, example

import gtbkg
from gtbkg.files.fits_input import open_plain
from gtbkg.files.inputs import InputFile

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
NUMBERS = arrays.arrays(
    st.sampled_from(["u1", "i2", "u2", "i4", "i8", "f4", "f8"]),
    arrays.array_shapes(max_dims=3, max_side=4),
)


@fuzzing
@given(
    NUMBERS,
    st.floats(-1e30, 1e30) | st.integers().filter(lambda n: abs(n) < 10**18) | st.booleans(),
)
def test_images_tables_and_keywords_are_astropys(values, keyword):
    signed = values.astype("i2") if values.dtype == "u2" else values
    table = fits.BinTableHDU(
        np.rec.fromarrays([signed], [("A", signed.dtype, signed.shape[1:])]), name="T"
    )
    fits.HDUList([fits.PrimaryHDU(values, fits.Header({"KEY": keyword})), table]).writeto(
        "a.fits", overwrite=True
    )
    with (
        open_plain(InputFile("calfile", "a.fits")) as ours,
        fits.open("a.fits", memmap=False) as theirs,
    ):
        np.testing.assert_array_equal(ours["PRIMARY"].data, theirs[0].data)
        np.testing.assert_array_equal(ours["T"].data["1"].ravel(), theirs[1].data["A"].ravel())
        assert ours["PRIMARY"].header["KEY"] == theirs[0].header["KEY"]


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
