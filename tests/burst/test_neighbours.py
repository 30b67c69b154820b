"""gtbkgburst in a field with other sources: flight data, and simulated flares."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from fields import DAY, START, Shining, away, moved, write_field
from flight import data_path, field, week
from running import DEC, FT1, FT2, RA, TRIGGER, main_of

import gtbkg
from gtbkg.model.sources import without_sources
from gtbkg.sky.frames import unit_vectors

pytestmark = pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")
GRB, GRB_TIME, BLAZAR = (173.136, 27.699), 388741629.42, (194.042, -5.789)


def grb_files():
    return data_path("bursts/grb130427a_ph.fits"), week(256)[1]


def place_of(row):
    return row["RA"], row["DEC"]


@pytest.mark.parametrize("offset", [1.5, 4])
def test_a_burst_beside_the_position_is_listed_and_is_no_detection(offset, without_caldb):
    burst = gtbkg.analyze_burst(FT1, FT2, None, TRIGGER, RA, DEC + offset)
    clean = gtbkg.analyze_burst(FT1, FT2, None, TRIGGER, RA, DEC, tstop=20)
    assert not burst.detected and burst.flux_limit > 0 and burst.dec == DEC + offset
    (row,) = burst.sources
    assert away(place_of(row), (RA, DEC)) < 0.4 and row["NAME"] == "" and row["TS"] > 50
    timed = gtbkg.analyze_burst(FT1, FT2, None, TRIGGER, RA, DEC + offset, tstop=20)
    assert timed.sources["FLUX"][0] == pytest.approx(clean.flux, abs=clean.flux_err)


def test_the_printed_command_analyses_the_neighbour(without_caldb, capsys):
    main = main_of("gtbkgburst")
    assert (
        main([*map(str, [FT1, FT2, "out.fits", TRIGGER, RA, DEC + 4, "tstop=20", "mode=h"])]) == 0
    )
    command = capsys.readouterr().out.split("To analyse it: ")[1].splitlines()[0]
    assert main([*shlex.split(command)[1:], "mode=h"]) == 0
    header = fits.getheader("neighbour.fits")
    assert header["DETECTED"] and away((header["RA_OBJ"], header["DEC_OBJ"]), (RA, DEC)) < 0.4


def test_a_mislocated_burst_is_fitted_where_it_is():
    clean = gtbkg.analyze_burst(*grb_files(), None, GRB_TIME, *GRB, tstop=140)
    burst = gtbkg.analyze_burst(*grb_files(), None, GRB_TIME, GRB[0], GRB[1] + 0.7, tstop=140)
    assert away((burst.ra, burst.dec), GRB) < 0.05 and 0 < burst.r90 < 0.1
    assert (burst.flux, burst.index) == pytest.approx((clean.flux, clean.index), 0.01)
    assert "centred 0.6" in burst.warnings[0] and burst.intervals["FLAG"][0] == 0
    assert not (len(burst.sources) or len(clean.sources) or clean.warnings)


@pytest.mark.parametrize("distance", [1.5, 3, 6])
def test_a_real_bursts_wings_are_no_source(distance):
    for azimuth in 0, 2, 4:
        place = moved(GRB, distance, azimuth)
        burst = gtbkg.analyze_burst(*grb_files(), None, GRB_TIME, *place)
        assert not burst.detected and away(place_of(burst.sources[0]), GRB) < 0.06
        assert not np.isfinite(burst.blocks["FLUX"]).any()


def test_a_quiet_blazar_beside_a_real_flare_has_a_limit():
    files = field("3c279_flare")
    quiet = gtbkg.analyze_burst(*files, source="PKS 1302-035")
    flare = gtbkg.analyze_burst(*files, source="3C 279", spectrum="PL")
    row = quiet.sources[0]
    assert not quiet.detected and quiet.ts < 9 and row["NAME"].startswith("3C 279")
    assert row["FLUX"] == pytest.approx(flare.flux, 0.03) and row["FLUX"] > 20 * row["USUAL_FLUX"]
    assert quiet.sources["NAME"][-1].startswith("PKS 1302") and "times its usual flux" in repr(
        quiet
    )
    quiet.write("draft.txt")
    assert "The fit includes 3C 279" in " ".join(Path("draft.txt").read_text().split())


def test_a_solar_flare_beside_the_position_is_the_suns():
    files = data_path("solar_flare/PH_0351.fits"), data_path("solar_flare/SC_0351.fits")
    burst = gtbkg.analyze_burst(*files, None, 352785052, 347.9, -2.2, tstop=300, adjust=False)
    assert not burst.detected and list(burst.sources["NAME"]) == ["Sun"]


def test_a_steady_source_does_not_vary_with_its_neighbour():
    geminga, flare = (98.476, 17.770), Shining((97.777, 20.341), 8e-6, 3 * DAY / 4, DAY)
    files = write_field(geminga, [flare], 1)
    burst = gtbkg.analyze_burst(*files, source="Geminga", dtime=DAY / 4)
    assert burst.variability["P_VAR"] > 0.01 and len(burst.blocks) == 1
    row = burst.sources[0]
    assert (
        away(place_of(row), flare.place) < 0.3 and abs(row["TSTART"] - START - flare.start) < 1000
    )
    assert row["FLUX"] == pytest.approx(flare.flux_in_band, abs=3 * row["FLUX_ERR"])


def test_a_catalogued_source_at_the_position_is_listed_with_its_whole_flux():
    files = write_field(BLAZAR, [Shining(BLAZAR, 2e-6, 0, DAY)], 2)
    excess = gtbkg.analyze_burst(*files, None, START, *BLAZAR, tstop=DAY, spectrum="PL")
    whole = gtbkg.analyze_burst(*files, source="3C 279", spectrum="PL")
    (row,) = excess.sources
    assert row["FLUX"] == pytest.approx(whole.flux, 0.03) and row["FLUX"] > 1.1 * excess.flux
    assert row["USUAL_FLUX"] == pytest.approx(whole.sources["USUAL_FLUX"][-1], 0.01)


def test_a_neighbour_that_has_faded_takes_nothing_from_the_target():
    """The file is simulated without Vela, which the model has."""
    vela = 128.837, -45.178
    model = gtbkg.Model.read("P8R3_SOURCE")
    number = np.argmax(model.sky.source_directions @ unit_vectors(*vela))
    request = {"ra": vela[0], "dec": vela[1] + 1.5, "trigtime": START, "tstop": DAY}
    ft2 = week(256)[1]
    burst = {"burstflux": 4e-6, "burstlength": DAY, "tstart": 0, "rad": 20, "seed": 1}
    without = without_sources(model, np.array([number]))
    gtbkg.simulate_events(ft2, "a.fits", calfile=without, **burst, **request)
    right = gtbkg.analyze_burst("a.fits", ft2, calfile=without, adjust=False, **request)
    found = gtbkg.analyze_burst("a.fits", ft2, adjust=False, **request)
    assert found.flux == pytest.approx(
        right.flux, abs=3 * np.sqrt(abs(found.flux_err**2 - right.flux_err**2))
    )
    assert "J0835.3" in found.sources["NAME"][0] and found.sources["FLUX_UL"][0] < 1e-6


@pytest.mark.parametrize(
    ("place", "tstop", "is_free"),
    [(BLAZAR, DAY, True), (BLAZAR, 400, False), ((279.057, 59.425), DAY, False)],
    ids=["a blazar", "too briefly to matter", "a pulsar"],
)
def test_a_close_variable_source_is_free_though_it_is_quiet(place, tstop, is_free):
    target = Shining(moved(place, 1.5), 3e-6, 0, DAY)
    files = write_field(target.place, [target], 3, rad=12)
    burst = gtbkg.analyze_burst(*files, None, START, *target.place, tstop=tstop, tsmin=0)
    assert any(away(place_of(row), place) < 0.05 for row in burst.sources) == is_free


def test_a_bright_source_just_beyond_a_degree_is_not_taken_for_the_target():
    """The target's photons draw the position of a single source to within 1°."""
    target = Shining((78.889774, -35.458036), 1.5e-6, 0, DAY)
    flare = Shining((80.0, -35.0), 2.305397e-5, 0, DAY, 1.999938)
    files = write_field(target.place, [flare, target], 66, rad=12)
    burst = gtbkg.analyze_burst(*files, None, START, *target.place, tstop=DAY, tsmin=0)
    assert (burst.ra, burst.dec) == pytest.approx(target.place) and burst.flux < 3 * target.flux
    assert away(place_of(burst.sources[0]), flare.place) < 0.1


