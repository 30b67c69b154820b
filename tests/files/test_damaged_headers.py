"""Impossible sizes are refused before astropy sees them, and a model's checksums are verified."""

import gzip
import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from running import FT1, FT2, ROOT, edited, executable, load, shell

from gtbkg.errors import InputError
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile

EVENTS = Path(FT1).read_bytes()
MODEL = ROOT / "tests" / "models" / "format_1.fits"
reusing_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def with_card(old, new, content=EVENTS, start=2880):
    at = next(
        n for n in range(start, len(content), 80) if content.startswith(f"{old:8}".encode(), n)
    )
    return content[:at] + f"{new:80}".encode() + content[at + 80 :]


def damaged_files():
    for key in ("NAXIS", "NAXIS1", "NAXIS2", "TFIELDS", "GCOUNT", "PCOUNT", "BITPIX"):
        for value in (-50, 10**9, 10**30, 2.5, "'1'", "T", ""):
            yield with_card(key, f"{key:8}= {value:>20}")
        yield with_card("TELESCOP", f"{key:8}= 1")
    for form in ("999999999999E", "-1E", "?", "2E"):
        yield with_card("TFORM1", f"TFORM1  = '{form}'")
    yield with_card("TELESCOP", "THEAP   = -1")
    yield with_card("TELESCOP", "naxis2  = -50")
    yield with_card("NAXIS", "NAXIS   = 999999999", start=0)
    for start in (0, 2880, EVENTS.rindex(b"XTENSION")):
        yield with_card("END", "", start=start)


@pytest.mark.parametrize("pack", [bytes, lambda content: gzip.compress(content, 1)])
def test_impossible_headers_never_reach_astropy(pack, monkeypatch):
    monkeypatch.delattr(fits, "open")
    monkeypatch.setattr(InputFile, "head", lambda _, size: b"SIMPLE  =")
    for content in damaged_files():
        Path("bad.fits").write_bytes(pack(content))
        with pytest.raises(InputError, match="evfile 'bad.fits' is damaged") as caught:
            open_fits(InputFile("evfile", "bad.fits")).__enter__()
        assert "no attribute" not in str(caught.value)


def test_a_refusal_needs_little_memory():
    Path("bad.fits").write_bytes(with_card("TFIELDS", "TFIELDS = 1000000000"))
    result = shell(
        *("bad.fits", FT2, "out.bak"),
        timeout=60,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30)),
    )
    assert result.returncode == 1 and "TFIELDS = 1000000000 is impossible" in result.stderr


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("content", [EVENTS + b"\n", EVENTS + bytes(5760), EVENTS.rstrip(b"\0") + bytes(8)], ids=range(3))  # fmt: skip
def test_odd_padding_is_no_damage(pack, content):
    Path("ft1.fits").write_bytes(pack(content))
    with open_fits(InputFile("evfile", "ft1.fits")) as hdus:
        assert hdus["GTI"].data.tolist() == fits.getdata(FT1, "GTI").tolist()


@reusing_folder
@given(st.integers(9, MODEL.stat().st_size - 1), st.integers(0, 7), st.booleans())
def test_any_changed_bit_of_a_model_is_noticed(at, bit, is_gzipped):
    content = bytearray(MODEL.read_bytes())
    if content[at - at % 80 :].startswith(b"CHECKSUM="):
        return  # It may become an HDU with no checksum.
    content[at] ^= 1 << bit
    Path("model.fits").write_bytes(gzip.compress(content, 1) if is_gzipped else content)
    with pytest.raises(InputError, match="calfile 'model.fits' is"):
        load("model.fits")


def test_a_model_may_be_gzipped_or_edited_on_purpose():
    Path("model.gz").write_bytes(gzip.compress(MODEL.read_bytes()))
    np.testing.assert_array_equal(load("model.gz").systematic, load(MODEL).systematic)
    with edited(MODEL, "astropy.fits") as hdus:
        hdus["SYSTEMATIC"].data[:] = 0.25
    assert set(load("astropy.fits").systematic) == {0.25}
    Path("hand.fits").write_bytes(with_card("ZMAX", "ZMAX    = 99.0", MODEL.read_bytes(), 0))
    with pytest.raises(InputError, match="checksum.*fitscheck --force --write"):
        load("hand.fits")
    subprocess.run([executable("fitscheck"), "--force", "--write", "hand.fits"])
    assert load("hand.fits").validity.zmax == 99
