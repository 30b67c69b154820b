"""The shipped model's recipe, repeated with weeks left out and tested on those."""

import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from astropy_healpix import HEALPix
from flight import data_path, field, week
from reference.sky import galactic, unit
from running import ROOT, load, model_path, save, unadjusted

import gtbkg
from gtbkg.background.estimate.uncertainty import Uncertainty
from gtbkg.calibrate.joint import fit
from gtbkg.calibrate.joint.tables import tabulate
from gtbkg.sky.circle import Circle
from gtbkg.sky.region import Region
from gtbkg.validate.statistics import fit_bias_and_width

GRB_WEEK, HIGH_ROCKING = 256, (150, 301, 324)
SURVEY = (107, 185, 287, 370, 482)
RADIUS = 15
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("weekly")]


def all_weeks():
    return sorted(int(path.stem[-3:]) for path in Path(data_path("weekly")).glob("cmap_*"))


def all_but(high_rocking_week):
    return tuple(sorted({*SURVEY, *HIGH_ROCKING} - {high_rocking_week}))


def refit(weeks, path, events=(), **parameters):
    maps = [week(number)[0] for number in weeks]
    ft2s = [week(number)[1] for number in all_weeks()]
    gtbkg.calibrate_model([*maps, *events], ft2s, path, sunrad=15, **parameters)
    return path


@pytest.fixture(scope="module")
def sky_from(tmp_path_factory):
    """The recipe's first step, which is made once for each set of weeks."""
    start = {
        "infile": "none",
        "isofile": data_path("sky/iso_P8R3_SOURCE_V2_v1.txt"),
        "srcfile": data_path("sky/gll_psc_v35.fit.gz"),
        "galfile": data_path("sky/gll_iem_v07_coarse.fits.gz"),
    }

    @cache
    def fitted(weeks):
        path = tmp_path_factory.mktemp("weekly") / "sky.fits"
        return refit(weeks, path, emin=30, emax=1e6, enumbins=26, **start)

    return fitted


def pixels_of(calfile, number):
    """Each pixel's direction; its observed, total, ISO, SKY and LIMB counts; and the selection."""
    cmap, ft2 = week(number)
    result = gtbkg.estimate_background(None, ft2, cmap=cmap, calfile=calfile)
    observed, header = fits.getdata(cmap, header=True)
    directions = unit(*WCS(header, fix=False).wcs_pix2world(*np.indices(observed.shape)[::-1], 0))
    counts = observed.ravel(), result.map.ravel(), result._prediction.maps[..., 0]
    selection = result._prediction.selection
    return np.nan_to_num(directions).reshape(-1, 3), np.column_stack(counts), selection


def is_clear_of_the_sun(directions, number, radius):
    rows = fits.getdata(week(number)[1])[::500]
    return (directions @ unit(rows["RA_SUN"], rows["DEC_SUN"]).T).max(axis=1) < np.cos(
        np.radians(radius)
    )


def circles(calfile, number):
    """For 15° circles: observed and predicted counts, and the errors of the budget and of the sources."""
    directions, counts, selection = pixels_of(calfile, number)
    rank = np.arange(150) + 0.5
    ra, dec = 137.508 * rank % 360, np.degrees(np.arcsin(2 * rank / 150 - 1))
    shipped = load(model_path())
    model = replace(selection.model, systematic=shipped.systematic, budget=shipped.budget)
    for n in np.flatnonzero(is_clear_of_the_sun(unit(ra, dec), number, 2 * RADIUS)):
        found = (directions @ unit(ra[n], dec[n]) > np.cos(np.radians(RADIUS))) @ counts
        if found[0] > 100:
            groups = [(Region.of_circles(Circle(ra[n], dec[n], RADIUS)), np.arange(1))]
            errors = Uncertainty.of(model, selection.observation, groups, selection.channels)
            shifts = errors.shifts[..., 0] @ found[2:] * errors.by_interval[:, 0]
            parts = np.split(shifts, [len(model.errors())])
            yield *found[:2], *map(np.linalg.norm, parts)


def robust_width(values):
    return 1.4826 * np.median(np.abs(values - np.median(values)))


def split(full):
    weeks = [number for number in all_weeks() if number != GRB_WEEK]
    left_out = sorted({*weeks[1::4], *HIGH_ROCKING}) if full else [222, 324]
    return tuple(sorted(set(weeks) - set(left_out))) if full else all_but(324), left_out


