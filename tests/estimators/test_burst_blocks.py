"""The Bayesian blocks of simulated bursts whose edges are known, and what is printed of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import DEC, FT2, RA, TRIGGER

import gtbkg
from gtbkg.estimators.blocks import BlockLikelihood
from gtbkg.io.measurements import percent, scientific, with_error


@pytest.mark.parametrize(
    "flux", [3e-4, *(pytest.param(f, marks=pytest.mark.slow) for f in (4e-3, 0.06))]
)
def test_a_square_burst_has_no_precursor_and_no_afterglow(flux, full, monkeypatch):
    monkeypatch.delenv("CALDB")
    orbit, model = gtbkg.Spacecraft.read(FT2), gtbkg.Model.read("P8R3_SOURCE")
    common = {
        "ra": RA,
        "dec": DEC,
        "trigtime": TRIGGER,
        "tstart": -50,
        "tstop": 120,
        "calfile": model,
    }
    outside, missed = [], []
    for seed in range(24 if full else 3):
        gtbkg.simulate_events(
            orbit, "a.fits", rad=12, emin=100, seed=seed, burstflux=flux, **common
        )
        burst = gtbkg.analyze_burst("a.fits", orbit, adjust=False, **common)
        middle = (burst.blocks["TSTART"] + burst.blocks["TSTOP"]) / 2 - TRIGGER
        outside.append(burst.blocks["TS"][(middle < 0) | (middle > 20)].max())
        times = burst.photons["TIME"] - TRIGGER
        own = times[(times >= 0) & (times <= 20)]
        missed.append(burst.tl0 > own[0] + 1e-3 or burst.tl1 < own[-1] - 1e-3)
    print(
        f"\nflux {flux}: highest TS outside {max(outside):.1f}; {sum(missed)} of {len(missed)} miss an end"
    )
    assert max(outside) < 12 and np.mean(missed) < 0.35


@given(st.integers(0, 10_000), st.integers(20, 400), st.floats(-0.4, 0.4))
def test_edges_move_out_to_a_bursts_outermost_photons_and_needless_ones_go(seed, count, shift):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(40, 60, count))
    steps = np.linspace(0, 100, 11)
    likelihood = BlockLikelihood(times, np.full(count, 1e12), steps, 1e3 * steps)
    edges = likelihood.refined(np.array([20, 45 + 10 * shift, 55 + 10 * shift, 90]), count)
    assert (edges[0], edges[-1]) == (0, 100) and 4 <= len(edges) <= 5
    assert times[0] - 3 < edges[1] < times[0] and times[-1] < edges[-2] < times[-1] + 3


@given(st.floats(1e-12, 1e3), st.floats(1e-7, 3))
def test_no_error_is_printed_as_zero(value, fraction):
    for text in with_error(2.0, fraction), scientific(value, value * fraction):
        assert float(text.split("+- ")[1].split(")")[0]) > 0
    assert float(percent(fraction)[:-1]) == pytest.approx(100 * fraction, rel=0.5)