def test_sources_that_cannot_be_told_apart_are_flagged():
    """Soft photons from a blazar that often flares, 0.55° from the position."""
    bursts = []
    for seed in range(4):
        files = write_field(BLAZAR, [Shining(BLAZAR, 2e-6, 0, DAY, 3.5)], seed)
        bursts.append(
            gtbkg.analyze_burst(*files, None, START, *moved(BLAZAR, 0.55), tstop=DAY, emax=400)
        )
    # By chance the photons may favour either place clearly.
    assert sum(burst.detected for burst in bursts) <= 1
    burst = next(burst for burst in bursts if burst.intervals["FLAG"][0] == 5)
    assert "cannot tell" in burst.warnings[-1] and burst.flux_limit > 5e-7
    assert burst.sources["NAME"][0].startswith("3C 279")


@pytest.mark.slow
def test_a_smudge_on_the_wings_of_18000_photons_is_no_neighbour():
    """gtbkgsim's PSF is the mean over the field of view, and so is not quite the fit's."""
    data_path("caldb")
    place = {"trigtime": 6e8, "ra": 80, "dec": -35}
    download = {"rad": 60, "emin": 100, "emax": 1e5, "tstart": -5000, "tstop": 10_000}
    gtbkg.simulate_events(
        None, "a.fits", evclass=65544, burstflux=0.15, seed=1, **place, **download
    )
    found = gtbkg.analyze_burst(
        "a.fits", "a_ft2.fits", evclass=8, tstop=10_000, spectrum="PL", **place
    )
    assert found.nphot90 > 15_000 and all(found.sources["NAME"])
