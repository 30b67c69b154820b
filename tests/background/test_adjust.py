"""adjust=yes: what it fits, what it leaves out, and what it says."""

import gzip
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from rounding import assert_same
from running import (
    DEC,
    FT1,
    FT2,
    RA,
    ROOT,
    TRIGGER,
    collected_warnings,
    edited,
    example,
    load,
    main_of,
    model_path,
    with_rows,
)

import gtbkg
from gtbkg.background.adjust.fit import OffSourceLikelihood
from gtbkg.background.adjust.parameters import Parameters
from gtbkg.background.adjust.source_events import with_sources_resampled
from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.model.components import LIMB
from gtbkg.model.event_rates import EventPoints, EventRates
from gtbkg.model.expected_events import ExpectedEventSampler
from gtbkg.sky.frames import offset_by, separation

pytestmark = pytest.mark.xdist_group("adjust")
MODEL = load(model_path("P8R3_TRANSIENT020E"))
REQUEST = {"rad": 12, "trigtime": TRIGGER, "tstart": 0, "tstop": 600}
FIELD = {"ra": RA, "dec": DEC, "rad": 60, "emin": 100, "emax": 1e5, "seed": 4}


def with_particles(factor, drift=1.0):
    rate = MODEL.isotropic.rate
    isotropic = replace(MODEL.isotropic, rate=rate.with_values(factor * rate.values))
    return replace(
        MODEL, isotropic=isotropic, drift=MODEL.drift.with_values(drift * MODEL.drift.values)
    )


@pytest.fixture(scope="module")
def download(tmp_path_factory):
    """60° of a day whose isotropic rate is 30% above the model's."""
    path = tmp_path_factory.mktemp("adjust") / "download.fits"
    gtbkg.simulate_events(FT2, path, calfile=with_particles(1.3), **FIELD)
    return str(path)


def adjusted(ft1, outfile=None, **more):
    with collected_warnings() as messages:
        result = gtbkg.estimate_background(ft1, FT2, outfile, **{"adjust": True, **REQUEST, **more})
    return result, [
        message
        for message in (*messages, *result.notes)
        if re.search("djust|off-source|own events", message)
    ]


def fraction(result):
    return np.sqrt(result.covariance().sum()) / result.counts.sum()


def with_bursts(download, *bursts, seed=FIELD["seed"]):
    """The download plus sources of (ra, dec, start, length, flux), all over its field."""
    rows = [fits.getdata(download, memmap=False)]
    for ra, dec, start, length, flux in bursts:
        burst = {
            "trigtime": TRIGGER + start,
            "burstlength": length,
            "burstflux": flux,
            "burstindex": 2.3,
            "seed": seed,
        }
        no_background = replace(
            with_particles(1e-9).without_sky(), limb=MODEL.limb.with_values(0 * MODEL.limb.values)
        )
        where = {"ra": ra, "dec": dec, "rad": 85, "tstart": 0, "tstop": length}
        gtbkg.simulate_events(FT2, "burst.fits", calfile=no_background, **FIELD | where | burst)
        part = fits.getdata("burst.fits", memmap=False)
        rows.append(
            part[
                gtbkg.Events.read(download).cuts.contains(
                    gtbkg.sky.frames.unit_vectors(part["RA"], part["DEC"])
                )
            ]
        )
    with edited(download, "both.fits") as hdus:
        table = fits.BinTableHDU.from_columns(hdus[1].columns, hdus[1].header, sum(map(len, rows)))
        for name in rows[0].names:
            table.data[name][:] = np.concatenate([part[name] for part in rows])
        hdus[1] = table
    return "both.fits"


def test_the_expected_events_and_the_rates_at_events_agree_with_the_estimator(download):
    plain = gtbkg.estimate_background(download, FT2, adjust=False, rad=30, enumbins=1)
    observation = plain._prediction.selection.observation
    spacecraft, gti, cuts = observation.spacecraft, observation.gti, observation.cuts
    expected = ExpectedEventSampler(MODEL, spacecraft, gti, cuts).events(40_000)
    true = plain._prediction.components[0, :, 0]
    np.testing.assert_allclose(
        np.bincount(expected.component, expected.weight), true, atol=0.005 * true.sum()
    )

    rng, count, cap = np.random.default_rng(0), 100_000, 1 - np.cos(np.radians(30))
    directions = offset_by(
        cuts.roi.centre, np.degrees(np.arccos(1 - cap * rng.random(count))), 360 * rng.random(count)
    )
    points = EventPoints.of(
        MODEL,
        spacecraft.at(gti.time_at(rng.random(count) * gti.duration)),
        directions,
        np.full(count, 250.0),
    )
    rates = EventRates.of(MODEL, spacecraft, points[points.up > np.cos(np.radians(100))], cuts.roi)
    one_bin = region_counts(
        MODEL, observation, plain._prediction.selection.rois.groups[0][0], MODEL.energy_bins[5:6]
    )
    found = rates.components.sum(axis=0) * 2 * np.pi * cap * gti.duration / count
    np.testing.assert_allclose(found[:2], one_bin[0, :2, 0], rtol=0.02)


