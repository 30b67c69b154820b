"""The search's significance, peaks and limits, on a field whose background is known exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference.truth import around
from scipy.stats import norm
from toy_field import CENTRE, Toy

from gtbkg.estimators.bayes_factor import INDEX_PRIOR, fit_positions, over_indices
from gtbkg.response.response_table import SEARCHED
from gtbkg.search.limits import flux_limits, region_limit
from gtbkg.search.peaks import PeakFinder
from gtbkg.search.prior import ErrorCircle, Region
from gtbkg.search.windows import Windows
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import separation
from gtbkg.stats.trials import post_trial_sigma


def circle(sigma):
    return ErrorCircle(Circle(80.0, -35.0, 3 * sigma), sigma)


def sigma_of(field, windows, place):
    best = PeakFinder(field, windows, place).best()
    return post_trial_sigma(best.ts, best.trials) if best else 0.0


@given(st.floats(-100, 100), st.floats(0.01, 2e4), st.floats(0.05, 50), st.floats(0, 0.999))
def test_the_windows_priors_sum_to_one_and_every_moment_is_held(start, length, shortest, along):
    windows = Windows(start, start + length, 0.0, shortest)
    assert windows.sample()[1].sum() == pytest.approx(1)
    moment = start + along * length
    bins, prior, level = windows.holding(np.array([moment]))
    assert np.all((bins.low <= moment + 1e-6) & (bins.high >= moment - 1e-6) & (prior > 0))
    assert set(level) == set(range(len(windows.durations)))


@pytest.mark.parametrize("sigma", [0.02, 1, 10])
def test_the_quadrature_integrates_a_narrow_peak_over_the_prior(sigma):
    toy, width = Toy(1, 60), 0.1
    region = Region.of(circle(sigma), toy.field(toy.background(np.random.default_rng(0))), 150)
    spiral = CENTRE[None], np.array([width]), np.array([6 * width])
    positions, weights = region.quadrature(region.points, *spiral, 80)
    peak = np.exp(-((separation(positions, CENTRE) / width) ** 2) / 2)
    assert weights @ peak == pytest.approx(width**2 / (width**2 + sigma**2), rel=0.05)


class Bursts:
    """A finite set of faint bursts to draw from, and the likelihood ratio of their mixture."""

    COUNTS, NONE = np.array([2.0, 4.5, 10.0]), 0.2

    def __init__(self, toy):
        self.toy, self.positions = toy, ErrorCircle(Circle(80.0, -35.0, 3), 1.5).sample(300)
        self.lengths = toy.duration / 2.0 ** np.arange(9)
        self.area = toy.exposure.between(self.positions, 0, 1, SEARCHED)

    def starts(self, length):
        starts = np.arange(0, self.toy.duration - length * 0.75, length / 2)
        chance = 1 / (np.arange(len(starts)) + 0.3)
        return starts, chance / chance.sum()

    def draw(self, rng):
        length = rng.choice(self.lengths)
        starts, chance = self.starts(length)
        start, plane = rng.choice(starts, p=chance), rng.choice(4, p=INDEX_PRIOR)
        count = rng.poisson(rng.choice(self.COUNTS)) * (rng.random() > self.NONE)
        return self.toy.burst(rng, count, rng.choice(self.positions), start, start + length, plane)

    def likelihood_ratio(self, field):
        ratios = field.signal_to_background(self.positions, np.arange(len(field)), SEARCHED)
        ratios, mean = self.COUNTS[:, None, None, None] * (ratios / self.area[..., None]), 0
        for length in self.lengths:
            starts, chance = self.starts(length)
            inside = (field.time[:, None] >= starts) & (field.time[:, None] < starts + length)
            used = inside.any(axis=0)
            values = np.exp(np.log1p(ratios / length) @ inside[:, used]) @ chance[used]
            values = (values + chance[~used].sum()).mean(axis=2) @ INDEX_PRIOR
            mean += np.mean(values * np.exp(-self.COUNTS)) / len(self.lengths)
        return self.NONE + (1 - self.NONE) * mean


@pytest.mark.slow
def test_the_significance_has_a_normal_tail_to_five_sigma(full):
    """Bursts are added, and each field is weighted by how much rarer it is without them."""
    toy, rng, count = Toy(256, 15, emax=3000), np.random.default_rng(0), 2000 if full else 150
    bursts, found = Bursts(toy), []
    for _ in range(count):
        field = toy.field(toy.background(rng), bursts.draw(rng))
        sigma = sigma_of(field, Windows(0, 256, 0, 1), circle(1))
        found.append((sigma, 1 / bursts.likelihood_ratio(field)))
    sigmas, weights = np.transpose(found)
    assert weights.mean() == pytest.approx(1, abs=4 * weights.std() / count**0.5)
    for level in 1, 2, 3, 4, 4.5, 5:
        terms = weights * (sigmas > level) / norm.sf(level)
        share, error = terms.mean(), terms.std() / count**0.5
        print(f"above {level} sigma: {share:.2f} +- {error:.2f} of a normal's chance")
        assert share < 1.25 + 2 * error and (share > 0.3 or not full)
    # Each of those alone is too noisy in a quick run to show a significance that is too low.
    assert np.mean([weights @ (sigmas > z) / norm.sf(z) for z in np.arange(2, 5, 0.25)]) > count / 4


def test_the_backgrounds_error_is_allowed_for():
    """A field half as bright again as predicted passes for a soft source unless its error is given."""
    toy, rng, whole = Toy(40_000, 12), np.random.default_rng(0), Windows(0, 40_000, 0)
    events = [toy.background(rng, 1.5) for _ in range(10)]
    plain, wary = (
        np.mean([sigma_of(toy.field(part, error=error), whole, CENTRE) for part in events])
        for error in (0, 0.5)
    )
    assert plain > 4 and wary < 2


@pytest.mark.parametrize(("plane", "count"), [(0, 3), (1, 10), (3, 50)])
def test_no_peak_of_the_map_is_missed(plane, count):
    toy, rng, prior = Toy(2000, 21), np.random.default_rng(plane), circle(3)
    grid = ErrorCircle(prior.circle, 30).sample(2500)
    for position in prior.sample(4):
        field = toy.field(toy.background(rng), toy.burst(rng, count, position, plane=plane))
        best = PeakFinder(field, Windows(0, 2000, 0), prior).best()
        places = np.vstack([best.position, grid])
        posterior = over_indices(fit_positions(field, places, 0, 2000)) + np.log(
            prior.density(places)
        )
        assert posterior[0] > posterior.max() - 1 or post_trial_sigma(best.ts, best.trials) < 1


def test_a_bright_burst_hides_no_other_and_is_listed_once():
    toy, rng = Toy(2000, 27), np.random.default_rng(0)
    faint = around(CENTRE, np.cos(np.radians([9.0])), np.zeros(1))[0]
    bright = toy.burst(rng, 20_000, stop=30), toy.burst(rng, 300, start=30, stop=1000)
    field = toy.field(toy.background(rng), *bright, toy.burst(rng, 8, faint, 1500, 1503))
    finder = PeakFinder(field, Windows(0, 2000, 0, 0.1), circle(5))
    first = finder.best()
    second = (finder := finder.without(first)).best()
    third = finder.without(second).best()
    assert (
        separation(first.position, CENTRE) < 0.05
        and first.span.low == 0
        and 25 < first.span.high < 40
    )
    assert (
        separation(second.position, faint) < 2 and 1498 < second.span.low < second.span.high < 1505
    )
    assert (
        post_trial_sigma(second.ts, second.trials)
        > 5
        > 3
        > post_trial_sigma(third.ts, third.trials)
    )


def test_without_events_a_limit_is_three_counts():
    toy, rng = Toy(100, 30), np.random.default_rng(0)
    field, prior = toy.field(toy.burst(rng, 0)), circle(10)
    points = prior.sample(3000)
    exposure = toy.exposure.between(points, 0, 100, slice(1, 2))[0]
    assert np.allclose(
        flux_limits(field, toy.background_map(), points, 0.95) * exposure, -np.log(0.05), 0.003
    )
    limit = region_limit(field, toy.background_map(), prior, 0.95).flux
    assert np.exp(-limit * exposure).mean() == pytest.approx(0.05, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("counts", [5, 8, 12, 20])
def test_the_regions_limit_covers_sources_drawn_from_it(counts, full):
    toy, rng, prior = Toy(1000, 24), np.random.default_rng(counts), circle(4)
    flux, covered = counts / toy.exposure.between(CENTRE[None], 0, 1000, slice(1, 2))[0, 0], []
    for position in rng.choice(prior.sample(9999), 300 if full else 15):
        mean = flux * toy.exposure.between(position[None], 0, 1000, slice(1, 2))[0, 0]
        field = toy.field(toy.background(rng), toy.burst(rng, rng.poisson(mean), position))
        covered.append(region_limit(field, toy.background_map(), prior, 0.95).flux > flux)
    print(f"\n{counts} counts: {np.mean(covered):.1%} of {len(covered)} covered")
    assert np.mean(covered) > 0.94 - 2 * np.sqrt(0.056 / len(covered))
