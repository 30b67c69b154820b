"""Heavy dead time, at which the CALDB's line for the efficiency would turn negative."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from running import DEC, FT1, FT2, RA, TRIGGER, collected_warnings, edited, unadjusted

import gtbkg
from gtbkg.lat.efficiency import LOWEST_LIVE_FRACTION, efficiency
from gtbkg.lat.irfs.area import EffectiveArea

ROI = {"ra": RA, "dec": DEC, "rad": 12}
FIRST_MINUTE = {"trigtime": TRIGGER, "tstart": 0, "tstop": 60}
IN_ROI_AND_MAP = pytest.mark.parametrize(
    "kind", [{}, {"algorithm": "CCUBE", "nxpix": 8, "nypix": 8, "binsz": 2}], ids=["ROI", "map"]
)


def with_live_fraction(fraction, start=-np.inf, stop=np.inf):
    """The example's FT2, changed in the rows that touch this time, and those rows' span."""
    name = f"ft2_{fraction}_{start}.fits"
    with edited(FT2, name) as hdus:
        rows = hdus[1].data
        chosen = (rows["STOP"] > TRIGGER + start) & (rows["START"] < TRIGGER + stop)
        rows["LIVETIME"][chosen] = fraction * (rows["STOP"] - rows["START"])[chosen]
        return name, (rows["START"][chosen][0], rows["STOP"][chosen][-1])


def test_the_caldbs_lines_are_followed_as_far_as_they_stay_positive():
    energy, lines = np.geomspace(6, 3e6, 50), []
    for path in Path(data_path("caldb")).rglob("aeff_*.fits"):
        with fits.open(path) as hdus:
            for hdu in (hdu for hdu in hdus if hdu.name.startswith("EFFICIENCY_PARAMS")):
                parameters = hdu.data["EFFICIENCY_PARS"][:2].reshape(2, 6)
                lines.append(EffectiveArea(None, None, parameters).efficiency(energy))
    offset, slope = lines = np.stack(lines, axis=1)
    assert efficiency(lines, np.array([0.01, 0.3])).min() > 0
    assert (offset + slope * (LOWEST_LIVE_FRACTION - 0.02)).min() < 0
    assert efficiency(lines, np.array(0.72)) == pytest.approx(offset + slope * 0.72)


@IN_ROI_AND_MAP
def test_below_the_lowest_live_fraction_counts_follow_the_livetime(kind):
    def counts(fraction):
        ft2 = with_live_fraction(fraction)[0]
        cuts = {"emin": 30, "emax": 300, "enumbins": 3, "zmax": 100}
        return gtbkg.estimate_background(None, ft2, evclass=128, **ROI | FIRST_MINUTE | cuts | kind)

    low, lowest, usual = (counts(fraction).counts for fraction in (0.1, 0.7, 0.9))
    assert low == pytest.approx(lowest / 7, rel=1e-4)
    assert np.all(lowest < 0.9 * usual * 7 / 9)


@pytest.mark.parametrize("caldb", [True, False])
def test_a_source_has_the_same_efficiency_as_the_background(caldb, monkeypatch):
    """A burst that fills one row: at 0.1 it needs 7 times the flux that it does at 0.7."""
    monkeypatch.setenv("CALDB", data_path("caldb") if caldb else "")
    where = {"trigtime": TRIGGER, "ra": RA, "dec": DEC}
    gtbkg.simulate_events(
        FT2, "ft1.fits", seed=1, rad=12, burstflux=3e-3, tstart=-100, tstop=100, emin=100, **where
    )

    def fitted(fraction):
        ft2 = with_live_fraction(fraction, 0, 20)[0]
        burst = gtbkg.analyze_burst("ft1.fits", ft2, tstop=20, adjust=False, **where)
        return burst.intervals[0]

    low, lowest = fitted(0.1), fitted(0.7)
    assert low["FLUX"] == pytest.approx(7 * lowest["FLUX"], rel=0.02)
    assert low["INDEX"] == pytest.approx(lowest["INDEX"], abs=0.02)
    assert low["TS"] > lowest["TS"] > 500


def test_the_simulator_draws_what_is_predicted():
    ft2 = with_live_fraction(0.3)[0]
    cuts = {"evclass": 8, "emin": 30, "emax": 60, "zmax": 100}
    drawn = gtbkg.simulate_events(ft2, "ft1.fits", seed=1, **cuts)
    predicted = unadjusted("ft1.fits", ft2, enumbins=1).counts.sum()
    assert predicted > 100
    assert abs(drawn - predicted) < 4 * np.sqrt(predicted)


@pytest.mark.parametrize(
    "run, treatment",
    [
        (lambda ft2: unadjusted(FT1, ft2), "gtmktime"),
        (lambda ft2: gtbkg.analyze_burst(FT1, ft2, None, TRIGGER, RA, DEC, tstart=-60), "gtmktime"),
        (lambda ft2: gtbkg.simulate_events(ft2, "a.fits", emin=1e3, emax=2e3), "gtmktime"),
        (lambda ft2: gtbkg.validate_model(FT1, ft2, duration=100, rad=10, nobs=8), "left out"),
        (lambda ft2: gtbkg.calibrate_model(FT1, ft2, "a.fits", component="ISO"), "left out"),
    ],
    ids=["gtbkgest", "gtbkgburst", "gtbkgsim", "gtbkgval", "gtbkgcalib"],
)
def test_every_tool_gives_the_times(run, treatment):
    ft2, (start, stop) = with_live_fraction(0.3, 5, 6)
    with collected_warnings() as messages:
        run(ft2)
    (message,) = {message for message in messages if "dead time" in message}
    assert f"MET {start:.3f}-{stop:.3f}" in message and treatment in message


def test_dead_time_outside_the_request_is_not_mentioned_or_adjusted_to():
    def adjusted(fraction):
        ft2 = with_live_fraction(fraction, 100, 300)[0]
        with collected_warnings() as messages:
            found = unadjusted(FT1, ft2, adjust=True, **ROI | FIRST_MINUTE)
        assert not [message for message in messages if "dead time" in message]
        return found.counts

    assert adjusted(0.05) == pytest.approx(adjusted(0.6))


@IN_ROI_AND_MAP
def test_dead_rows_are_clipped_before_they_are_averaged_with_their_neighbours(kind):
    """Rows of 1 s that alternate between 0.2 and 0.9 have the efficiency of 0.7 and 0.9."""
    gtbkg.simulate_events(None, "a.fits", scstep=1, emin=5e5, seed=1, **FIRST_MINUTE | ROI)

    def counts(*fractions):
        with edited("a_ft2.fits", "ft2.fits") as hdus:
            hdus[1].data["LIVETIME"] = np.resize(fractions, 60)
        cuts = {"evclass": 128, "emin": 30, "emax": 45, "enumbins": 1, "zmax": 100}
        cuts |= ROI | kind
        return gtbkg.estimate_background(None, "ft2.fits", **cuts).counts.sum()

    assert counts(0.2, 0.9) == pytest.approx((counts(0.7) * 2 / 7 + counts(0.9)) / 2, rel=0.002)
