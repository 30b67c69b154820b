"""Finding the public LAT data that the tests read."""

import os
from pathlib import Path

import pytest

DATA = Path(
    os.environ.get("GTBKG_TESTDATA") or Path(__file__).parents[2] / "shared" / "data"
).resolve()


def data_path(name=""):
    """Skips the test where the data are absent, except in CI, where that is a failure."""
    if not (DATA / name).exists():
        reason = f"needs the LAT test data: set GTBKG_TESTDATA ({name or 'it'} is not in {DATA})"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return str(DATA / name)


def week(number):
    """A weekly counts map and its FT2."""
    return (
        data_path(f"weekly/cmap_w{number:03}.fits"),
        data_path(f"weekly/lat_spacecraft_weekly_w{number:03}_p310_v001.fits"),
    )


def field(name):
    """A data-server query's FT1 and FT2."""
    return data_path(f"{name}/PH00.fits"), data_path(f"{name}/SC00.fits")


def allsky():
    return data_path("allsky2008/ft1.fits"), data_path("allsky2008/ft2.fits")
