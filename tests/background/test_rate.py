"""The integrals over time are those of the model's one rate, which an event has without a selection."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import DEC, FT2, RA, TRIGGER, edited, load, model_path, unadjusted

import gtbkg
from gtbkg.background.exposure import counts_by_direction, counts_by_interval
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.model.event_rates import EventPoints, EventRates
from gtbkg.model.rate import component_rates
from gtbkg.selection.timeline import Timeline
from gtbkg.sky.frames import sphere_points, unit_vectors
from gtbkg.utils.ranges import Range

MODEL = load(model_path("P8R3_TRANSIENT020E"))


@pytest.fixture(scope="module")
def spacecraft(tmp_path_factory):
    """The example's orbit, with a live fraction that jumps from row to row."""
    path = tmp_path_factory.mktemp("rate") / "ft2.fits"
    with edited(FT2, path) as hdus:
        rows = hdus[1].data
        rows["LIVETIME"] *= np.random.default_rng(0).uniform(0.4, 1, len(rows))
    return gtbkg.Spacecraft.read(path)


@settings(max_examples=6)
@given(st.integers(0, 23), st.integers(-300, 300), st.integers(1, 199), st.floats(95, 105))
def test_the_integrals_are_sums_of_the_rate_in_small_steps(spacecraft, k, start, split, zmax):
    model, directions = MODEL.restricted(slice(k, k + 2)), sphere_points(100)
    intervals = Bins.from_edges(TRIGGER + start + np.array([0.0, split, 200]))
    cuts = AngleCuts(10.0, Range(0, zmax))

    time = TRIGGER + start + np.arange(200) + 0.5
    pointing, tried = spacecraft.at(time.repeat(100)), np.tile(directions, (200, 1))
    rates = component_rates(model, spacecraft, pointing, tried)
    steps = (rates * cuts.passes(pointing, tried)[:, None, None]).reshape(200, 100, 3, 2)

    # The limb is left out: at a cut its integral is corrected for the size of the cells.
    timeline = Timeline.build(spacecraft, Gti.union(*intervals.span), 0.25, intervals)
    by_direction = counts_by_direction(model, timeline, directions, cuts)
    expected = steps.sum(axis=0)
    scale = expected.max(axis=0)[:2]
    np.testing.assert_allclose(by_direction[:, :2] / scale, expected[:, :2] / scale, atol=0.003)
    ones = np.ones(100), np.ones((100, 2))
    by_interval = counts_by_interval(model, timeline, intervals, directions, cuts, *ones)
    expected = np.add.reduceat(steps.sum(axis=1), [0, split])
    np.testing.assert_allclose(by_interval[:, :2], expected[:, :2], rtol=0.003)


def test_an_events_rate_is_the_estimate_in_a_small_cell_round_it(spacecraft):
    """The cell is 0.05° in radius, 2 s long and 2% wide in energy."""
    ra, dec, time = RA + 4, DEC - 3, np.full(3, TRIGGER + 15)
    energy = np.array([130.0, 700.0, 9000.0])
    cell = {"ra": ra, "dec": dec, "rad": 0.05, "tstart": time[0] - 1, "tstop": time[0] + 1}
    spectrum, counts = (
        unadjusted(None, spacecraft, calfile=MODEL, zmax=100, ebinfile=channels, **cell).counts[0]
        for channels in (MODEL.energy_edges, np.outer(energy, [0.99, 1.01]))
    )
    density = counts / (np.pi * np.radians(0.05) ** 2 * 2 * 0.02 * energy)

    directions = np.tile(unit_vectors(ra, dec), (3, 1))
    points = EventPoints.of(MODEL, spacecraft.at(time), directions, energy)
    rates = EventRates.of(MODEL, spacecraft, points)
    np.testing.assert_allclose(rates.per_mev(spectrum), density, rtol=0.01)
    # The isotropic spectrum alone stands in less well within a bin.
    np.testing.assert_allclose(rates.per_mev(), density, rtol=0.05)
