"""UnbinnedDataset.to_gammapy, in gammapy itself."""

import copy
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time
from fitted_bursts import CASES, PLACE, burst, dataset, photon_flux, without
from flight import data_path
from running import DEC, FT1, FT2, RA, TRIGGER, example, needs

import gtbkg

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
# MET 600000000 is 6944 days and 38400 s after 2001, less five leap seconds.
T0 = Time("2020-01-06T10:39:55")


@pytest.fixture
def models():
    return needs("gammapy.modeling.models")


@pytest.fixture
def fit():
    return needs("gammapy.modeling").Fit()


def power_law(models, density=1e-7):
    return models.PowerLawSpectralModel(
        index=2, amplitude=f"{density} cm-2 s-1 MeV-1", reference="300 MeV"
    )


def with_models(*chosen, case="example"):
    lat = dataset(case).to_gammapy("lat")
    lat.models = [*lat.models, *chosen]
    return lat


@pytest.mark.parametrize("case", CASES)
def test_a_fit_gives_gtbkgbursts_flux_index_and_ts(models, fit, case):
    # gammapy's own default, at 1 TeV, is far from the answer.
    spectrum, row = models.PowerLawSpectralModel(reference="300 MeV"), burst(case).intervals[0]
    spectrum.amplitude.quantity = "1e-6 cm-2 s-1 MeV-1"
    lat = with_models(models.SkyModel(spectrum), case=case)
    assert (result := fit.run([lat])).success
    index, lat.models = spectrum.index.value, None
    flux = photon_flux(spectrum.amplitude.quantity.to_value("cm-2 s-1 MeV-1"), index)
    found = flux, index, lat.stat_sum() - result.total_stat
    expected = row["FLUX"], row["INDEX"], row["TS"]
    print(f"\n{case}: flux, index and TS over gtbkgburst's {np.divide(found, expected).round(4)}")
    assert found == pytest.approx(expected, rel=0.01)
    assert spectrum.index.error == pytest.approx(row["INDEX_ERR"], rel=0.1)


def test_confidence_and_stat_profile_agree(models, fit):
    lat = with_models(models.SkyModel(spectrum := power_law(models)))
    best = fit.run([lat]).total_stat
    errors, value = fit.confidence([lat], spectrum.amplitude), spectrum.amplitude.value
    assert errors["success"] and errors["errp"] > 1.05 * errors["errn"]
    spectrum.amplitude.scan_values = value + np.array([-errors["errn"], 0, errors["errp"]])
    profile = fit.stat_profile([lat], spectrum.amplitude, reoptimize=True)["stat_scan"]
    np.testing.assert_allclose(profile - best, [1, 0, 1], atol=0.03)


def test_every_kind_of_spectral_model_gives_the_datasets_own_statistic(models):
    at_300 = {"amplitude": "1e-7 cm-2 s-1 MeV-1", "reference": "300 MeV"}
    energy = np.geomspace(10, 1e6, 12) * u.MeV
    for spectrum in (
        models.LogParabolaSpectralModel(alpha=2, beta=0.1, **at_300),
        models.ExpCutoffPowerLawSpectralModel(index=1, lambda_="1 GeV-1", **at_300),
        models.BrokenPowerLawSpectralModel(
            index2=3, amplitude=at_300["amplitude"], ebreak="300 MeV"
        ),
        models.PowerLaw2SpectralModel(amplitude="1e-4 cm-2 s-1", emin="0.1 GeV", emax="1 TeV"),
        models.TemplateSpectralModel(energy, power_law(models)(energy)),
        models.ConstantSpectralModel(const="1e-10 cm-2 s-1 MeV-1"),
        power_law(models) * models.PowerLawNormSpectralModel(tilt=0.1) + power_law(models),
    ):
        expected = dataset().stat_sum(gtbkg.PointSource(PLACE, spectrum))
        assert with_models(models.SkyModel(spectrum)).stat_sum() == pytest.approx(expected, abs=0.1)


def test_a_free_position_is_gtbkgbursts(models, fit):
    located = burst("grb130427a", locerr=0.5)
    start = SkyCoord(173.3, 27.6, unit="deg").galactic
    point = models.PointSpatialModel(lon_0=start.l, lat_0=start.b, frame="galactic")
    assert fit.run(
        [with_models(models.SkyModel(power_law(models), point), case="grb130427a")]
    ).success
    offset = point.position.separation(SkyCoord(located.ra, located.dec, unit="deg")).deg
    error = np.sqrt(point.lon_0.error * np.cos(start.b.rad) * point.lat_0.error)
    assert offset < 0.2 * located.r68 and 1.51 * error == pytest.approx(located.r68, rel=0.15)


def test_a_temporal_model_is_followed_and_fitted(models, fit):
    decay = models.ExpDecayTemporalModel(t0=15 * u.s, t_ref=T0.mjd * u.d)
    lat = with_models(models.SkyModel(spectrum := power_law(models, 3e-7), temporal_model=decay))

    def own(seconds):
        return dataset().stat_sum(
            gtbkg.PointSource(PLACE, spectrum, lambda t: np.exp(-t / seconds))
        )

    assert lat.stat_sum() == pytest.approx(own(15), abs=0.1)
    assert fit.run([lat]).success
    seconds = decay.t0.quantity.to_value("s")
    assert own(seconds) < min(own(0.9 * seconds), own(1.1 * seconds))
    assert lat.gti.time_start[0].utc.isot == T0.isot

    late = models.PowerLawTemporalModel(alpha=-1.2, t_ref=(T0 + 5 * u.s).mjd * u.d)
    lat.models = [models.SkyModel(spectrum, temporal_model=late)]
    with pytest.warns(gtbkg.GtbkgWarning, match="t_ref before the start"):
        assert lat.stat_sum() == np.inf


