"""What gtbkgburst says when its user does not know the answer: targets, trials, offsets, bad time."""

import re

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, field, week
from reference.sky import Orbit, unit
from running import DEC, FT1, FT2, RA, ROOT, TRIGGER, collected_warnings, main_of

import gtbkg
from gtbkg.model.sources import source_name

BLAZAR, FLARE_START = (194.0465, -5.7893), 538056121
VELA = 128.836, -45.176


def analysed(*arguments, **parameters):
    """The result, and all its warnings and notes as one text."""
    with collected_warnings() as messages:
        burst = gtbkg.analyze_burst(*arguments, **parameters)
    return burst, " ".join([*messages, *burst.notes])


def printed(capsys, *words):
    assert main_of("gtbkgburst")([*map(str, words)]) == 0
    lines = capsys.readouterr().out.splitlines()
    return {line.split(":")[0]: line.split(":", 1)[-1].strip() for line in lines}, " ".join(lines)


def simulated(name, place, **parameters):
    parameters = {"rad": 12, "emin": 100, "emax": 1e5, "seed": 1, **parameters}
    gtbkg.simulate_events(FT2, name, ra=place[0], dec=place[1], **parameters)
    return name


@pytest.mark.parametrize("offset, locerr", [(0, 0), (0.25, 0), (1.5, 1)])
def test_a_flare_under_way_is_not_adjusted_away(offset, locerr):
    where = {"trigtime": FLARE_START, "ra": BLAZAR[0], "dec": BLAZAR[1] + offset, "locerr": locerr}
    plain = gtbkg.analyze_burst(*field("3c279_flare"), adjust=False, **where)
    burst, said = analysed(*field("3c279_flare"), "b.fits", **where)
    assert burst.intervals["FLUX"][0] == pytest.approx(plain.intervals["FLUX"][0], rel=0.1)
    assert burst.detected and "3C 279 (4FGL J1256.1-0547)" in said
    header = fits.getheader("b.fits")
    assert header["DETECTED"] and header["ASSOC"].startswith("3C 279")
    assert not any("3C 279" in str(name) for name in header["ADJNAM*"].values())


def test_a_flare_that_the_adjustment_does_fit_is_named():
    files = field("3c279_flare")
    beside = {"ra": BLAZAR[0], "dec": BLAZAR[1] + 3, "rad": 7}
    found = gtbkg.estimate_background(*files, zmax=100, emin=100, tstart=FLARE_START, **beside)
    assert re.search(r"put 3C 279 .* times its usual flux", " ".join(found.notes))
    _, said = analysed(*files, trigtime=FLARE_START, ra=BLAZAR[0], dec=BLAZAR[1] + 5, locerr=2)
    assert "3C 279 (4FGL J1256.1-0547), 5.0° from ra and dec" in said


def test_an_uncatalogued_source_that_began_earlier_is_not_adjusted_away(without_caldb):
    shining = {"trigtime": TRIGGER - 4000, "burstflux": 1e-5, "burstlength": 20_000}
    where = {"trigtime": TRIGGER + 5000, "ra": RA, "dec": DEC}
    events = simulated("early.fits", (RA, DEC), **shining)
    burst, said = analysed(events, FT2, **where)
    plain = gtbkg.analyze_burst(events, FT2, adjust=False, **where)
    assert "already shining" in said
    assert burst.intervals["NBKG"][0] == pytest.approx(plain.intervals["NBKG"][0], rel=0.15)


def test_a_limit_on_a_catalogued_source_is_said_to_be_over_its_usual_flux(without_caldb, capsys):
    events = simulated("vela.fits", VELA)
    lines, _ = printed(capsys, events, FT2, "b.fits", TRIGGER, *VELA)
    assert "over the usual flux of PSR J0835-4510" in lines["Upper limit"]
    # Abdo et al. (2010) give 1.07e-5 above 100 MeV.
    assert float(re.search(r"usually (\S+)", lines["Known source"])[1]) == pytest.approx(
        1.07e-5, rel=0.15
    )


def test_a_model_without_names_borrows_them():
    old, new = (gtbkg.Model.read(ROOT / "tests" / "models" / f"format_{n}.fits") for n in (2, 3))
    assert tuple(source_name(old, n) for n in range(20)) == new.sky.source_names