def test_the_counts_of_faint_sources_at_the_edge_are_not_left_to_a_few_events(download):
    """A fit could raise such a source fiftyfold if its Monte Carlo events fell short by half."""
    plain = gtbkg.estimate_background(download, FT2, rad=15, enumbins=1)
    observation = plain._prediction.selection.observation
    spacecraft, gti, cuts = observation.spacecraft, observation.gti, observation.cuts
    distance = separation(MODEL.sky.source_directions, cuts.roi.centre)
    sources = np.flatnonzero((distance > 15) & (distance < 18))[:20]
    sampler, boosts = (
        ExpectedEventSampler(MODEL, spacecraft, gti, cuts),
        np.zeros(len(distance) + 2),
    )
    few = with_sources_resampled(MODEL, spacecraft, sampler.events(15_000), sources)
    boosts[sources] = 1 / MODEL.sky.source_flux[sources].sum(axis=1)
    many = sampler.events(200_000, boosts)
    found, true = ([e.weight[e.source == n].sum() for n in sources] for e in (few, many))
    assert np.median(np.abs(np.log(np.divide(found, true)))) < 0.1


def test_the_fit_pays_for_raising_even_the_faintest_part_of_the_model(download, monkeypatch):
    """Were the limb at 50 GeV free, its slope could grow until it explained every hard event."""
    fitted = []
    monkeypatch.setattr(
        "gtbkg.background.adjust.adjustment.OffSourceLikelihood",
        lambda *given: fitted.append(OffSourceLikelihood(*given)) or fitted[-1],
    )
    adjusted(download, rad=1, offrad=1)
    expected, bins = fitted[-1].expected, MODEL.energy_bins
    inside = np.flatnonzero((bins.low > 100) & (bins.high < 1e5))
    true = gtbkg.estimate_background(
        download, FT2, component="LIMB", ebinfile=MODEL.energy_edges[inside[0] : inside[-1] + 2]
    ).counts[0]
    limb = expected[expected.component == LIMB]
    found = np.bincount(limb.points.energy_bin, limb.weight, len(bins))[inside]
    assert true.min() < 1e-3
    np.testing.assert_allclose(np.log(found), np.log(true), atol=np.log(3))


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_the_adjusted_model_is_the_one_that_was_fitted(seed):
    selection = gtbkg.estimate_background(
        None, FT2, calfile=MODEL, ra=RA, dec=DEC, rad=30, zmax=100, emin=100, enumbins=1
    )._prediction.selection
    observation = selection.observation
    expected = ExpectedEventSampler(
        MODEL, observation.spacecraft, observation.gti, observation.cuts
    ).events(20_000)
    parameters = Parameters.of(
        MODEL, np.argsort(-np.bincount(expected.source + 1, expected.weight)[1:])[:3]
    )
    rates = EventRates.of(MODEL, observation.spacecraft, expected.points[:5], observation.cuts.roi)
    values = np.random.default_rng(seed).normal(0, 1.5, len(parameters))
    fitted = OffSourceLikelihood(parameters, rates, expected).weights(values).sum()
    counts = region_counts(
        parameters.applied(values), observation, selection.rois.groups[0][0], selection.channels
    )
    assert counts.sum() == pytest.approx(fitted, rel=0.01)