def test_weeks_left_out_of_the_fit(sky_from, full):
    fitted, left_out = split(full)
    found = [circle for n in left_out for circle in circles(sky_from(fitted), n)]
    observed, predicted, budget, sources = np.transpose(found)

    rho = 1 - observed / predicted
    median = np.median(rho)
    scatter = robust_width(rho)
    bias, width = fit_bias_and_width(observed, predicted)
    print(f"\n{len(fitted)} weeks fitted, {len(left_out)} left out; {len(rho)} circles")
    print(
        f"median bias {median:+.2%}, robust scatter {scatter:.2%}, Poisson {np.median(predicted) ** -0.5:.2%}"
    )
    print(f"likelihood bias {bias.value:+.2%}, width {width.value:.2%}")
    assert abs(median) < (0.01 if full else 0.015)
    assert scatter <= (0.03 if full else 0.035)

    pulls = (observed - predicted) / np.sqrt(predicted + budget**2 + sources**2)
    for name, chosen in (("quiet", sources < budget), ("variable", sources >= budget)):
        width = robust_width(pulls[chosen])
        print(
            f"{chosen.sum()} {name} circles: pulls of width {width:.2f}, {np.mean(pulls[chosen] > 3):.1%} above 3"
        )
        assert abs(width - 1) < (0.15 if full else 0.3)


def test_the_limb_in_data_left_out_of_the_fit(sky_from, full):
    for left_out in HIGH_ROCKING if full else [324]:
        check_the_limb(sky_from, left_out, compare=full)


def check_the_limb(sky_from, left_out, compare):
    weeks = all_but(left_out)
    events = [data_path(f"highlat_p8r2/PH0{n}.fits") for n in (2, 3, 4)]
    refit(weeks, "limb.fits", events, infile=sky_from(weeks), component="LIMB", zmin=100, zmax=180)

    directions, counts, _ = pixels_of("limb.fits", left_out)
    chosen = (counts[:, -1] > 0.05 * counts[:, 1]) & is_clear_of_the_sun(directions, left_out, 15)
    observed, predicted, _, _, limb = counts[chosen].sum(axis=0)
    print(
        f"\nweek {left_out}: {observed:.0f} counts, {limb / predicted:.1%} limb, bias {1 - observed / predicted:+.1%}"
    )
    assert abs(1 - observed / predicted) < 0.03

    inner, outer = (
        unadjusted(*field("3c279_flare"), calfile="limb.fits", zmax=zmax) for zmax in (100, 112)
    )
    beyond = outer.counts.sum() - inner.counts.sum()
    seen = outer.observed.sum() - inner.observed.sum()
    print(f"3c279 at zenith angles of 100-112: {beyond:.0f} predicted, {seen} observed")
    assert beyond == pytest.approx(seen, rel=0.4)

    if compare:
        # The paper's model has no limb, and its sky takes up what it can of one.
        model = load("limb.fits")
        start = replace(model, limb=model.limb.with_values(0 * model.limb.values))
        refit(weeks, "no_limb.fits", infile=save(start, "start.fits"), component="SKY")
        without = pixels_of("no_limb.fits", left_out)[1][chosen, 1].sum()
        print(f"fitted with no limb: bias {1 - observed / without:+.1%}")
        assert abs(without - observed) > abs(predicted - observed)


def test_spectra_on_the_half_of_the_sky_left_out_of_the_fit(sky_from, full):
    cube, ft2 = data_path("week843/counts_healpix.fits.gz"), data_path("week843/spacecraft.fits.gz")
    Path("half.reg").write_text("galactic; circle(90, 0, 90)")
    start = sky_from(split(full)[0])
    gtbkg.calibrate_model(cube, ft2, "fitted.fits", infile=start, maskfile="half.reg", sunrad=15)

    table, header = fits.getdata(cube, "SKYMAP", header=True)
    seen = np.array([table[name] for name in table.names if name.startswith("CHANNEL")])
    frame = "galactic" if header["COORDSYS"] == "GAL" else "icrs"
    grid = HEALPix(header["NSIDE"], header["ORDERING"].lower(), frame)
    places = grid.healpix_to_skycoord(np.arange(grid.npix))
    rows = fits.getdata(ft2)[::500]
    sun = unit(rows["RA_SUN"], rows["DEC_SUN"])
    is_clear = (unit(places.icrs.ra.deg, places.icrs.dec.deg) @ sun.T).max(axis=1) < np.cos(
        np.radians(RADIUS)
    )
    left_out = is_clear & (places.galactic.l.deg > 180)
    predicted = gtbkg.estimate_background(None, ft2, cmap=cube, calfile="fitted.fits").map
    if full:
        far = is_clear & (np.abs(places.galactic.b.deg) > 40)
        before = gtbkg.estimate_background(None, ft2, cmap=cube, calfile=start).map
        print(
            f"\nfrom the weeks of 2009-2018 alone, above |b| = 40: bias {1 - seen[:, far].sum() / before[:, far].sum():+.1%}"
        )
    for name, zone in (
        ("above", np.abs(places.galactic.b.deg) > 20),
        ("below", np.abs(places.galactic.b.deg) <= 20),
    ):
        observed, expected = (
            counts[:, left_out & zone].sum(axis=1) for counts in (seen, predicted)
        )
        check_bands(f"{name} |b| = 20", observed, expected)


