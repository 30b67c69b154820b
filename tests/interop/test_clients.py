"""Our files in the programs that people fit with."""

import json
import os
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, field
from reference.burst_photons import draw_burst
from reference.sky import Orbit, unit, write_ft1
from running import DEC, FT2, RA, TRIGGER, example, needs, shell

import gtbkg
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.response.source_exposure import source_response

FILES = {"srcfile": "grb.pha", "rspfile": "grb.rsp"}
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def caldb(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    data_path("caldb")


def fit_in_threeml(shape, path="grb.pha"):
    threeml = needs("threeML")
    model = threeml.Model(threeml.PointSource("source", 0, 0, spectral_shape=shape))
    likelihood = threeml.JointLikelihood(
        model, threeml.DataList(threeml.OGIPLike("lat", path, verbose=False)), verbose=False
    )
    return likelihood.fit(quiet=True)[0]


@pytest.mark.parametrize("times, path, row", [({}, "grb.pha", 0), ({"dtime": 30}, "grb.pha{2}", 1)])
def test_threeml_sees_our_counts_and_likelihood(times, path, row):
    threeml = needs("threeML")
    result = example(
        "grb.bak", trigtime=TRIGGER, tstart=-30, tstop=60, roialg="PSF", **FILES, **times
    )
    plugin = threeml.OGIPLike("lat", path, verbose=False)
    np.testing.assert_allclose(
        plugin.background_counts * plugin.scale_factor, result.counts[row], rtol=1e-6
    )
    np.testing.assert_allclose(plugin.background_count_errors, result.error[row], rtol=1e-6)
    np.testing.assert_array_equal(plugin.observed_counts, result.observed[row])
    assert (plugin.observation_noise_model, plugin.background_noise_model) == (
        "poisson",
        "gaussian",
    )
    np.testing.assert_array_equal(
        plugin.response.matrix.T, fits.getdata("grb.rsp", ("MATRIX", row + 1))["MATRIX"]
    )


def test_threeml_gives_each_row_of_a_type_ii_file_its_own_times():
    threeml = needs("threeML")
    bins = np.array([[-30, 0], [0, 4.5], [10, 60]])
    example("grb.bak", trigtime=TRIGGER, tbinfile=bins, **FILES)
    for row, times in enumerate(TRIGGER + bins, start=1):
        plugin = threeml.OGIPLike("lat", f"grb.pha{{{row}}}", verbose=False)
        np.testing.assert_array_equal([plugin.tstart, plugin.tstop], times)


READ_IN_GDT = """
import json, sys
from gdt.core.pha import Bak, Pha
source, background = Pha.open(sys.argv[1]), Bak.open(sys.argv[2])
values = source.data.counts, background.data.counts, background.data.count_uncertainty
print(json.dumps([*(list(map(float, row)) for row in values), background.time_range]))
"""


def read_in_gdt(*paths):
    """astro-gdt needs older releases of some packages, so it has an environment of its own."""
    python = os.environ.get("GTBKG_GDT_PYTHON")
    if not python:
        stop = pytest.fail if os.environ.get("GTBKG_CLIENTS") else pytest.skip
        stop("needs astro-gdt: set GTBKG_GDT_PYTHON to a Python that has it")
    done = subprocess.run([python, "-c", READ_IN_GDT, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("times, tag, row", [({}, "", 0), ({"dtime": 20, "split": True}, "_2", 1)])
def test_astro_gdt_reads_a_background_without_its_covariance(times, tag, row):
    interval = {"trigtime": TRIGGER, "tstart": 0, "tstop": 40, **times}
    result = example("grb.bak", srcfile="grb.pha", covariance=False, **interval)
    observed, counts, error, span = read_in_gdt(f"grb{tag}.pha", f"grb{tag}.bak")
    np.testing.assert_array_equal(observed, result.observed[row])
    np.testing.assert_allclose([counts, error], [result.counts[row], result.error[row]], rtol=1e-5)
    assert span == [20 * row, 40]


def test_a_burst_on_the_grb_090323_repoint_is_recovered(full):
    threeml = needs("threeML")
    ft2 = data_path("bursts/gll_pt_bn090323002_v01.fit")
    irfs = "P8R3_TRANSIENT020E_V3"
    position = (190.71, 17.05)
    orbit = Orbit(ft2)
    start = 259459364.6
    stop = 259460064.6
    flux = 1e-4
    index = 2.2
    cuts = [("BIT_MASK(EVENT_CLASS,8,P8R3)", "1:1")]
    selection = {
        "ra": position[0],
        "dec": position[1],
        "rad": 12,
        "zmax": 100,
        "emin": 100,
        "emax": 1e5,
    }
    pulls = []
    for seed in range(200 if full else 25):
        gtbkg.simulate_events(
            ft2, "background.fits", irfs=irfs, tstart=start, tstop=stop, seed=seed, **selection
        )
        rows = fits.getdata("background.fits", memmap=False)
        burst = draw_burst(
            irfs, orbit, start, stop, unit(*position), flux, index, np.random.default_rng(seed)
        )
        events = map(
            np.concatenate,
            zip(burst, (rows["TIME"], rows["ENERGY"], unit(rows["RA"], rows["DEC"])), strict=True),
        )
        write_ft1("ft1.fits", orbit, *events, cuts, "P8R3", gti=([start], [stop]))
        gtbkg.estimate_background(
            "ft1.fits", ft2, "grb.bak", roialg="PSF", enumbins=12, syserr=0.01, **selection, **FILES
        )

        true_density = flux * (index - 1) / 1e5 * 3**-index
        shape = threeml.Powerlaw(piv=3e5, index=-2)
        shape.K.bounds = (1e-14, 1e-6)
        shape.K.value = 1e-10
        fitted = fit_in_threeml(shape)
        pulls.append(
            (fitted["value"].to_numpy() - [true_density, -index]) / fitted["error"].to_numpy()
        )
    mean = np.mean(pulls, axis=0)
    spread = np.std(pulls, axis=0)
    print(
        f"\n{len(pulls)} bursts: pulls of flux and index have means {mean.round(2)} and widths {spread.round(2)}"
    )
    assert np.all(np.abs(mean) < 3 / np.sqrt(len(pulls))) and np.all(
        (spread > 0.65) & (spread < 1.35)
    )


def test_the_tutorials_solar_flare_converges():
    threeml = needs("threeML")
    gtbkg.estimate_background(
        *field("solar_flare"), "grb.bak", zmax=100, emax=1e4, roialg="PSF", **FILES
    )
    shape = threeml.Cutoff_powerlaw(piv=2e5, index=-1)
    shape.K.bounds = (1e-12, 1e-4)
    shape.K.value = 1e-8
    shape.xc.bounds = (1e4, 1e7)
    shape.xc.value = 3e5
    fitted = fit_in_threeml(shape)
    print("\n", fitted)
    assert 1e5 < shape.xc.value < 5e5 and np.all(
        fitted["error"].to_numpy()[[0, 2]] < 0.1 * fitted["value"].to_numpy()[[0, 2]]
    )


def test_threeml_fits_a_flight_download_of_a_transient_class():
    threeml = needs("threeML")
    files = data_path("extended2020/events.fits"), data_path("extended2020/spacecraft.fits")
    words = "grb.bak", "evclass=8", "zmax=100", "rad=12", "srcfile=grb.pha", "rspfile=grb.rsp"
    assert shell(*files, *words).returncode == 0
    shape = threeml.Powerlaw(piv=3e5, index=-2)
    shape.K.bounds, shape.K.value, shape.index.free = (1e-18, 1e-8), 1e-13, False
    fitted = fit_in_threeml(shape)
    # The field has no burst, so what is left over the background is under 3e-6 cm-2 s-1.
    assert np.isfinite(fitted["error"]).all() and shape.K.value * 9e5 < 3e-6


def test_sherpa_fits_a_type_i_file():
    ui = needs("sherpa.astro.ui")
    result = example("grb.bak", trigtime=TRIGGER, tstart=0, tstop=40, dtime=20, split=True, **FILES)
    ui.clean()
    ui.load_pha("grb_1.pha", use_errors=True)
    np.testing.assert_allclose(ui.get_bkg().counts, result.counts[0], rtol=1e-6)
    np.testing.assert_allclose(ui.get_bkg().staterror, result.error[0], rtol=1e-6)
    power_law = ui.create_model_component("powlaw1d", "burst")
    power_law.ref, power_law.gamma, power_law.ampl = 1e5, 2, 1e-9
    ui.set_source(power_law)
    ui.set_stat("cstat")
    ui.set_method("neldermead")
    ui.fit()
    assert ui.get_fit_results().succeeded
    assert power_law.gamma.val == pytest.approx(2.1, abs=0.4)
    assert power_law.ampl.val == pytest.approx(3e-4 * 1.1 / 1e5, rel=0.6)


@pytest.mark.parametrize("algorithm", ["CMAP", "CCUBE", "HEALPIX"])
def test_gammapy_reads_our_maps(algorithm):
    maps = needs("gammapy.maps")
    result = example("map.fits", algorithm=algorithm, enumbins=3, coordsys="GAL")
    read = maps.Map.read("map.fits")
    converted = result.to_gammapy_map()
    np.testing.assert_allclose(read.data, result.map)
    coordinates = {"skycoord": needs("astropy.coordinates").SkyCoord(RA + 3, DEC - 4, unit="deg")}
    np.testing.assert_allclose(
        *(
            image.sum_over_axes(keepdims=False).get_by_coord(coordinates)
            for image in (read, converted)
        ),
        rtol=1e-5,
    )


@pytest.mark.parametrize("layout", [{"roialg": "PSF"}, {"algorithm": "CCUBE", "binsz": 0.25}])
def test_gammapy_fits_a_dataset(layout):
    models = needs("gammapy.modeling.models")
    modeling = needs("gammapy.modeling")
    burst = {"trigtime": TRIGGER, "tstart": 0, "tstop": 20, "emin": 200, "emax": 2e4}
    gtbkg.simulate_events(
        FT2, "ft1.fits", ra=RA, dec=DEC, rad=10, burstflux=0.03, burstindex=2.3, seed=2, **burst
    )
    dataset = gtbkg.estimate_background("ft1.fits", FT2, enumbins=8, **layout).to_gammapy_dataset()
    spectrum = models.PowerLawSpectralModel(amplitude="1e-5 cm-2 s-1 MeV-1", reference="400 MeV")
    point = (
        models.PointSpatialModel(lon_0=f"{RA} deg", lat_0=f"{DEC} deg")
        if "binsz" in layout
        else None
    )
    if point:
        # Minuit's first steps. gammapy remakes the PSF, which takes seconds, after any over 0.1°.
        point.lon_0.error = point.lat_0.error = 0.02
    dataset.models = [models.SkyModel(spectrum, point)]
    assert modeling.Fit().run([dataset]).success
    assert spectrum.index.value == pytest.approx(2.3, abs=0.12)
    assert spectrum.amplitude.value == pytest.approx(0.03 * 1.3 / 100 * 4**-2.3, rel=0.12)


def point_source(ra=RA, dec=DEC, spatial=True):
    models = needs("gammapy.modeling.models")
    spectrum = models.PowerLawSpectralModel(
        index=2, amplitude="1 cm-2 s-1 MeV-1", reference="1 MeV"
    )
    point = models.PointSpatialModel(lon_0=f"{ra} deg", lat_0=f"{dec} deg")
    return models.SkyModel(spectrum, point if spatial else None, name="source")


def map_over_rspfile(dataset, ra=RA, dec=DEC, **selection):
    """A point source's counts per channel from the dataset, over those from rspfile."""
    result = example(rspfile="grb.rsp", ra=ra, dec=dec, **selection)
    rows = fits.getdata("grb.rsp", "MATRIX", memmap=False)
    folded = (1e3 / rows["ENERG_LO"] - 1e3 / rows["ENERG_HI"]) @ rows["MATRIX"] * result.exposure
    dataset.models = [point_source(ra, dec)]
    ratio = (dataset.npred_signal().data * dataset.mask_safe.data).sum(axis=(1, 2)) / folded
    print(f"\nmap / rspfile from {ratio.min():.3f} to {ratio.max():.3f}")
    return ratio


def seen_at(theta):
    """Ten seconds when the source is that far off axis, and inside the zenith cut."""
    orbit = Orbit(FT2)
    times = TRIGGER + np.arange(-1500, 8000, 10.0)
    times = times[orbit.covers(times)]
    off_axis, _, zenith, _ = orbit.at(times).angles(unit(RA, DEC))
    middle = times[np.argmin(np.abs(off_axis - theta) + 100 * (zenith > 98))]
    return {"tstart": middle - 5, "tstop": middle + 5}


@pytest.mark.parametrize(
    "theta, more", [(30, {}), (30, {"zmax": 74}), (30, {"rad": 4}), (55, {}), (66, {}), (69, {})]
)
def test_a_map_dataset_agrees_with_rspfile(theta, more):
    needs("gammapy")
    selection = {"rad": 12, **seen_at(theta), **more}
    dataset = example(algorithm="CCUBE", binsz=0.5, **selection).to_gammapy_dataset()
    np.testing.assert_allclose(map_over_rspfile(dataset, **selection), 1, atol=0.02)


def test_a_map_dataset_holds_for_a_source_off_its_centre():
    needs("gammapy")
    dataset = example(algorithm="CCUBE", binsz=0.5, **seen_at(55)).to_gammapy_dataset()
    ratio = map_over_rspfile(dataset, RA + 4, DEC + 4, rad=25, **seen_at(55))
    np.testing.assert_allclose(ratio, 1, atol=0.02)


def test_map_datasets_can_be_stacked():
    datasets = needs("gammapy.datasets")
    selection = {"rad": 12, "enumbins": 4, **seen_at(30)}
    result = example(algorithm="CCUBE", binsz=0.5, **selection)
    stacked = datasets.Datasets([result.to_gammapy_dataset() for _ in range(2)]).stack_reduce()
    np.testing.assert_allclose(map_over_rspfile(stacked, **selection), 2, rtol=0.02)


def test_a_map_dataset_needs_no_caldb(monkeypatch):
    needs("gammapy")
    selection = {"rad": 12, **seen_at(30)}
    with monkeypatch.context() as without, pytest.warns(gtbkg.GtbkgWarning, match="dispersion"):
        without.delenv("CALDB")
        without.delenv("FERMI_DIR", raising=False)
        dataset = example(algorithm="CCUBE", binsz=0.5, **selection).to_gammapy_dataset()
    ratio = map_over_rspfile(dataset, **selection)
    assert np.abs(ratio - 1).max() < 0.08 and np.abs(np.diff(ratio, 2)).max() < 0.03


def test_without_dispersion_a_channel_gets_its_own_true_energies():
    result = example(**seen_at(30))
    irfs = load_irfs("P7REP_SOURCE_V15", EventClass())
    response = source_response(result._prediction.selection, irfs, result.exposure)
    np.testing.assert_allclose(
        response.true_energy.width @ (response.matrix[0] > 0),
        result.e_max - result.e_min,
        rtol=1e-5,
    )


@pytest.mark.parametrize("spatial", [False, True])
def test_gammapy_makes_a_light_curve(spatial):
    estimators = needs("gammapy.estimators")
    burst = {"trigtime": TRIGGER, "tstart": 0, "tstop": 20, "emin": 200, "emax": 2e4}
    gtbkg.simulate_events(
        FT2, "ft1.fits", ra=RA, dec=DEC, rad=8, burstflux=0.03, burstindex=2, seed=3, **burst
    )
    files, common = ("ft1.fits", FT2), {"trigtime": TRIGGER, "enumbins": 4}
    if spatial:
        cube = {"algorithm": "CCUBE", "binsz": 0.5, **common}
        results = [
            gtbkg.estimate_background(*files, tstart=t, tstop=t + 10, **cube) for t in (0, 10)
        ]
        datasets = [result.to_gammapy_dataset() for result in results]
    else:
        # The last interval has no good time.
        result = gtbkg.estimate_background(*files, tstart=0, tstop=30, dtime=10, **common)
        datasets = [result.to_gammapy_dataset(n) for n in range(3)]
    datasets = needs("gammapy.datasets").Datasets(datasets)
    datasets.models = [point_source(spatial=spatial)]
    datasets.models[0].spectral_model.amplitude.value = 2
    edges = [200, 2e4] * needs("astropy.units").MeV
    curve = estimators.LightCurveEstimator(energy_edges=edges, selection_optional=[]).run(datasets)

    # MET 600000000 is 6944 days and 38400 s after 2001, less five leap seconds.
    times = curve.geom.axes["time"]
    assert list(times.time_min.utc.isot[:2]) == [
        "2020-01-06T10:39:55.000",
        "2020-01-06T10:40:05.000",
    ]
    np.testing.assert_allclose(times.time_delta.to_value("s")[:2], 10, atol=1e-4)
    assert spatial or np.isnan(curve.flux.data[2]).all()
    flux = curve.flux.quantity.to_value("cm-2 s-1").ravel()[:2]
    np.testing.assert_allclose(flux, 0.03 * (100 / 200 - 100 / 2e4), rtol=0.15)