def test_a_search_needs_sigmin_as_well_as_tsmin(without_caldb, capsys):
    words = FT1, FT2, "b.fits", TRIGGER, RA + 1, DEC, "locerr=1", "tstop=20"
    lines, _ = printed(capsys, *words)
    assert lines["Detection"].startswith("yes") and fits.getval("b.fits", "DETECTED")
    flux = fits.getdata("b.fits")["FLUX"][0]
    lines, _ = printed(capsys, *words, "sigmin=100")
    header, rows = fits.getheader("b.fits"), fits.getdata("b.fits")
    assert lines["Detection"].startswith("no") and "sigmin=100" in lines["Detection"]
    assert not header["DETECTED"] and not {"TL0", "TL1", "ERR_R68", "ERR_R90"} & set(header)
    assert np.isnan(rows["FLUX"][0]) and rows["FLUX_UL"][0] > flux
    assert not {"Flux", "Peak", "Photons", "Highest"} & set(lines)


def test_without_a_detection_the_position_stays_in_the_circle(without_caldb):
    burst = gtbkg.analyze_burst(
        FT1, FT2, None, TRIGGER, RA, DEC + 2, locerr=0.5, tstop=20, tsmin=1e6
    )
    assert np.degrees(np.arccos(unit(burst.ra, burst.dec) @ unit(RA, DEC + 2))) < 1.501
    assert not burst.detected and burst.r68 is burst.r90 is burst.tl0 is None


@pytest.mark.parametrize("place", [(173.136, 27.699), (173.14, 27.73)])
def test_a_bright_burst_is_not_off_centre_at_its_own_position(place):
    files = data_path("bursts/grb130427a_ph.fits"), week(256)[1]
    burst, said = analysed(*files, None, 388741629.42, *place, adjust=False)
    assert "centred" not in said and not len(burst.sources) and burst.intervals["FLAG"][0] == 0


def test_the_time_in_view_is_that_of_the_geometry(without_caldb, capsys):
    """The area ends at cos θ = 0.2, and the Earth's limb is 113° from the zenith."""
    _, text = printed(capsys, FT1, FT2, "b.fits", TRIGGER, RA, DEC, "zmax=105", "dtime=1000")
    rows, gti = fits.getdata("b.fits"), fits.getdata(FT1, "GTI")
    time = np.arange(TRIGGER + 0.5, rows["TSTOP"][-1])
    time = time[((time[:, None] > gti["START"]) & (time[:, None] < gti["STOP"])).any(axis=1)]
    theta, _, zenith, _ = Orbit(FT2).at(time).angles(unit(RA, DEC))
    seen = time[(theta < 78.5) & (zenith < 113)]
    edges = np.append(rows["TSTART"], rows["TSTOP"][-1])
    least, most = (np.histogram(t, edges)[0] for t in (time[(theta < 75) & (zenith < 108)], seen))
    assert np.all((rows["TVIEW"] > least - 10) & (rows["TVIEW"] < most + 10))
    assert list(rows["TVIEW"] == 0) == list(rows["EXPOSURE"] == 0) == list(rows["FLAG"] == 1)
    sets = seen[np.argmax(np.diff(seen) > 1)] - TRIGGER
    assert float(text.split(" at T0+")[1].split()[0]) == pytest.approx(sets, abs=20)


def test_flux_times_exposure_is_the_sources_counts(without_caldb):
    burst = gtbkg.analyze_burst(FT1, FT2, None, TRIGGER, RA, DEC, tstop=20)
    row = burst.intervals[0]
    assert row["FLUX"] * row["EXPOSURE"] == pytest.approx(burst.photons["PROB"].sum(), rel=0.005)


def test_a_position_with_exposure_is_never_said_to_be_out_of_view():
    files = data_path("bursts/grb221009a_ph.fits"), data_path("bursts/grb221009a_rebuilt_ft2.fits")
    burst, said = analysed(*files, None, 687014224.99, 288.265, 19.773, tstart=290, tstop=400)
    said += repr(burst)
    assert burst.detected and "at the edge of the view" in said and "does not come" not in said


def test_nothing_is_drawn_where_there_is_no_exposure(without_caldb):
    burst = gtbkg.analyze_burst(FT1, FT2, None, TRIGGER, RA, DEC, dtime=500)
    curve = next(axes for axes in burst.plot().axes if axes.get_ylabel().startswith("Flux"))
    drawn = sum(
        np.ptp(segment[:, 0])
        for lines in curve.collections
        for segment in getattr(lines, "get_segments", list)()
        if len(segment)
    )
    assert drawn == pytest.approx(burst.intervals["TVIEW"].sum() + burst.blocks["TVIEW"].sum())
    assert burst.intervals["TVIEW"].sum() < 0.7 * np.ptp(burst.intervals["TSTART"])