def test_a_model_named_sun_is_followed(models):
    files = data_path("solar_flare/PH_0351.fits"), data_path("solar_flare/SC_0351.fits")
    data = gtbkg.UnbinnedDataset(
        *files, trigtime=352785052, ra=349, dec=-4, tstop=100, adjust=False
    )
    lat = data.to_gammapy()
    lat.models = models.SkyModel(spectrum := power_law(models, 1e-6), name="Sun")
    assert lat.stat_sum() == pytest.approx(
        data.stat_sum(gtbkg.PointSource("sun", spectrum)), abs=0.5
    )


def test_a_dataset_without_exposure_is_warned_of(models):
    data = gtbkg.UnbinnedDataset(FT1, FT2, trigtime=TRIGGER, center=PLACE, tstart=2900, tstop=3000)
    with pytest.warns(gtbkg.GtbkgWarning, match="no exposure"):
        lat = data.to_gammapy()
    lat.models = models.SkyModel(power_law(models))
    assert lat.stat_sum() == 0


def test_a_background_model_takes_over_the_norm(models, fit):
    data = dataset("example, long")
    norm = models.FoVBackgroundModel(dataset_name="lat")
    error = data.npred_background_error() / data.npred_background()
    lat = with_models(norm, case="example, long")
    fit.optimize([lat])
    value = norm.spectral_model.norm
    assert value.value == pytest.approx(len(data.events) / data.npred_background(), rel=3e-3)
    value.prior = models.GaussianPrior(mu=1, sigma=error)
    fit.optimize([lat])
    profiled = data._data.background.profiled(np.zeros((1, len(data.events))), 0)[1]
    assert value.value == pytest.approx(profiled.item(), rel=3e-3)


def test_a_joint_fit_with_a_binned_dataset(models, fit):
    """The same burst twice over has the same index, and 1/√2 of its error."""
    binned = example(trigtime=TRIGGER, tstart=0, tstop=100, rad=12).to_gammapy_dataset(
        name="binned"
    )
    both = needs("gammapy.datasets").Datasets([dataset().to_gammapy("lat"), binned])
    both.models = [*binned.models, models.SkyModel(spectrum := power_law(models), name="grb")]
    assert both["lat"].models.names == ["grb"] and "UnbinnedLatDataset" in str(both)
    assert fit.run(both).success
    row = burst().intervals[0]
    assert spectrum.index.value == pytest.approx(row["INDEX"], abs=0.3 * row["INDEX_ERR"])
    assert spectrum.index.error == pytest.approx(row["INDEX_ERR"] / np.sqrt(2), rel=0.1)


def test_a_fit_comes_back_from_a_negative_flux(models, fit):
    lat = with_models(models.SkyModel(spectrum := power_law(models, -1e-7)))
    spectrum.index.frozen = True
    assert dataset().stat_sum(None) < lat.stat_sum() < np.inf
    assert fit.run([lat]).success and spectrum.amplitude.value > 3 * spectrum.amplitude.error


def test_what_it_cannot_fit_is_refused_by_name(models):
    disc = models.DiskSpatialModel(lon_0=RA * u.deg, lat_0=DEC * u.deg)
    tilted = models.FoVBackgroundModel(dataset_name="lat")
    tilted.spectral_model.tilt.frozen = False
    raw = models.SkyModel(
        power_law(models), name="raw", apply_irf={"edisp": False, "exposure": True}
    )
    for model in (models.SkyModel(power_law(models), disc, name="disc"), tilted, raw):
        with pytest.raises(gtbkg.GtbkgError, match=repr(model.name)):
            with_models(model)
    elsewhere = models.SkyModel(power_law(models), disc, datasets_names=["other"])
    assert with_models(elsewhere).stat_sum() == pytest.approx(dataset().stat_sum(None))
    with pytest.warns(gtbkg.GtbkgWarning, match="'far', at .* is outside"):
        with_models(models.SkyModel(power_law(models), models.PointSpatialModel(), name="far"))
    lat = with_models(models.SkyModel(power_law(models), name="grb"))
    with pytest.raises(gtbkg.GtbkgError, match="mask_fit"):
        lat.mask_fit = np.ones(3, bool)
    estimator = needs("gammapy.estimators").FluxPointsEstimator([0.1, 1] * u.GeV, source="grb")
    with pytest.raises(gtbkg.GtbkgError, match="to_gammapy_dataset"):
        estimator.run([lat])


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_dataset_can_be_copied(models, copied):
    lat = with_models(models.SkyModel(power_law(models)))
    before, other = lat.stat_sum(), copied(lat)
    assert other.stat_sum() == before
    other.models[0].spectral_model.index.value = 3
    assert lat.stat_sum() == before != other.stat_sum()
    assert lat.copy(name="b").stat_sum() == pytest.approx(dataset().stat_sum(None))


def test_without_gammapy_the_error_names_the_extra(monkeypatch):
    without("gammapy", monkeypatch, "gtbkg.interop.gammapy_unbinned")
    with pytest.raises(ImportError, match=r"gtbkg\[gammapy\]"):
        dataset().to_gammapy()
