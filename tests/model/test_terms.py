"""The estimator, its compiled loop and JOINT evaluate one formula, whatever the tables hold."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import DEC, FT2, RA, load, model_path

import gtbkg
from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.calibrate.exclusions import Masks
from gtbkg.calibrate.joint.cells import CELL_AXES
from gtbkg.calibrate.joint.event_likelihood import EventLikelihood
from gtbkg.calibrate.joint.reduction import reduce_events
from gtbkg.calibrate.joint.tables import tabulate
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.workdir import reduce_once
from gtbkg.files.inputs import InputFile
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.bins import Bins
from gtbkg.lat.events import open_event_file
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.model import acceptance_sums
from gtbkg.model.rate import component_rates
from gtbkg.model.table import Table
from gtbkg.model.terms import TERMS, with_tables
from gtbkg.selection.observation import Observation
from gtbkg.sky.frames import sphere_points
from gtbkg.utils.ranges import Range

SCFILES = [InputFile("scfile", FT2)]
MODEL = load(model_path("P8R3_TRANSIENT020E"))
SEEDS = st.integers(0, 2**32)


def varied(model, rng, roughness):
    """Every term tilted along each of its axes, and roughened, differently in each energy bin."""
    tables = {}
    for term in TERMS:
        axes = CELL_AXES[term.frame]
        values = term.table(model).on(*axes)
        grids = np.meshgrid(*(np.linspace(-1, 1, axis.size) for axis in axes), indexing="ij")
        change = sum(grid[..., None] * rng.uniform(-0.4, 0.4, values.shape[-1]) for grid in grids)
        change += roughness * rng.normal(size=values.shape)
        changed = np.tanh(values + change + 0.3) if term.is_dipole else values * np.exp(change)
        tables[term.name] = Table(axes, changed)
    return with_tables(model, tables)


@pytest.mark.parametrize(
    "summed", [acceptance_sums.sum_over_directions, acceptance_sums.sum_over_times]
)
@settings(max_examples=10)
@given(SEEDS, st.integers(1, 26), st.floats(80, 180), st.floats(30, 180))
def test_the_compiled_loop_gives_the_same_sums(summed, seed, bins, zmax, thetamax):
    rng = np.random.default_rng(seed)
    model = varied(MODEL.restricted(slice(0, bins)), rng, 0.3)
    arguments = (
        model,
        read_spacecraft(SCFILES).pointing[:290],
        sphere_points(290),
        AngleCuts(3.0, Range(0, zmax), Range(0, thetamax)),
        rng.random((290, 3, bins)),
    )
    plain = summed(*arguments)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(acceptance_sums, "COMPILE_ABOVE", 0)
        compiled = summed(*arguments)
    scale = plain.max(axis=0)
    np.testing.assert_allclose(compiled / (scale + 1e-30), plain / (scale + 1e-30), atol=2e-4)


@pytest.fixture(scope="module")
def reduced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("terms")
    model = MODEL.restricted(slice(5, 8))
    # An even sky, so that JOINT's cells and the estimator's interpolation see the same one.
    even = {"planes": (Table.constant(np.ones(1), 2),), "weights": np.full((1, 3), 1e-5)}
    model = replace(model, sky=replace(model.without_sky().sky, blurs=np.zeros(1), **even))
    low, high = model.energy_bins.span
    cuts = {"ra": RA, "dec": DEC, "rad": 40, "zmax": 105, "emin": low, "emax": high}
    gtbkg.simulate_events(FT2, folder / "ft1.fits", evclass=8, seed=1, **cuts)
    source = open_event_file(InputFile("evfile", str(folder / "ft1.fits")))
    sample = EventSample(source, source.cuts, SCFILES, Masks(), model.energy_edges, False)
    return model, sample, reduce_once(reduce_events, str(folder), False, sample)


@pytest.mark.slow
@settings(max_examples=5)
@given(SEEDS)
def test_joint_has_the_estimators_rates_and_counts(reduced, seed):
    model, sample, stored = reduced
    model = varied(model, np.random.default_rng(seed), 0)
    likelihood, tables = EventLikelihood(model, [(sample, stored)], None), tabulate(model)
    counts = likelihood.npred(tables)[0]
    spacecraft, gti = sample.usable()
    observation = Observation(spacecraft, gti, Bins.from_edges(np.array(gti.span)), sample.cuts)
    estimated = region_counts(model, observation, sample.region, model.energy_bins)[0]
    np.testing.assert_allclose(counts[:2], estimated[:2], rtol=0.02)
    # The limb's cells are coarse beside its rise at the cut.
    np.testing.assert_allclose(counts[2], estimated[2], rtol=0.1)

    events, energy_bin = next(sample.events(gti))
    pointing = spacecraft.at(events.time)
    rates = component_rates(model, spacecraft, pointing, events.directions)
    rates /= spacecraft.live_fraction_at(events.time)[:, None, None]
    total = np.array([1, 1e-5, 1]) @ rates
    log_rates = likelihood.evaluate(tables)[0] + counts.sum()
    assert log_rates / len(events) == pytest.approx(
        np.log(total[np.arange(len(events)), energy_bin]).mean(), abs=0.01
    )


@pytest.mark.parametrize("name", ["diffuse", "live_slope", *(term.name for term in TERMS)])
def test_joints_gradient_is_its_likelihoods_slope(reduced, name):
    model, sample, stored = reduced
    rng = np.random.default_rng(6)
    tables = tabulate(varied(model, rng, 0.1))
    likelihood = EventLikelihood(model, [(sample, stored)], None)
    gradient = likelihood.evaluate(tables)[1][name]
    step = 0.005 * np.sign(gradient) * rng.random(gradient.shape)
    is_linear = name == "live_slope" or name.endswith("east_west")
    below, above = (
        likelihood.evaluate(tables | {name: x})[0]
        for x in (
            tables[name] + s if is_linear else tables[name] * np.exp(s) for s in (-step, step)
        )
    )
    assert (above - below) / 2 == pytest.approx((gradient * step).sum(), rel=0.01)
