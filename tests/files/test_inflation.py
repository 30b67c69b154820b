"""A small gzipped file that inflates past the limits is refused before it fills the memory."""

import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from running import FT1, FT2, TRIGGER

import gtbkg
from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bin_files import read_time_bins
from gtbkg.sky.region_file import read_shapes

MB = 2**20


def refusal(parameter, content, **more):
    """The message, which must come before 150 MB are in use."""
    Path("small.gz").write_bytes(content)
    arguments = {"evfile": FT1, "scfile": FT2, "trigtime": TRIGGER, parameter: "small.gz", **more}
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"^{parameter} 'small.gz'") as caught:
            gtbkg.estimate_background(**arguments)
        assert tracemalloc.get_traced_memory()[1] < 150 * MB
    finally:
        tracemalloc.stop()
    return str(caught.value)


def repeated(piece, megabytes):
    return gzip.compress(piece * (MB // len(piece))) * megabytes


@pytest.mark.parametrize(
    "parameter, piece, more",
    [
        ("tbinfile", b"0 1\n", {}),
        ("ebinfile", b"100 200 ", {}),
        ("roifile", b"5\r", {"roialg": "FILE"}),
        ("regfile", b"fk5;circle(80,-35,1)\n", {"roialg": "REGION"}),
    ],
)
@pytest.mark.parametrize("megabytes", [12, 2000])
def test_text(parameter, piece, more, megabytes):
    assert "more text than" in refusal(parameter, repeated(piece, megabytes), **more)


@pytest.mark.parametrize(
    "line, count, cause",
    [(b"2020-01-06 2020-01-07\n", 210_000, "210,000 rows"), (b"a title\n", 2000, "line 1001")],
)
def test_a_long_table_is_refused_before_it_is_parsed(line, count, cause):
    Path("small.gz").write_bytes(gzip.compress(line * count, 1))
    with pytest.raises(InputError, match=cause):
        read_time_bins(InputFile("tbinfile", "small.gz"))


def test_a_list_of_files():
    content = repeated(b"a\n", 2000)
    assert "more text than" in refusal("evfile", content, evfile="@small.gz")
    assert "put @ before" in refusal("scfile", content)


def test_too_many_shapes():
    Path("small.gz").write_bytes(gzip.compress(b"fk5\n" + b"circle(80,-35,1)\n" * 20_001))
    with pytest.raises(InputError, match="20,000 shapes"):
        read_shapes(InputFile("regfile", "small.gz"))


def headers(name, rows):
    columns = [fits.Column(column, "D") for column in ("START", "STOP")]
    table = fits.BinTableHDU.from_columns(columns, name=name).header
    table["NAXIS2"] = rows
    return gzip.compress((fits.PrimaryHDU().header.tostring() + table.tostring()).encode())


@pytest.mark.parametrize(
    "parameter, extension",
    [("evfile", "EVENTS"), ("scfile", "SC_DATA"), ("tbinfile", "TIMEBINS"), ("calfile", "MODEL")],
)
def test_a_fits_table(parameter, extension):
    content = headers(extension, 2000 * MB // 16) + repeated(b"\0", 2001)
    assert "gunzip it" in refusal(parameter, content)


def test_endless_extensions():
    extension = fits.ImageHDU().header.tostring().encode()
    content = headers("EVENTS", 0) + repeated(extension, 100)
    Path("small.gz").write_bytes(content)
    with pytest.raises(InputError, match="gunzip it"):
        gtbkg.Events.read("small.gz")


def test_an_empty_map_may_be_as_large_as_maps_may():
    header = fits.PrimaryHDU(np.zeros((1, 1, 1), np.int32)).header
    header.update(NAXIS1=3600, NAXIS2=1800, NAXIS3=6)
    Path("map.gz").write_bytes(
        gzip.compress(header.tostring().encode()) + gzip.compress(bytes(3600 * 1800)) * 24
    )
    assert [hdu.end for hdu in InputFile("cmap", "map.gz").hdus()] == [2880 + 3600 * 1800 * 24]
    header["NAXIS3"] = 60
    content = gzip.compress(header.tostring().encode()) + repeated(b"\0", 1500)
    assert "gunzip it" in refusal("cmap", content)