def test_the_level_is_mended_and_the_error_reaches_every_output(download, fitsverify, capsys):
    true = gtbkg.estimate_background(
        download, FT2, calfile=with_particles(1.3), adjust=False, **REQUEST
    ).counts.sum()
    (plain, _), (result, messages) = (
        adjusted(download, adjust=False),
        adjusted(download, "a.bak"),
    )
    assert not messages
    assert (
        abs(result.counts.sum() / true - 1) < 2.5 * fraction(result)
        and plain.counts.sum() < 0.9 * true
    )
    assert fraction(result) < 0.7 * fraction(plain)
    assert result.significance() != plain.significance()
    np.testing.assert_allclose(np.sqrt(result.covariance().diagonal()), result.error[0])
    with fits.open("a.bak") as hdus:
        np.testing.assert_allclose(
            hdus["COVARIANCE"].data * result.exposure**2, result.covariance()
        )
        np.testing.assert_allclose(
            hdus["COVARIANCE"].data.diagonal(), hdus["SPECTRUM"].data["STAT_ERR"] ** 2
        )
        header = hdus[0].header
        assert header["ADJUSTED"] and header["ADJNEVT"] > 2000 and header["ADJPVAL"] > 1e-3
        assert (
            header["ADJNAM1"] == "all ISO" and abs(header["ADJVAL1"] - 0.3) < 3 * header["ADJERR1"]
        )
    fitsverify("a.bak")

    words = [
        download,
        FT2,
        "b.bak",
        "adjust=yes",
        "dtime=200",
        "plotfile=a.png",
        *(f"{k}={v}" for k, v in REQUEST.items()),
    ]
    assert main_of("gtbkgest")(words) == 0
    assert re.search(
        r"\d{4} off-source events; chi-squared.*\n  all ISO +\+\d\d\.\d% \+- ",
        capsys.readouterr().out,
    )
    assert (
        fits.getdata("b.bak", "COVARIANCE").shape == (3, 20, 20)
        and Path("a.png").stat().st_size > 50_000
    )


def test_every_kind_of_output_is_adjusted_alike(download):
    total = adjusted(download)[0].counts.sum()
    assert adjusted(download, algorithm="CCUBE", binsz=0.5, enumbins=2)[
        0
    ].map.sum() == pytest.approx(total, rel=0.01)
    adjusted(download, "before.txt", algorithm="GTLIKE", adjust=False)
    adjusted(download, "after.txt", algorithm="GTLIKE")
    before, after = np.loadtxt("before_iso.txt"), np.loadtxt("after_iso.txt")
    row = np.searchsorted(before[:, 0], 300)
    assert (
        1.1 < after[row, 1] / before[row, 1] < 1.5
        and after[row, 2] / after[row, 1] < before[row, 2] / before[row, 1]
    )


@pytest.mark.parametrize(
    "flux", [pytest.param(1e-3, marks=pytest.mark.slow), 0.1], ids=["bright", "blinding"]
)
def test_a_burst_and_its_afterglow_do_not_leak_in(download, flux, full):
    stages = (0, 100, flux), (100, 900, flux / 30), (1000, 7000, flux / 1000)
    changes = []
    # One download's change scatters by half of the 1% that the mean is allowed.
    seeds = range(1, 25) if full else range(1, 5) if flux < 0.01 else [FIELD["seed"]]
    for seed in seeds:
        if len(seeds) > 1:
            download = "download.fits"
            gtbkg.simulate_events(
                FT2, download, calfile=with_particles(1.3), **FIELD | {"seed": seed}
            )
        bursts = ((RA, DEC, *stage) for stage in stages)
        result, messages = adjusted(with_bursts(download, *bursts, seed=seed))
        changes.append(result.counts.sum() / adjusted(download)[0].counts.sum() - 1)
        assert not messages
    print(
        f"\n{result.observed.sum()} counts move the background by {np.mean(changes):+.2%} ± "
        f"{np.std(changes):.2%}; {np.sum(np.abs(changes) > 0.01)} of {len(changes)} by over 1%"
    )
    # The brighter one costs off-source time, so the two fits no longer share all their events.
    assert abs(np.mean(changes)) < (0.01 if flux < 0.01 else fraction(result))


@pytest.mark.parametrize(
    "start, flux", [(1200, 1e-3), (200, 0.03)], ids=["second burst", "solar flare"]
)
def test_another_source_is_named_left_out_and_widens_the_error(download, start, flux):
    clean = adjusted(download)[0]
    result, messages = adjusted(with_bursts(download, (RA + 10, DEC + 32, start, 60, flux)))
    ra, dec, time = map(
        float, re.search(r"near \((.*?), (.*?)\) from MET (\d+)", messages[0]).groups()
    )
    assert np.hypot(ra - RA - 10, dec - DEC - 32) < 4 and abs(time - TRIGGER - start) < 30
    assert ("overlaps the request" in messages[0]) == (start < 600)
    assert fraction(result) > 1.05 * fraction(clean)
    assert result.counts.sum() == pytest.approx(clean.counts.sum(), rel=fraction(clean))


