"""Calibrating on simulated events whose truth is not of the model's own class."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import week
from reference.sky import Orbit, angles_of, galactic, unit
from reference.truth import Truth, around
from running import load, save, unadjusted, with_rows

import gtbkg
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.irfs.caldb import load_irfs

WEEKS, OTHER_WEEK = (82, 150, 301), 324
BLANK = {"infile": "none", "irfs": "P7REP_TRANSIENT_V15"}
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("closure")]


@pytest.fixture(scope="module")
def truth(full):
    return Truth(1.0 if full else 0.25)


@pytest.fixture(scope="module")
def models(truth, tmp_path_factory):
    folder = tmp_path_factory.mktemp("closure")
    ft2s = [week(number)[1] for number in WEEKS]
    ft1s = [folder / f"w{number}.fits" for number in WEEKS]
    print(f"\n{sum(map(truth.write, ft2s, ft1s, WEEKS)):,} events")
    for method in ("JOINT", "PAPER"):
        gtbkg.calibrate_model(
            ft1s,
            ft2s,
            folder / f"{method}.fits",
            method=method,
            plotfile=folder / f"{method}.png",
            **BLANK,
        )
    for path in ft1s:
        path.unlink()
    return {method: str(folder / f"{method}.fits") for method in ("JOINT", "PAPER")}


def trials(orbit, count, wanted=lambda rocking, latitude: True):
    rng = np.random.default_rng(1)
    while count:
        start = rng.uniform(orbit.start[0], orbit.stop[-1] - 600)
        state = orbit.at(np.array([start + 300]))
        centre = around(
            state.z, np.cos(np.radians(rng.uniform(0, 70, 1))), rng.uniform(0, 2 * np.pi, 1)
        )
        if (
            orbit.covers(start + np.arange(0, 601.0)).all()
            and state.angles(centre)[2] < 100
            and wanted(state.rocking, galactic(centre)[1])
        ):
            count -= 1
            yield start, centre[0]


def errors(truth, models, count, *wanted):
    """Each method's (bias, rms) in 600 s, 30° observations of another week."""
    ft2, rows = week(OTHER_WEEK)[1], []
    orbit = Orbit(ft2)
    for start, centre in trials(orbit, count, *wanted):
        request = dict(
            zip(("ra", "dec"), angles_of(centre), strict=True),
            tstart=start,
            tstop=start + 600,
            rad=30,
            zmax=100,
            enumbins=1,
        )
        estimates = [
            gtbkg.estimate_background(None, ft2, calfile=path, **request).counts.sum()
            for path in models.values()
        ]
        rows.append([truth.expected(orbit, start, start + 600, centre, 30, 50_000), *estimates])
    true, *estimates = np.transpose(rows)
    found = {
        m: (1 - true.sum() / e.sum(), np.sqrt(np.mean((1 - true / e) ** 2)))
        for m, e in zip(models, estimates, strict=True)
    }
    print(
        "\n"
        + "; ".join(
            f"{method}: bias {bias:+.2%}, rms {rms:.2%}" for method, (bias, rms) in found.items()
        )
    )
    return found


def test_joint_closes_and_beats_the_paper(truth, models, full):
    found = errors(truth, models, 300 if full else 60)
    assert abs(found["JOINT"][0]) < 0.01 and found["JOINT"][1] < 0.03
    assert found["JOINT"][1] < found["PAPER"][1] < 0.12


def test_above_70_degrees_of_rocking(truth, models, full):
    found = errors(truth, models, 150 if full else 30, lambda rocking, latitude: rocking > 70)
    assert abs(found["JOINT"][0]) < 0.03 < abs(found["PAPER"][0])


@pytest.mark.parametrize("shape", ["gaussian", "power law"])
def test_above_70_degrees_of_rocking_with_other_limbs(shape, full):
    truth, ft2s = Truth(0.25 if full else 0.08, limb_shape=shape), [week(n)[1] for n in WEEKS[1:]]
    ft1s = [f"w{number}.fits" for number in WEEKS[1:]]
    print(f"\n{shape}: {sum(map(truth.write, ft2s, ft1s, WEEKS[1:])):,} events")
    gtbkg.calibrate_model(ft1s, ft2s, "joint.fits", **BLANK)
    found = errors(
        truth, {"JOINT": "joint.fits"}, 100 if full else 20, lambda rocking, _: rocking > 70
    )
    assert abs(found["JOINT"][0]) < (0.02 if full else 0.03)


