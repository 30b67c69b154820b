"""UnbinnedDataset.to_threeml, in threeML itself."""

import copy
import pickle
import re
import textwrap

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from fitted_bursts import CASES, PLACE, burst, centre, dataset, photon_flux, without
from flight import data_path
from running import DEC, RA, ROOT, TRIGGER, example, needs

import gtbkg

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


@pytest.fixture
def threeml(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    module = needs("threeML")
    np.random.seed(1)  # noqa: NPY002
    return module


def power_law(threeml, density=1e-10, index=-2.0):
    """`density` is per keV, at 300 MeV."""
    shape = threeml.Powerlaw(piv=3e5, index=index)
    shape.K.value = density
    shape.K.bounds = 1e-18, 1e-3
    return shape


def model_of(threeml, shape, position=(RA, DEC), name="grb"):
    return threeml.Model(threeml.PointSource(name, *position, spectral_shape=shape))


def fit(threeml, model, *plugins):
    joint = threeml.JointLikelihood(model, threeml.DataList(*plugins))
    return joint, *joint.fit(quiet=True, n_samples=2000)


def counts_of(plugin):
    return plugin._data.folded(plugin._sources())[1]


@pytest.mark.parametrize("case", CASES)
def test_a_fit_gives_gtbkgbursts_flux_index_and_ts(threeml, case):
    row, lat, shape = burst(case).intervals[0], dataset(case).to_threeml("lat"), power_law(threeml)
    joint, values, statistics = fit(threeml, model_of(threeml, shape, centre(case)), lat)
    best = lat.inner_fit()
    ts = joint.compute_TS("grb", statistics)["TS"].item()
    found = photon_flux(1e3 * shape.K.value, -shape.index.value), -shape.index.value, ts
    expected = row["FLUX"], row["INDEX"], row["TS"]
    print(f"\n{case}: flux, index and TS over gtbkgburst's {np.divide(found, expected).round(4)}")
    assert found == pytest.approx(expected, rel=0.01)
    assert values["error"].iloc[1] == pytest.approx(row["INDEX_ERR"], rel=0.1)
    # The fit without the source has not left its norm behind.
    assert lat.inner_fit() == best
    assert lat.get_number_of_data_points() == row["NOBS"]


def test_the_norms_prior_counts_once_in_fitting_and_in_sampling(threeml):
    data = dataset("example, long")
    lat, seen, expected = data.to_threeml("lat"), len(data.events), data.npred_background()
    error = data.npred_background_error() / expected
    norms = np.linspace(0.6, 1.6, 5001)
    log_density = seen * np.log(norms) - norms * expected - ((norms - 1) / error) ** 2 / 2
    weights = np.exp(log_density - log_density.max())
    mean = np.average(norms, weights=weights)
    width = np.sqrt(np.average((norms - mean) ** 2, weights=weights))

    fit(threeml, threeml.Model(), lat)
    assert lat.bkg_norm.value == pytest.approx(norms[np.argmax(weights)], abs=0.002)
    assert -2 * lat.inner_fit() == pytest.approx(data.stat_sum(None), abs=0.01)
    bayes = threeml.BayesianAnalysis(threeml.Model(), threeml.DataList(lat))
    bayes.set_sampler("emcee")
    bayes.sampler.setup(n_iterations=500, n_burn_in=50, n_walkers=12, seed=1)
    bayes.sample(quiet=True)
    samples = bayes.samples["lat_bkg_norm"]
    # Twice the prior would move the mean by 0.7 widths, and narrow the width by 26%.
    assert abs(samples.mean() - mean) < 0.25 * width
    assert samples.std() == pytest.approx(width, rel=0.15)


def test_sampling_a_source_agrees_with_its_fit(threeml):
    lat, shape = dataset().to_threeml("lat"), power_law(threeml)
    values = fit(threeml, model := model_of(threeml, shape), lat)[1]
    shape.K.prior = threeml.Log_uniform_prior(lower_bound=1e-14, upper_bound=1e-7)
    shape.index.prior = threeml.Uniform_prior(lower_bound=-5, upper_bound=0)
    bayes = threeml.BayesianAnalysis(model, threeml.DataList(lat))
    bayes.set_sampler("emcee")
    bayes.sampler.setup(n_iterations=200, n_burn_in=80, n_walkers=12, seed=1)
    bayes.sample(quiet=True)
    index, (best, error) = bayes.raw_samples[:, 1], values[["value", "error"]].iloc[1]
    assert abs(np.median(index) - best) < 0.5 * error
    assert index.std() == pytest.approx(error, rel=0.3)


def test_a_joint_fit_with_a_second_instrument(threeml):
    """A counter of 10 keV to 1 MeV sees the peak of a Band function, and only the LAT its tail."""
    row = burst().intervals[0]
    truth = threeml.Band(K=1.0, alpha=-0.7, xp=1500.0, beta=-float(row["INDEX"]), piv=100.0)
    truth.K.value = 1e-3 * row["FLUX"] / photon_flux(1, row["INDEX"]) / truth(3e5)
    edges = np.geomspace(10, 1000, 31)
    counter = threeml.SpectrumLike.from_function(
        "counter", truth, edges[:-1], edges[1:], exposure=1e5 / np.diff(edges).dot(truth(edges[1:]))
    )
    shape = threeml.Band(K=1.5 * truth.K.value, alpha=-1, xp=1000.0, beta=-2.4, piv=100.0)
    joint, values, statistics = fit(
        threeml, model_of(threeml, shape), counter, dataset().to_threeml()
    )
    expected = [getattr(truth, name).value for name in ("K", "alpha", "xp", "beta")]
    assert np.all(np.abs(values["value"][:4] - expected) < 3 * values["error"][:4])
    assert values["error"].iloc[3] < 0.3 * row["INDEX_ERR"]
    assert list(statistics.index) == ["counter", "lat", "total"]


def test_a_free_position_is_gtbkgbursts(threeml):
    located = burst("grb130427a", locerr=0.5)
    model = model_of(threeml, power_law(threeml), (173.3, 27.6))
    model.grb.position.ra.free = model.grb.position.dec.free = True
    values = fit(threeml, model, dataset("grb130427a").to_threeml())[1]
    position = SkyCoord(*values["value"][:2], unit="deg")
    assert (
        position.separation(SkyCoord(located.ra, located.dec, unit="deg")).deg < 0.2 * located.r68
    )
    errors = values["error"][:2] * [np.cos(position.dec.rad), 1]
    assert 1.51 * np.sqrt(errors.prod()) == pytest.approx(located.r68, rel=0.15)


def test_sources_add_up_in_any_frame_and_units(threeml):
    data, other = dataset(), SkyCoord(RA + 2.1, DEC - 1.3, unit="deg")
    whole, lat = lambda energy: 1e-7 * (energy / 300) ** -2.0, data.to_threeml()
    shape = threeml.Powerlaw()
    galactic = threeml.PointSource(
        "b", l=other.galactic.l.deg, b=other.galactic.b.deg, spectral_shape=shape
    )
    shape.K, shape.piv, shape.index = 1e-4 / (u.GeV * u.cm**2 * u.s), 0.3 * u.GeV, -2
    lat.set_model(threeml.Model(galactic))
    lat.bkg_norm.value = data._data.background.profiled(
        data._data.folded(data._models(gtbkg.PointSource(other, whole)))[0][None], 0
    )[1].item()
    assert -2 * lat.inner_fit() == pytest.approx(
        data.stat_sum(gtbkg.PointSource(other, whole)), abs=0.1
    )

    halves = [threeml.SpectralComponent(name, power_law(threeml, 5e-11)) for name in "xy"]
    lat.set_model(threeml.Model(threeml.PointSource("a", RA, DEC, components=halves), galactic))
    each = [data.npred_signal(gtbkg.PointSource(position, whole)) for position in (PLACE, other)]
    assert counts_of(lat) == pytest.approx(sum(each), rel=1e-3)
    two = lat.get_log_like()
    lat.set_model(model_of(threeml, power_law(threeml)))
    assert two != lat.get_log_like()


def decaying(threeml, unit="s", per_second=1.0):
    """K falls as exp(-t / 15 s)."""
    time = needs("astromodels").IndependentVariable("time", 3.0 * per_second, u.Unit(unit))
    model = model_of(threeml, shape := power_law(threeml))
    model.add_independent_variable(time)
    model.link(shape.K, time, law := threeml.Exponential_cutoff())
    law.K.bounds, law.xc.bounds = (1e-14, 1e-6), (1e-9, 1e4)
    law.K.value, law.xc.value = 3e-10, 15 * per_second
    return model, time


@pytest.mark.parametrize("unit, per_second", [("s", 1), ("min", 1 / 60)])
def test_a_tagged_light_curve_is_followed_event_by_event(threeml, unit, per_second):
    data, (model, time) = dataset(), decaying(threeml, unit, per_second)
    lat = data.to_threeml()
    lat.tag = time, 0, 100 * per_second
    lat.set_model(model)
    same = gtbkg.PointSource(PLACE, lambda e: 3e-7 * (e / 300) ** -2, lambda t: np.exp(-t / 15))
    assert counts_of(lat) == pytest.approx(data.npred_signal(same), rel=3e-3)
    assert -2 * lat.inner_fit() == pytest.approx(data.stat_sum(same), abs=0.7)
    assert time.value == 3 * per_second

    lat.tag = time, 15 * u.s
    steady = gtbkg.PointSource(PLACE, lambda energy: same.spectrum(energy) / np.e)
    assert counts_of(lat) == pytest.approx(data.npred_signal(steady), rel=1e-4)


def test_a_copy_of_a_model_follows_the_same_tag(threeml):
    (model, time), lat = decaying(threeml), dataset().to_threeml()
    lat.tag = time, 0, 100
    lat.set_model(model)
    before = lat.get_log_like()
    lat.set_model(threeml.clone_model(model))
    assert lat.get_log_like() == pytest.approx(before)
    model.grb.spectrum.main.shape.K.auxiliary_variable[1].K.value = 3e-8
    lat.set_model(model)
    delays = lat.get_simulated_dataset("a", seed=1)._data.photons.points.time - 6e8
    assert np.median(delays) == pytest.approx(15 * np.log(2), rel=0.1)


def test_a_source_named_sun_is_followed(threeml):
    files = data_path("solar_flare/PH_0351.fits"), data_path("solar_flare/SC_0351.fits")
    data = gtbkg.UnbinnedDataset(
        *files, trigtime=352785052, ra=349, dec=-4, tstop=100, adjust=False
    )
    lat = data.to_threeml()
    lat.set_model(model := model_of(threeml, power_law(threeml, 1e-9), (0, 0), "Sun"))
    same = gtbkg.PointSource("sun", lambda energy: 1e-6 * (energy / 300) ** -2)
    assert -2 * lat.inner_fit() == pytest.approx(data.stat_sum(same), abs=0.5)
    model.Sun.position.ra.free = True
    with pytest.raises(gtbkg.GtbkgError, match="'Sun' follows the Sun"):
        lat.get_log_like()


def test_what_it_cannot_fit_is_refused_by_name(threeml):
    lat = dataset().to_threeml()
    with pytest.raises(gtbkg.GtbkgError, match="no model"):
        lat.get_log_like()
    for name in ("my lat", "total", 3):
        with pytest.raises(gtbkg.GtbkgError, match=f"name={name} "):
            dataset().to_threeml(name)
    disc = threeml.ExtendedSource("disc", threeml.Disk_on_sphere(), power_law(threeml))
    # One outside the ROI may be another instrument's.
    lat.set_model(threeml.Model(disc))
    assert np.isfinite(lat.get_log_like())
    disc.spatial_shape.lon0, disc.spatial_shape.lat0 = RA, DEC + 20
    with pytest.raises(gtbkg.GtbkgError, match="extended 'disc'"):
        lat.set_model(threeml.Model(disc))
    with pytest.warns(gtbkg.GtbkgWarning, match=r"'grb', at \(0, 0\), is outside"):
        lat.set_model(model_of(threeml, power_law(threeml), (0, 0)))
    lat.set_model(model_of(threeml, power_law(threeml, 1e-4)))
    with pytest.raises(gtbkg.GtbkgError, match="can be simulated"):
        lat.get_simulated_dataset("a")

    model, time = decaying(threeml)
    lat.set_model(model)
    with pytest.raises(gtbkg.GtbkgError, match=r"'grb' depends on 'time'.*\(time, 0, 100\)"):
        lat.get_log_like()
    lat.tag = time, 0, 50
    with pytest.raises(gtbkg.GtbkgError, match="such as 0 and 100"):
        lat.get_log_like()
    model.link(model.grb.position.ra, time)
    with pytest.raises(gtbkg.GtbkgError, match="position of 'grb' depends on 'time'"):
        lat.get_log_like()


def test_fits_to_simulated_datasets_are_unbiased(threeml, full):
    """An index of 2.5 is one whose counts energy dispersion changes."""
    lat, pulls = dataset("grb130427a").to_threeml(), []
    truth = model_of(threeml, power_law(threeml, 1.5e-9, -2.5), centre("grb130427a"))
    lat.set_model(truth)
    for seed in range(400 if full else 30):
        model = model_of(threeml, power_law(threeml, 1e-9), centre("grb130427a"))
        values = fit(threeml, model, lat.get_simulated_dataset("again", seed))[1][:2]
        pulls.append((values["value"] - [1.5e-9, -2.5]) / values["error"])
    mean, width, count = np.mean(pulls, axis=0), np.std(pulls, axis=0), len(pulls)
    print(
        f"\n{count} x {counts_of(lat):.0f} photons: means {mean.round(2)}, widths {width.round(2)}"
    )
    assert np.all(np.abs(mean) < 3.5 / np.sqrt(count))
    assert np.all(np.abs(width - 1) < 3.5 / np.sqrt(2 * count))


def test_threemls_goodness_of_fit_and_likelihood_ratio_tests_run(threeml):
    classic = (
        needs("threeML.classicMLE.goodness_of_fit"),
        needs("threeML.classicMLE.likelihood_ratio_test"),
    )
    lat, shape = dataset().to_threeml(), power_law(threeml)
    shape.index.value, shape.index.free = -3.5, False
    wrong = fit(threeml, model_of(threeml, shape), lat)[0]
    free = fit(threeml, model_of(threeml, power_law(threeml)), lat)[0]
    chances, values, statistics = classic[0].GoodnessOfFit(free).by_mc(8)
    assert 0 < chances["lat"] < 1 and statistics["-log(likelihood)"].nunique() == 8
    # The real data's norm is not left in the simulations' fits, with nothing to hold it.
    assert len(values.loc[0]) == 3
    test = classic[1].LikelihoodRatioTest(wrong, free)
    chance, ts = test.by_mc(8)[:2]
    assert test.reference_TS > 15 and chance == 0 and ts.min() > -0.01 and 0.1 < ts.mean() < 3


def test_a_seed_repeats_a_simulation(threeml):
    lat = dataset().to_threeml()
    lat.set_model(model := model_of(threeml, power_law(threeml)))
    plugins = [lat.get_simulated_dataset("a", seed) for seed in (1, 2, 1)]
    for plugin in plugins:
        plugin.set_model(model)
    first, second, third = (plugin.get_log_like() for plugin in plugins)
    assert first == third != second


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_plugin_can_be_copied(threeml, copied):
    lat, shape = copied(dataset().to_threeml()), power_law(threeml)
    fit(threeml, model_of(threeml, shape), lat)
    other, best = copied(lat), lat.inner_fit()
    assert other.inner_fit() == pytest.approx(best)
    other.bkg_norm.value = 1.2
    assert other.inner_fit() < best - 1 and lat.inner_fit() == best


def test_without_threeml_the_error_names_the_extra(monkeypatch):
    without("astromodels", monkeypatch, "gtbkg.interop.threeml_plugin")
    with pytest.raises(ImportError, match=r"gtbkg\[threeml\]"):
        dataset().to_threeml()


def example_in(page, first_line):
    """The indented block of a page of the docs that starts with this line."""
    block = re.search(
        rf"^    {first_line}.*\n(    .*\n|\n)+", (ROOT / "docs" / page).read_text(), re.M
    )
    return textwrap.dedent(block[0])


def test_the_manuals_examples_agree(threeml):
    needs("gammapy")
    exec(example_in("python.md", "from threeML import"), names := {"data": dataset()})
    assert -names["shape"].index.value == pytest.approx(names["spectrum"].index.value, abs=0.01)


def test_the_manuals_recipe_for_ogip_files_samples_and_simulates(threeml):
    data_path("caldb")
    files = {"srcfile": "grb.pha", "rspfile": "grb.rsp"}
    result = example("grb.bak", trigtime=TRIGGER, tstart=100, tstop=8000, syserr=0.15, **files)
    exec(example_in("other-programs.md", "import numpy as np"), names := {})
    lat, shape = names["lat"], power_law(threeml, 1e-18)
    shape.K.free = shape.index.free = False
    joint, values, _ = fit(threeml, model := model_of(threeml, shape), lat)
    bayes = threeml.BayesianAnalysis(model, threeml.DataList(lat))
    bayes.set_sampler("emcee")
    bayes.sampler.setup(n_iterations=300, n_burn_in=50, n_walkers=12, seed=1)
    bayes.sample(quiet=True)
    expected = (lat.error**-2 + result.observed.sum() / values["value"].item() ** 2) ** -0.5
    assert bayes.samples["lat_norm"].std() == pytest.approx(expected, rel=0.13)

    lat.set_active_measurements("c0-c9")
    shape.K.value = 1e-11
    background = result.counts[0, :10].sum()
    mean = background + lat.get_model().sum()
    totals = [lat.get_simulated_dataset("a").current_observed_counts.sum() for _ in range(20)]
    spread = np.sqrt(mean + (lat.error * background) ** 2)
    assert abs(np.mean(totals) - mean) < 3.5 * spread / np.sqrt(20)
    shape.K.value = 1e-18
    joint.fit(quiet=True)
    goodness = needs("threeML.classicMLE.goodness_of_fit").GoodnessOfFit(joint)
    assert goodness.by_mc(3)[2]["-log(likelihood)"].nunique() == 3
