"""reportfile's JSON and drafts of circulars, and what a `Burst` offers a notebook."""

import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from localisations import write_skymap
from running import DEC, FT1, FT2, RA, TRIGGER, main_of

import gtbkg

# From then on the example holds no burst.
QUIET = TRIGGER + 500
pytestmark = pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")


def burst(trigtime=TRIGGER, ra=RA, **parameters):
    return gtbkg.analyze_burst(FT1, FT2, None, trigtime, ra, DEC, adjust=False, **parameters)


def strict(path):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(Path(path).read_text(), parse_constant=refuse)


def circular(path="draft.txt"):
    """The part that would be sent, as one line."""
    text = " ".join(Path(path).read_text().split("-" * 20)[0].split())
    assert not re.search(r"\bnan\b|\binf\b|Collaboration|on behalf", text) and text.isascii()
    return text


def assert_same_as_file(report, path):
    with fits.open(path) as hdus:
        assert list(report["tables"]) == [h.name for h in hdus if isinstance(h, fits.BinTableHDU)]
        for key, value in report["header"].items():
            assert hdus[0].header[key] == value
        for name, table in report["tables"].items():
            for column in hdus[name].columns:
                values = [row[column.name] for row in table["rows"]]
                stored = hdus[name].data[column.name]
                assert table["units"].get(column.name) == column.unit
                if stored.dtype.kind == "f":
                    stored = [float(x) if np.isfinite(x) else None for x in stored]
                assert values == list(stored)


@pytest.fixture(scope="module")
def found():
    return burst(ra=RA + 1, locerr=1)


def test_the_json_is_strict_and_is_the_file(capsys):
    words = [FT1, FT2, "out.fits", TRIGGER, RA, DEC, "dtime=20", "tstop=5000", "spectrum=CUTOFF"]
    words += ["tbinalg=ADAPTIVE", "sedbins=3", "reportfile=out.json", "mode=h"]
    assert main_of("gtbkgburst")([*map(str, words)]) == 0
    report, printed = strict("out.json"), capsys.readouterr()
    assert_same_as_file(report, "out.fits")
    assert report["header"]["DETECTED"] is True and report["header_units"]["E_MIN"] == "MeV"
    assert None in [row["FLUX"] for row in report["tables"]["INTERVALS"]["rows"]]
    assert report["warnings"] == re.findall(r"^Warning: (.*)", printed.err, re.M)
    assert report["notes"] == re.findall(r"^Note: +(.*)", printed.out, re.M) != []
    assert report["flags"]["5"] == "CONFUSED" and report["parameters"]["spectrum"] == "CUTOFF"
    assert report["result_units"]["FLUX"] == "cm-2 s-1"


def test_a_detections_draft_and_json_quote_the_best_window(found):
    found.write("draft.txt")
    found.write("out.json")
    text, result = circular(), strict("out.json")["result"]
    assert "UT: Fermi-LAT detection (simulated data) [Names and affiliations] report:" in text
    assert (
        f"RA, Dec = {found.ra:.3f}, {found.dec:.3f}" in text and f"{found.r90:.2g} deg (90%" in text
    )
    assert f"{found.significance:.1f} sigma after the trials" in text and "upper limit" not in text
    digits, power = re.search(r"in view is \(([\d.]+) [^)]*\)(e-\d) ph", text).groups()
    assert float(digits + power) == pytest.approx(found.flux, 0.01)
    assert (result["FLUX"], result["INDEX"]) == (found.flux, found.index)
    assert result["TSTOP"] - found.trigtime == found.best_t1 < 100
    assert found.flux > 5 * found.intervals["FLUX"][0] and found.flux_limit is None


