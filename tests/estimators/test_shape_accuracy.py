"""Curved spectra and decays of photons from the independent reference: do the errors cover the truth?

Many bursts are written into one file, so that the response is worked out once, and then fitted apart.
"""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from reference.burst_photons import draw_sides
from reference.sky import Orbit, unit, write_ft1
from scipy.stats import binomtest, kstest

import gtbkg
from gtbkg.burst.modelling import BREAK_TS
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.decay import fit_decay
from gtbkg.estimators.intervals import SourceFitter
from gtbkg.estimators.sed import sed_points
from gtbkg.estimators.spectrum import SpectrumChoice, fit_spectrum
from gtbkg.estimators.variability import variability
from gtbkg.lat.bins import Bins
from gtbkg.sources.track import FixedPosition
from gtbkg.utils.ranges import Range

pytestmark = pytest.mark.slow
IRFS, TRIGGER, SOURCE = "P8R3_TRANSIENT020E_V3", 259459364.6, (190.71, 17.05)
SPAN, BACKGROUNDS = Range(5.0, 500.0), 4
ANY_EXCESS = Criteria(tsmin=0)


def bursts(photons, count, index, **shape):
    """Yield the fitter, and the true flux, of each of `count` bursts of about so many photons."""
    ft2, rng = data_path("bursts/gll_pt_bn090323002_v01.fit"), np.random.default_rng(photons)
    orbit, start, stop = Orbit(ft2), TRIGGER + SPAN.low, TRIGGER + SPAN.high

    def drawn(flux):
        sides = draw_sides(IRFS, orbit, start, stop, unit(*SOURCE), flux, index, rng, **shape)
        return [np.concatenate(column) for column in zip(*sides, strict=True)]

    flux = 1e-3 * photons / np.sum(drawn(1e-3)[1] > 100)
    parts = [drawn(flux * count)]
    owners = [rng.integers(count, size=len(parts[0][0]))]
    cuts = {"ra": SOURCE[0], "dec": SOURCE[1], "rad": 12, "zmax": 100, "emin": 100, "emax": 1e5}
    for seed in range(BACKGROUNDS):
        gtbkg.simulate_events(
            ft2, "one.fits", irfs=IRFS, seed=seed, tstart=start, tstop=stop, **cuts
        )
        rows = fits.getdata("one.fits", memmap=False)
        parts.append((rows["TIME"], rows["ENERGY"], unit(rows["RA"], rows["DEC"])))
        owners.append(np.full(len(rows), -1 - seed))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    dss = [("BIT_MASK(EVENT_CLASS,8,P8R3)", "1:1")]
    write_ft1("all.fits", orbit, *columns, dss, "P8R3", ([start], [stop]))
    times = {"trigtime": TRIGGER, "tstart": SPAN.low, "tstop": SPAN.high}
    data = gtbkg.UnbinnedDataset("all.fits", ft2, adjust=False, **times, **cuts)._data
    response, order = data.response(FixedPosition(*SOURCE)), np.argsort(columns[0])
    owner = np.concatenate(owners)[
        order[np.searchsorted(columns[0][order], data.photons.points.time)]
    ]
    for n in range(count):
        rows = np.flatnonzero((owner == n) | (owner == -1 - n % BACKGROUNDS))
        one = replace(response, at_events=response.at_events.only(rows))
        vars(one).update(
            signal_to_background=response.signal_to_background[rows],
            time_integral=response.time_integral,
        )
        own = data.with_photons(one.at_events.photons)
        own._responses[one.track] = one
        yield SourceFitter(own, one.track), flux


def spectra(name, *arguments, **shape):
    for fitter, flux in bursts(*arguments, **shape):
        found = fitter.fit(fitter.dataset.span, ANY_EXCESS)
        fit = fit_spectrum(found.likelihood, found.fit, SpectrumChoice(name))
        yield fit, replace(found, fit=fit), fitter.dataset, flux


def decay_of(fitter, is_broken):
    found = fitter.fit(fitter.dataset.span, ANY_EXCESS)
    delays = fitter.dataset.photons.points.time - TRIGGER
    spectrum = found.fit.spectrum.weights, found.fit.counts
    return fit_decay(fitter.response, found.likelihood, delays, SPAN, *spectrum, is_broken)


def assert_covers(label, measurements, truth, full):
    """63-73% for both kinds of error. A run fails if it is 1 sigma outside that range, or a quick one 2.6."""
    value, error, below, above = np.transpose(measurements)
    symmetric, profile = (
        np.abs(value - truth) < error,
        (value - below < truth) & (truth < value + above),
    )
    print(
        f"\n{label}, {len(value)} bursts: symmetric {symmetric.mean():.1%}, profile {profile.mean():.1%}"
    )
    for share in symmetric.mean(), profile.mean():
        scatter = (1 if full else 2.6) * np.sqrt(0.22 / len(value))
        assert 0.63 - scatter <= share <= 0.73 + scatter


def trials(photons, full):
    """A quick run has too few of the brightest bursts to test coverage, and catches only a bias."""
    return ({30: 400, 300: 250, 3000: 100} if full else {30: 100, 300: 40, 3000: 6})[photons]


