"""Both searches with more than one transient, in simulation, and the maps beside a real flare."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from fields import DAY, START, Shining, away, moved, write_field
from flight import field
from localisations import write_skymap
from running import FT1, FT2, TRIGGER

import gtbkg

pytestmark = pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")
PLACE, BLAZAR = (173.1, 27.7), (194.042, -5.789)
# The place is in view for some minutes from this time after START.
SEEN = 41630.0
searches = pytest.mark.parametrize(
    "trigger", [{"trigtime": START + SEEN}, {}], ids=["triggered", "blind"]
)


def detections(files, **request):
    rows = gtbkg.search_transients(*files, **request).candidates
    return rows[rows["SIGNIF"] > 3]


@searches
@pytest.mark.parametrize("distance", [2, 5])
def test_two_bursts_at_once_each_have_their_own_flux(distance, trigger):
    bursts = [
        Shining(PLACE, 2e-3, SEEN, SEEN + 20),
        Shining(moved(PLACE, distance), 7e-4, SEEN, SEEN + 20),
    ]
    files = write_field(PLACE, bursts, distance, SEEN + 500)
    rows = detections(files, tstart=START + SEEN - 500, **trigger)
    assert len(rows) == 2
    for row, burst in zip(rows, bursts, strict=True):
        assert away((row["RA"], row["DEC"]), burst.place) < 2 * row["ERR_R90"] < 1
        assert row["FLUX"] == pytest.approx(burst.flux_in_band, 3.5 / np.sqrt(row["NPHOT"]))


@searches
def test_a_very_bright_burst_is_one_row_at_its_place(trigger):
    files = write_field(PLACE, [Shining(PLACE, 0.1, SEEN, SEEN + 20)], 1, SEEN + 300)
    (row,) = detections(files, tstart=START + SEEN - 100, **trigger)
    assert away((row["RA"], row["DEC"]), PLACE) < 0.03 and row["NPHOT"] > 4000


@pytest.mark.parametrize(
    "trigger", [{"trigtime": START, "tstop": DAY}, {}], ids=["triggered", "blind"]
)
def test_each_burst_of_a_repeater_is_listed(trigger):
    # The place is in view every second orbit, and all the time after a repointing.
    starts = SEEN + 11460 * np.arange(-3, 4)
    bursts = [Shining(PLACE, 1e-3, start, start + 10) for start in starts]
    files = write_field(PLACE, bursts, 1, rad=12)
    times = gtbkg.UnbinnedDataset(
        *files, trigtime=START, tstop=DAY, ra=PLACE[0], dec=PLACE[1]
    ).events["TIME"]
    seen = [start for start in starts + START if np.sum((times > start) & (times < start + 10)) > 8]
    rows = detections(files, **trigger)
    assert len(seen) >= 4 and np.sort(rows["TSTART"]) == pytest.approx(seen, abs=10)


def test_the_maps_are_of_a_new_source_over_a_real_flare():
    write_skymap("alert.fits", 194.6, -5.3, 1.0, systematic=[(1, 0)])
    found = gtbkg.search_transients(
        *field("3c279_flare"), trigtime="2018-01-19T15:00:00", skymap="alert.fits"
    )
    pixels, (row,) = found.skymap, found.sources[found.sources["TS"] > 25]
    assert row["NAME"].startswith("3C 279") and np.nanmax(pixels["TS"]) < 16
    distance = np.array(
        [away(place, BLAZAR) for place in zip(pixels["RA"], pixels["DEC"], strict=True)]
    )
    # Beside the flare, a new source could hide among its photons.
    near, far = (
        np.median(pixels["FLUX_UL"][distance < 0.7]),
        np.median(pixels["FLUX_UL"][distance > 2.5]),
    )
    assert 2 * far < near < row["FLUX"] * 1.3


@pytest.mark.parametrize("trigger", [{"trigtime": TRIGGER}, {}], ids=["triggered", "blind"])
def test_a_searchs_result_writes_each_of_its_files(trigger, without_caldb):
    found = gtbkg.search_transients(FT1, FT2, "tool.fits", **trigger)
    for name in "own.fits", "own.json", "own.txt", "own.pdf":
        found.write(name)
    assert fits.getdata("own.fits").tobytes() == fits.getdata("tool.fits").tobytes()
    table, report = found.to_table(), json.loads(Path("own.json").read_text())
    assert list(table["TS"]) == [row["TS"] for row in report["tables"]["CANDIDATES"]["rows"]] != []
    assert "We detect a source" in Path("own.txt").read_text()
    assert Path("own.pdf").read_bytes().startswith(b"%PDF")
