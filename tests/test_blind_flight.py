"""gtbkgsearch with no trigger, on flight data."""

import pytest
from flight import data_path, field, week
from localisations import degrees_from

import gtbkg

pytestmark = pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")


def candidates(*files, **parameters):
    found = gtbkg.search_transients(*files, nproc=1, **parameters)
    assert not len(found.excesses)
    return found.candidates


@pytest.mark.parametrize(
    ("name", "trigger", "ra", "dec"),
    [
        ("090510", 263607782.0, 333.553, -26.597),
        ("130427a", 388741629.4, 173.136, 27.699),
        ("131108a", 405636118.8, 156.502, 9.662),
    ],
)
def test_a_burst_is_found_once(name, trigger, ra, dec):
    """The positions are the afterglows'. Two of the FT2s are rebuilt from the events."""
    ft2 = week(256)[1] if name == "130427a" else data_path(f"bursts/grb{name}_rebuilt_ft2.fits")
    (row,) = candidates(data_path(f"bursts/grb{name}_ph.fits"), ft2)
    assert degrees_from(row, ra, dec) < 0.4 and abs(row["TSTART"] - trigger) < 15
    assert row["FAR"] < 1e-50 and not row["ASSOC"]


@pytest.mark.parametrize(("folder", "name"), [("solar_flare", "Sun"), ("3c279_flare", "3C 279")])
def test_a_flare_is_found_once_and_named(folder, name):
    rows = candidates(*field(folder), maxfar=0.1)
    assert len(rows) == 1 and rows["ASSOC"][0].startswith(name) and rows["FAR"][0] < 0.02


def test_quiet_fields_raise_no_alarm():
    extended = data_path("extended2020/events.fits"), data_path("extended2020/spacecraft.fits")
    assert not len(candidates(*extended, evclass=8, maxfar=0.01))
    files = data_path("field2024/PH04.fits"), data_path("week843/spacecraft.fits.gz")
    assert not len(candidates(*files, tstart=743563600, tstop=744165200, emin=500, maxfar=0.01))
