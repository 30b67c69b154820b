"""gtbkgsearch with no trigger, on flight data."""

import pytest
from flight import allsky, data_path, field, week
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


@pytest.mark.slow
def test_the_two_candidates_beside_the_galactic_plane_are_a_quasar_and_a_nova():
    """3C 395 entered the 4FGL with DR3. The other is V1674 Her."""
    rows = candidates(*field("field2021"))
    print(f"\n{rows['RA', 'DEC', 'ERR_R90', 'TS', 'FAR', 'ASSOC']}")
    rows = rows[rows["TS"] > 30]
    rows.sort("TSTART")
    assert len(rows) == 2 and rows["ASSOC"][0].startswith("3C 395") and not rows["ASSOC"][1]
    assert degrees_from(rows[0], 285.715, 32.019) < rows["ERR_R90"][0] < 0.5
    assert degrees_from(rows[1], 284.379, 16.894) < rows["ERR_R90"][1] < 0.5


@pytest.mark.slow
def test_three_days_of_the_whole_sky_list_only_named_flares_beyond_chance():
    """No model is shipped for these Pass 6 events, so it is fitted to them."""
    catalogue = data_path("sky/gll_psc_v27.fit.gz")
    gtbkg.calibrate_model(*allsky(), "model.fits", irfs="P7SOURCE_V6", srcfile=catalogue, nproc=1)
    rows = candidates(*allsky(), calfile="model.fits", emin=1000)
    print(f"\n{rows['RA', 'DEC', 'TS', 'FAR', 'ASSOC']}")
    assert rows["ASSOC"][0].startswith("PKS 1502+106") and len(rows) <= 8
    assert all(row["ASSOC"] or row["FAR"] > 0.03 for row in rows)


def test_a_model_without_sources_is_warned_of():
    gtbkg.calibrate_model(*allsky(), "model.fits", irfs="P7SOURCE_V6", enumbins=4, nproc=1)
    start = gtbkg.Events.read(allsky()[0]).gti.span[0]
    with pytest.warns(gtbkg.GtbkgWarning, match="no catalogued sources"):
        candidates(*allsky(), calfile="model.fits", tstart=start, tstop=start + 1000)


def test_photons_at_the_edge_of_the_file_and_of_the_view_raise_no_alarm():
    """Three lie there and beside the limb, where too little exposure would double their TS."""
    files = data_path("extended2020/events.fits"), data_path("extended2020/spacecraft.fits")
    assert not len(candidates(*files, evclass=8, maxfar=0.1))