@pytest.mark.parametrize("photons", [30, 300, 3000])
def test_the_cut_offs_interval_covers_the_truth(photons, full):
    shape = {"kept_share": lambda energy: np.exp(-energy / 600)}
    fits = spectra("CUTOFF", photons, trials(photons, full), 1.3, **shape)
    found = [fit.spectrum for fit, *_ in fits]
    assert_covers(f"ECUT of {photons} photons", [s.measured("ECUT") for s in found], 600, full)
    assert_covers(f"INDEX of {photons} photons", [s.measured("INDEX") for s in found], 1.3, full)


@pytest.mark.parametrize("photons", [30, 300, 3000])
def test_the_decays_interval_covers_the_truth(photons, full):
    decay, (first, last) = 1.3, SPAN

    def delay(share):
        low, high = first ** (1 - decay), last ** (1 - decay)
        return ((low + share * (high - low)) ** (1 / (1 - decay)) - first) / (last - first)

    found = []
    for fitter, _ in bursts(photons, trials(photons, full), 2.1, delay=delay):
        found.append(decay_of(fitter, False))
    assert_covers(
        f"DECAY1 of {photons} photons", [one.parameters["DECAY1"] for one in found], decay, full
    )
    broken = sum(one.ts_break > BREAK_TS for one in found)
    print(f"{broken} of {len(found)} seem to have a break")
    assert binomtest(broken, len(found), 0.02, "greater").pvalue > 0.01


def test_a_spectral_breaks_intervals_cover_the_truth(full):
    shape = {
        "kept_share": lambda energy: np.minimum(energy / 700, 1) ** 1.3 / (energy / 700) ** 1.3
    }
    found = [fit.spectrum for fit, *_ in spectra("BPL", 300, 250 if full else 30, 1.5, **shape)]
    for name, truth in ("INDEX", 1.5), ("INDEX2", 2.8), ("EBREAK", 700):
        assert_covers(f"BPL's {name}", [one.measured(name) for one in found], truth, full)


def test_a_broken_decays_intervals_cover_the_truth(full):
    times = np.geomspace(*SPAN, 2000)
    middles = (times[1:] + times[:-1]) / 2
    running = np.cumsum(np.minimum((middles / 50) ** -0.5, (middles / 50) ** -1.8) * np.diff(times))

    def delay(share):
        return (np.interp(share * running[-1], [0, *running], times) - SPAN.low) / np.ptp(SPAN)

    found = []
    for fitter, _ in bursts(300, 250 if full else 30, 2.1, delay=delay):
        found.append(decay_of(fitter, True).parameters)
    for name, truth in ("DECAY1", 0.5), ("DECAY2", 1.8), ("DECAYTB", 50):
        assert_covers(f"The broken decay's {name}", [one[name] for one in found], truth, full)


@pytest.mark.parametrize("photons", [20, 150])
def test_a_steady_source_seems_to_vary_as_often_as_p_var_says(photons, full):
    intervals, chances, prediction = Bins.from_edges(TRIGGER + np.linspace(*SPAN, 11)), [], None
    for fitter, _ in bursts(photons, 1000 if full else 40, 2.1):
        prediction = prediction or fitter.dataset.predicted(intervals)
        fits = fitter.fit_all(prediction, ANY_EXCESS)
        chances.append(variability(fits, fitter.dataset.power_law.with_index(2.1)).p_value)
    below = [int(np.sum(np.array(chances) < level)) for level in (0.5, 0.05, 0.01)]
    print(
        f"\n{photons} photons in ten intervals, {len(chances)} times: {below} below 0.5, 0.05, 0.01"
    )
    assert binomtest(below[1], len(chances), 0.07, "greater").pvalue > 0.01
    assert kstest(chances, "uniform").statistic < 0.1 + 1.6 / np.sqrt(len(chances))


@pytest.mark.parametrize("photons", [30, 300, 3000])
def test_a_true_power_law_is_left_alone(photons, full):
    index, curved, chances, fluxes, points = 2.1, [], [], [], []
    found = list(spectra("BEST", photons, trials(photons, full), index))
    flux = found[0][3]
    # By chance a burst's photons may centre over 1 degree away, where it is taken for a neighbour.
    lost = [row for row in found if not row[0].spectrum]
    print(f"\n{len(lost)} of {len(found)} are not measured")
    assert len(lost) <= 0.005 * len(found)
    for fit, interval, data, _ in (row for row in found if row[0].spectrum):
        curved.append(fit.spectrum.shape.name != "PL")
        chances.append(fit.gof_p)
        fluxes.append(fit.spectrum.measured("FLUX"))
        bins = Bins.from_edges(np.geomspace(*data.band, 7))
        points.append(sed_points(data, unit(*SOURCE), interval, bins, ANY_EXCESS)[1].flux)
    print(
        f"\n{photons} photons: {sum(curved)} of {len(curved)} curved; GOF_P < 0.05 in {np.mean(np.array(chances) < 0.05):.1%}"
    )
    assert binomtest(sum(curved), len(curved), 0.01, "greater").pvalue > 0.01
    assert kstest(chances, "uniform", nan_policy="omit").statistic < 0.05 + 1.6 / np.sqrt(
        len(chances)
    )
    assert_covers("FLUX", fluxes, flux * (1 - 1000 ** (1 - index)), full)
    if photons > 30:
        assert_covers(
            "an SED point", points, flux * (10 ** (0.5 - index / 2) - 10 ** (1 - index)), full
        )