def test_time_whose_events_are_missing_is_named(download):
    time = fits.getdata(download)["TIME"] - TRIGGER
    result, messages = adjusted(with_rows(download, "gap.fits", (time < 1200) | (time > 1700)))
    assert "the whole field from MET 600001" in messages[0]
    clean = adjusted(download)[0]
    assert fraction(result) > 1.3 * fraction(clean)
    assert result.counts.sum() == pytest.approx(clean.counts.sum(), rel=fraction(clean))


def test_a_change_far_beyond_the_budget_is_not_absorbed_quietly(download):
    result, messages = adjusted(download, calfile=with_particles(1.3, drift=0.5))
    assert (
        any("change the model by +" in message for message in messages) and fraction(result) > 0.1
    )


def test_with_few_events_or_none_it_tends_to_the_plain_result(download):
    for request in (
        {"offrad": 180, "trigtime": TRIGGER - 1740},
        {"evfile": None, "ra": RA, "dec": DEC, "zmax": 100},
    ):
        common = {"evfile": download, "scfile": FT2, "calfile": MODEL, **REQUEST, **request}
        result = gtbkg.estimate_background(**common, outfile="a.bak")
        plain = gtbkg.estimate_background(**common | {"offrad": None, "adjust": False})
        assert_same([result.counts, result.error], [plain.counts, plain.error])
        assert (fits.getval("a.bak", "ADJUSTED"), fits.getval("a.bak", "ADJNEVT")) == (False, 0)

    with edited(download, "short.fits") as hdus:
        hdus[1].data = hdus[1].data[np.abs(hdus[1].data["TIME"] - TRIGGER - 1030) < 30]
        hdus[2].data = hdus[2].data[:1]
        hdus[2].data[0] = TRIGGER + 1000, TRIGGER + 1060
    (result, messages), plain = (
        adjusted(download, offfile="short.fits"),
        adjusted(download, adjust=False)[0],
    )
    assert not messages
    assert result.counts.sum() == pytest.approx(plain.counts.sum(), rel=fraction(plain))
    assert 0.8 < fraction(result) / fraction(plain) < 1.05


def test_it_is_not_suggested_where_it_would_not_help():
    with collected_warnings() as messages:
        example(**REQUEST)
    assert not any("adjust=yes" in message for message in messages)


def test_ordinary_variants_of_the_download_give_the_same_result(download):
    rows = len(fits.getdata(download))
    Path("packed.fits.gz").write_bytes(gzip.compress(Path(download).read_bytes()))
    gtbkg.simulate_events(FT2, "cut.fits", calfile=MODEL, **FIELD | {"rad": 12})
    shuffled = with_rows(download, "shuffled.fits", np.random.default_rng(0).permutation(rows))
    counts = adjusted(download)[0].counts
    for variant in ("packed.fits.gz", shuffled, gtbkg.Events.read(download)):
        np.testing.assert_allclose(adjusted(variant)[0].counts, counts, rtol=1e-6)
    np.testing.assert_allclose(adjusted("cut.fits", offfile=download)[0].counts, counts, rtol=1e-6)


@pytest.mark.parametrize("version", [1, 2])
def test_a_model_of_any_format_can_be_adjusted(version):
    path = ROOT / "tests" / "models" / f"format_{version}.fits"
    gtbkg.simulate_events(FT2, "own.fits", calfile=path, **FIELD)
    result, plain = (adjusted("own.fits", calfile=path, adjust=flag)[0] for flag in (True, False))
    assert result.counts.sum() == pytest.approx(plain.counts.sum(), rel=0.1) and fraction(
        result
    ) < fraction(plain)


def test_bad_requests(download, refused):
    assert "offrad is used only with adjust=yes" in refused(
        FT1, FT2, "a.bak", "offrad=20", "adjust=no"
    )
    assert "offfile is used only with adjust=yes" in refused(
        FT1, FT2, "a.bak", f"offfile={FT1}", "adjust=no"
    )
    assert re.search(
        "offfile.*SOURCE.*Give a file",
        refused(download, FT2, "a.bak", "adjust=yes", f"offfile={FT1}"),
    )
    assert "offfile 'no.fits' does not exist" in refused(
        FT1, FT2, "a.bak", "adjust=yes", "offfile=no.fits"
    )
    assert "is also an input" in refused(FT1, FT2, download, "adjust=yes", f"offfile={download}")
    assert "own events may raise" in adjusted(download, offrad=5)[1][0]
    assert main_of("gtbkgest")([FT1, FT2, "o=a.bak", "chatter=0"]) == 0 and Path("a.bak").exists()