@pytest.mark.parametrize(
    "parameters, said, unsaid",
    [
        ({"tstop": 30}, "The position was not fitted", "sigma|error radius"),
        ({"trigtime": QUIET, "tstop": 200}, "no significant detection.*95% upper", "is detected"),
        ({"trigtime": QUIET, "locerr": 1}, "anywhere in the part", "is detected|best position"),
        ({"tstart": 100, "tstop": 400, "tsmin": 0}, "no significant detection", "is detected"),
        ({"tstop": 30, "tsmin": 1e6}, "under the threshold that we set", "We find no"),
        (
            {"ra": RA + 2.93, "tstop": 30},
            "The fit includes an uncatalogued source 2.4 deg",
            "is detected",
        ),
        ({"tstop": 30, "thetamax": 0.01, "rad": 1}, "no measurement", "ph/cm2"),
    ],
)
def test_a_draft_claims_only_what_was_found(parameters, said, unsaid):
    result = burst(reportfile="DRAFT.TXT", **parameters)
    text = circular("DRAFT.TXT")
    assert re.search(said, text) and not re.search(unsaid, text)
    if result.flux_limit:
        assert f"{result.flux_limit:.2e} ph/cm2/s" in text and result.flux is result.index is None
    notes = " ".join(Path("DRAFT.TXT").read_text().split())
    assert all(message.replace("°", " deg") in notes for message in result.warnings)


def test_a_burst_writes_the_tools_files_and_no_input():
    shutil.copy(FT1, "events.json")
    first = gtbkg.analyze_burst("events.json", FT2, "tool.fits", TRIGGER, RA, DEC, tstop=30)
    copy = pickle.loads(pickle.dumps(first))
    copy.write(Path("own.fits"))
    assert fits.FITSDiff(
        "tool.fits", "own.fits", ignore_keywords=["DATE", "CHECKSUM", "DATASUM"]
    ).identical
    copy.write("own.svg")
    assert "<svg" in Path("own.svg").read_text()
    with pytest.raises(gtbkg.GtbkgError, match="is also an input"):
        copy.write("events.json")
    with pytest.raises(gtbkg.GtbkgError, match="exists and clobber=no"):
        copy.write("own.fits", clobber=False)


def test_a_burst_shows_its_numbers_and_has_a_map(found):
    assert f"Photon index: {found.index:.2f}" in repr(found) and "Detection:    yes" in repr(found)
    for image in found.ts_map, burst(ra=RA + 0.5, tstop=30).ts_map:
        row, column = np.unravel_index(np.nanargmax(image.data), image.shape)
        peak = WCS(image.header).pixel_to_world(column, row)
        assert abs(peak.ra.deg - RA) < 0.3 and abs(peak.dec.deg - DEC) < 0.3


@pytest.mark.parametrize("trigger", [TRIGGER, QUIET])
def test_a_search_reports_a_candidate_or_a_limit(trigger):
    write_skymap("map.fits", RA + 2, DEC + 1, trigtime=trigger)
    settings = {"skymap": "map.fits", "adjust": False, "tstop": 100, "hpx_order": 4}
    result = gtbkg.search_transients(FT1, FT2, "out.fits", reportfile="out.json", **settings)
    assert_same_as_file(strict("out.json"), "out.fits")
    gtbkg.search_transients(FT1, FT2, reportfile="draft.txt", **settings)
    text, best = circular(), result.candidates[0]
    assert (
        result.detected == (trigger == TRIGGER) == ("We detect" in text) != ("upper limit" in text)
    )
    assert (f"{best['RA']:.3f}, {best['DEC']:.3f}" in text) == result.detected
    assert result.detected or f"{result.flux_limit:.2e} ph/cm2/s" in text


def test_a_blind_search_reports_its_candidates_and_no_limit():
    settings = {
        "adjust": False,
        "nproc": 1,
        "maxtime": 100,
        "tstart": TRIGGER - 50,
        "tstop": TRIGGER + 150,
    }
    result = gtbkg.search_transients(FT1, FT2, "out.fits", reportfile="draft.txt", **settings)
    assert (
        result.sources is not None
        and f"We detect a source at RA, Dec = {result.candidates['RA'][0]:.3f}" in circular()
    )
    settings |= {"tstart": QUIET, "tstop": QUIET + 100}
    gtbkg.search_transients(FT1, FT2, "out.fits", reportfile="out.json", **settings)
    assert_same_as_file(strict("out.json"), "out.fits")
    gtbkg.search_transients(FT1, FT2, reportfile="draft.txt", **settings)
    assert "sets no upper limit" in circular() and "We detect" not in circular()