def test_far_from_the_galactic_plane(truth, models, full):
    """Here a sky that has taken counts from the particles, to fit noise with, leaves too few."""
    found = errors(truth, models, 100 if full else 20, lambda _, latitude: abs(latitude) > 60)
    assert abs(found["JOINT"][0]) < (0.01 if full else 0.025)


def test_the_models_are_sound(models, fitsverify):
    joint = load(models["JOINT"])
    assert "Converged" in " ".join(joint.notes) and not joint.validity.provisional
    rates = joint.isotropic.rate.at(np.array([0.5, 1.2, 3.0]))
    assert np.all((rates > 0.2 * rates[1]) & (rates < 10 * rates[1]))
    assert all(Path(path).with_suffix(".png").stat().st_size > 50_000 for path in models.values())
    fitsverify(*models.values())


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_bursts_own_hours_mend_a_wrong_rate(truth, models, factor):
    rows = fits.getdata(week(187)[1])
    ft2 = with_rows(
        week(187)[1], "ft2.fits", np.flatnonzero(rows["STOP"] < rows["START"][0] + 20_000)
    )
    orbit = Orbit(ft2)
    burst = rows["START"][300]
    centre = angles_of(orbit.at(np.array([burst])).z[0])
    truth.write(ft2, "ft1.fits", 5, keep=(*centre, 60))

    model = load(models["JOINT"])
    request = {"tstart": burst, "tstop": burst + 600, "rad": 15}
    expected = truth.expected(orbit, burst, burst + 600, unit(*centre), 15, 100_000)
    rate = model.isotropic.rate
    start = replace(
        model,
        isotropic=replace(model.isotropic, rate=rate.with_values(factor * rate.values)),
    )
    gtbkg.calibrate_model(
        "ft1.fits",
        ft2,
        "own.fits",
        infile=save(start, "start.fits"),
        exclude=f"{burst}:{burst + 600}",
    )
    with pytest.warns(gtbkg.GtbkgWarning, match="does not match"):
        before = (
            unadjusted("ft1.fits", ft2, calfile="start.fits", **request).counts.sum() / expected - 1
        )
    after = unadjusted("ft1.fits", ft2, calfile="own.fits", **request).counts.sum() / expected - 1
    print(f"\nerror on the left-out interval: {before:+.1%} before, {after:+.1%} after")
    assert abs(before) > 0.2 and abs(after) < 0.05


def test_the_provisional_recipe_keeps_to_its_error():
    """Given only the mean spectrum of real Pass 7 particles, how well does the recipe predict them?"""
    truth, ft2 = Truth(), week(OTHER_WEEK)[1]
    truth.band[:] = truth.limb[:] = 0
    orbit = Orbit(ft2)
    irfs = load_irfs("P7REP_TRANSIENT_V15", EventClass())
    mean_rate = np.polynomial.polynomial.polyval(orbit.values[:, 9], truth.polynomials.T).mean(
        axis=1
    )
    acceptance = 2 * np.pi * irfs.area(truth.energy, np.linspace(0.005, 0.995, 100)).mean(axis=0)
    intensity = mean_rate / orbit.live_fraction.mean() / acceptance / np.diff(truth.edges)
    np.savetxt("iso.txt", np.column_stack([truth.energy, intensity]))
    gtbkg.calibrate_model(
        None, None, "recipe.fits", infile="P8R3_SOURCE", irfs=irfs.name, isofile="iso.txt"
    )

    rho = []
    for start, centre in trials(orbit, 100):
        ra, dec = angles_of(centre)
        request = {
            "ra": ra,
            "dec": dec,
            "rad": 12,
            "zmax": 100,
            "tstart": start,
            "tstop": start + 100,
        }
        found = unadjusted(
            None, ft2, calfile="recipe.fits", emin=50, emax=1.5e5, component="ISO", **request
        )
        rho.append(
            1 - truth.expected(orbit, start, start + 100, centre, 12, 5000) / found.counts.sum()
        )
    bias = np.median(rho)
    scatter = np.subtract(*np.percentile(rho, [84, 16])) / 2
    print(f"\nrecipe against the Pass 7 tables: median {bias:+.0%}, 68% half-width {scatter:.0%}")
    assert np.hypot(bias, scatter) < 0.35
