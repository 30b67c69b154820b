"""The fit of free templates, against scipy's minimiser of the formula written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from gtbkg.stats.field_background import FieldBackground
from gtbkg.stats.likelihood import BackgroundCounts


def problem(seed, events, templates):
    rng = np.random.default_rng(seed)
    ratios = np.exp(rng.normal(-4, 2.5, (templates + 1, events)))
    return BackgroundCounts(rng.uniform(0.01, 2) * (events + 1), 0.1), ratios


def literal_maximum(plain, ratios, signal=0.0):
    def cost(x):
        rate = x[0] + x[1:] @ ratios + signal
        value = np.log(rate).sum() - x[0] * plain.counts - x[1:].sum() - (x[0] - 1) ** 2 / 0.02
        slope = np.append(
            np.sum(1 / rate) - plain.counts - (x[0] - 1) / 0.01, ratios @ (1 / rate) - 1
        )
        return -value, -slope

    bounds = [(1e-3, None)] + [(0, None)] * len(ratios)
    options = {"ftol": 1e-15, "gtol": 1e-9}
    return -minimize(cost, np.ones(len(bounds)), jac=True, bounds=bounds, options=options).fun


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 3, 30, 300]), st.integers(1, 8))
def test_the_maximum_is_that_of_the_formula(seed, events, templates):
    plain, ratios = problem(seed, events, templates)
    background = FieldBackground.of(plain, ratios[1:])
    assert background.maximised(ratios[:1])[1][0] == pytest.approx(
        literal_maximum(plain, ratios), abs=1e-3
    )
    # Each starts from the last one's amounts, which must not matter.
    for counts in 0.0, 300.0, 2.0:
        value = background.profiled(counts * ratios[:1], np.array([counts]))[0][0]
        assert value + counts == pytest.approx(
            literal_maximum(plain, ratios[1:], counts * ratios[0]), abs=1e-4
        )


def test_the_information_is_the_profiles_curvature():
    plain, ratios = problem(1, 2000, 3)
    ratios /= 5
    ratios[1] += ratios[0]
    background = FieldBackground.of(plain, ratios[1:])
    counts = np.array([19.5, 20.5, 20.0])
    values, rates = background.profiled(counts[:, None] * ratios[0], counts)
    curvature = (2 * values[2] - values[0] - values[1]) / 0.25
    total = rates[2] + 20 * ratios[0]
    assert background.information(ratios[:1], total)[0, 0] == pytest.approx(curvature, 0.01)
    assert plain.information(ratios[:1], total)[0, 0] > 1.5 * curvature