def counts_of(calfile, cube, ft2, monkeypatch, **more):
    """Each pixel's Galactic (l, b), and its observed and predicted counts in each band."""
    found = []

    class Predicted(Exception):
        pass

    def predict(model, *rest, likelihood=fit.MapLikelihood):
        found.append(likelihood(model, *rest))
        found.append(found[0].predict(tabulate(model) | {"source_scale": np.ones(400)}))
        raise Predicted

    # Only a calibration predicts a map from an exposure alone, so one is stopped before it fits.
    with monkeypatch.context() as patch, pytest.raises(Predicted):
        patch.setattr(fit, "MapLikelihood", predict)
        gtbkg.calibrate_model(cube, ft2, "unused.fits", infile=calfile, **more)
    maps, predicted = found
    return galactic(maps.geometry.centres[maps.pixels]), maps.counts[:, 0], predicted[:, 0]


def check_bands(label, observed, expected):
    print(f"\n{label}: seen {observed.astype(int)}, bias {(1 - observed / expected).round(3)}")
    assert np.all(np.abs(observed - expected) < 0.03 * expected + 2 * np.sqrt(expected))


def test_the_error_below_100_mev_covers_the_miss_in_half_of_a_field(sky_from, full, monkeypatch):
    ft1, ft2 = field("field2021")
    subprocess.run([sys.executable, ROOT / "data/bin_events.py", ft1, ft2, "soft.fits"], check=True)
    start = sky_from(split(full)[0])
    Path("half.reg").write_text("galactic; circle(138.6, 0, 90)")
    gtbkg.calibrate_model("soft.fits", ft2, "fitted.fits", infile=start, maskfile="half.reg")
    place, *counts = counts_of("fitted.fits", "soft.fits", ft2, monkeypatch)
    left_out = unit(*place) @ unit(138.6, 0) > 0
    observed, predicted = (part[left_out].sum() for part in counts)
    # The fit took its level from the other half, so the miss has the Poisson noise of both.
    noise = np.hypot(observed**-0.5, counts[0][~left_out].sum() ** -0.5)
    stated = unadjusted(ft1, ft2, emin=30, emax=100, enumbins=1)
    error = stated.error.sum() / stated.counts.sum()
    print(f"\nbias {1 - observed / predicted:+.0%}, Poisson {noise:.0%}, stated error {error:.0%}")
    assert abs(1 - observed / predicted) < np.hypot(error, noise)


def in_p8r2(calfile):
    other = {"irfs": "P8R2_SOURCE_V6", "isofile": data_path("sky/iso_P8R2_SOURCE_V6_v06.txt")}
    gtbkg.calibrate_model(None, None, "p8r2.fits", infile=calfile, **other)
    return "p8r2.fits"


def hard_files():
    return [data_path(f"above10gev/{name}_healpix.fits.gz") for name in ("counts", "exposure")]


def lattice(count):
    rank = np.arange(count) + 0.5
    return np.column_stack([137.508 * rank % 360, np.degrees(np.arcsin(2 * rank / count - 1))])


def hard_excess(calfile, centres, monkeypatch):
    """The model's excess over the 3FHL's counts at 10-47 GeV, in circles of 12° at these Galactic centres."""
    cube, exposure = hard_files()
    place, *counts = counts_of(calfile, cube, None, monkeypatch, bexpmap=exposure)
    inside = unit(*centres.T) @ unit(*place).T > np.cos(np.radians(12))
    observed, predicted = (inside @ part[:, :5].sum(axis=1) for part in counts)
    excess = predicted / observed - 1
    worst = np.argsort(-np.abs(excess))[:5]
    print(f"\n{len(centres)} circles: mean {excess.mean():+.1%}, rms {np.std(excess):.1%}")
    print(f"Poisson {np.mean(1 / observed) ** 0.5:.1%}; {np.sum(np.abs(excess) > 0.07)} beyond 7%")
    print(np.column_stack([centres, 100 * excess, 100 / np.sqrt(observed)])[worst].round(1))
    return excess


def test_the_shipped_sky_above_10_gev(monkeypatch):
    assert np.all(np.abs(hard_excess(in_p8r2(model_path()), lattice(400), monkeypatch)) < 0.07)


def test_the_sky_above_10_gev_in_circles_left_out_of_the_fit(sky_from, full, monkeypatch):
    cube, exposure = hard_files()
    excesses = []
    for centres in [lattice(64)[n::2] for n in range(1 + full)]:
        Path("half.reg").write_text(
            "".join(f"galactic; circle({x}, {y}, 12)\n" for x, y in centres)
        )
        model = in_p8r2(sky_from(split(full)[0]))
        for fitted in [f"fit{n}.fits" for n in range(4 if full else 2)]:
            gtbkg.calibrate_model(
                cube, None, fitted, infile=model, maskfile="half.reg", bexpmap=exposure
            )
            model = fitted
        excesses.append(hard_excess(model, centres, monkeypatch))
    # Not all are within 7%: see docs/accuracy/models.md.
    assert np.mean(np.abs(excesses) < 0.07) > 0.85 and np.std(excesses) < 0.045
