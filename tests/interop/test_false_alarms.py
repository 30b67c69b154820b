"""How often a fit finds a source in pure background, when channels share the background's error."""

import re

import numpy as np
import pytest
from astropy.io import fits
from downloads import differing_truth, downloads, shipped
from flight import data_path
from running import ROOT, TRIGGER, example, needs

import gtbkg

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def pgstat(seen, source, background, error):
    """XSPEC's manual: each channel's background is profiled under its own Gaussian."""
    half = (background - source - error**2) / 2
    fitted = half + np.sqrt(half**2 + seen * error**2 + source * (background - error**2))
    mean = np.maximum(source + fitted, 1e-30)
    return (2 * (mean - seen * np.log(mean)) + ((fitted - background) / error) ** 2).sum(axis=-1)


def with_norm(seen, source, background, error):
    """One norm for all channels, under a Gaussian of fractional width `error`."""
    norm = np.ones((*np.broadcast_shapes(seen.shape, source.shape)[:-1], 1))
    for _ in range(6):
        share = background / (source + norm * background)
        slope = (seen * share - background).sum(axis=-1, keepdims=True) - (norm - 1) / error**2
        norm += slope / ((seen * share**2).sum(axis=-1, keepdims=True) + error**-2)
    mean = source + norm * background
    return 2 * (mean - seen * np.log(mean)).sum(axis=-1) + ((norm[..., 0] - 1) / error) ** 2


def ts_of(statistic, seen, shape, background, error):
    """For an E⁻² source, on a grid of its counts. `seen` has shape (trial, channel)."""
    counts = np.append(0, np.geomspace(0.3, 300, 250))
    values = statistic(seen[:, None], counts[:, None] * shape / shape.sum(), background, error)
    return values[:, 0] - values.min(axis=1)


def source_shape(path):
    rows = fits.getdata(path, "MATRIX", memmap=False)
    return (1 / rows["ENERG_LO"] - 1 / rows["ENERG_HI"]).astype(float) @ rows["MATRIX"]


def both_ts(result, seen, shape):
    background = result.counts[0]
    fraction = np.sqrt(result.covariance().sum()) / background.sum()
    return ts_of(pgstat, seen, shape, background, result.error[0]), ts_of(
        with_norm, seen, shape, background, fraction
    )


@pytest.fixture
def weak_burst(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    data_path("caldb")
    result = example(
        "grb.bak",
        trigtime=TRIGGER,
        tstart=0,
        tstop=2500,
        syserr=0.15,
        srcfile="grb.pha",
        rspfile="grb.rsp",
    )
    return result, *(
        float(ts[0]) for ts in both_ts(result, result.observed, source_shape("grb.rsp"))
    )


def test_these_statistics_are_threemls_and_those_of_the_manuals_recipe(weak_burst):
    threeml, (_, plain, normed) = needs("threeML"), weak_burst
    page = (ROOT / "docs" / "other-programs.md").read_text()
    recipe, names = re.search(r"^    import numpy as np\n(    .*\n|\n)+", page, re.M)[0], {}
    exec(re.sub(r"^    ", "", recipe, flags=re.M), names)
    for plugin, expected in ((threeml.OGIPLike("lat", "grb.pha"), plain), (names["lat"], normed)):
        shape = threeml.Powerlaw(piv=3e5, index=-2)
        shape.K.bounds, shape.K.value, shape.index.free = (1e-22, 1e-8), 1e-12, False
        model = threeml.Model(threeml.PointSource("burst", 0, 0, spectral_shape=shape))
        likelihood = threeml.JointLikelihood(model, threeml.DataList(plugin), verbose=False)
        likelihood.fit(quiet=True)
        best = plugin.inner_fit()
        shape.K.value, null = 1e-22, []
        for norm in np.linspace(0.8, 1.8, 201):
            if hasattr(plugin, "norm"):
                plugin.norm.value = norm
            null.append(plugin.inner_fit())
        assert 2 * (best - max(null)) == pytest.approx(expected, rel=0.02)
    assert plain > 1.3 * normed


def test_a_gammapy_dataset_has_the_same_norm_and_prior(weak_burst):
    modeling, models = needs("gammapy.modeling"), needs("gammapy.modeling.models")
    dataset = weak_burst[0].to_gammapy_dataset()
    spectrum = models.PowerLawSpectralModel(
        index=2, amplitude="1e-9 cm-2 s-1 MeV-1", reference="300 MeV"
    )
    spectrum.index.frozen = True
    dataset.models = [*dataset.models, models.SkyModel(spectrum)]
    best = modeling.Fit().optimize([dataset]).total_stat
    spectrum.amplitude.value, spectrum.amplitude.frozen = 0, True
    assert modeling.Fit().optimize([dataset]).total_stat - best == pytest.approx(
        weak_burst[2], rel=0.02
    )


@pytest.mark.parametrize(("rad", "level"), [(12, 1.0), (25, 1.0), (25, 1.25)])
def test_false_alarms_in_pure_background(rad, level, full):
    """The truth's level scatters as the budget says, and its particles have the real Pass 7 shapes."""
    rng, model, found, counts = np.random.default_rng(2), shipped(), [], []
    for seed in range(30 if full else 1):
        truth = differing_truth(rng, rng.normal(level, 0.08), True)
        for events, orbit, request in downloads(truth, 4, seed):
            request |= {
                "rad": rad,
                "tstop": min(7500, orbit.coverage.span[1] - request["trigtime"]),
            }
            cuts = {"emin": 100, "emax": 1e5, "zmax": 100, **request}
            true = gtbkg.estimate_background(
                None, orbit, calfile=truth, rspfile="a.rsp", **cuts
            ).counts[0]
            seen, shape = rng.poisson(true, (200, len(true))), source_shape("a.rsp")
            plain = gtbkg.estimate_background(None, orbit, calfile=model, **cuts)
            fitted = gtbkg.estimate_background(events, orbit, calfile=model, adjust=True, **request)
            found.append([*both_ts(plain, seen, shape), *both_ts(fitted, seen, shape)])
            counts.append(true.sum())
    rates = np.mean(np.array(found) > 9, axis=(0, 2))
    print(
        f"\n{len(found)} downloads, {np.median(counts):.0f} counts. Above 3 sigma, where chance gives 0.13%:"
    )
    for label, rate in zip(
        ("pgstat", "norm", "pgstat, adjusted", "norm, adjusted"), rates, strict=True
    ):
        print(f"  {label}: {rate:.2%}")
    assert rates[3] < (0.004 if full else 0.01) and rates[1] <= rates[0]
    # Errors that were too wide would raise no alarms either. Chance puts 16% above 1 sigma.
    assert 0.05 < np.mean(np.array(found)[:, 3] > 1) < 0.3
