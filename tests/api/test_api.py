"""The public functions: their signatures, and the objects that they take."""

import datetime
import inspect
import logging
import os
import pickle
import shutil
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.time import Time
from regions import CircleSkyRegion
from rounding import FIT, assert_same
from running import DEC, FT1, FT2, RA, TRIGGER, example, load, model_path

import gtbkg
from gtbkg.tools.par.pfiles import packaged
from gtbkg.utils.dates import utc

FUNCTIONS = {
    "gtbkgest": gtbkg.estimate_background,
    "gtbkgburst": gtbkg.analyze_burst,
    "gtbkgsearch": gtbkg.search_transients,
    "gtbkgcalib": gtbkg.calibrate_model,
    "gtbkgval": gtbkg.validate_model,
    "gtbkgsim": gtbkg.simulate_events,
}
CENTRE = SkyCoord(RA, DEC, unit="deg")


@pytest.mark.parametrize("tool, function", [*FUNCTIONS.items(), ("gtbkgfetch", gtbkg.fetch_data)])
def test_a_par_file_has_its_functions_names_and_defaults(tool, function):
    parameters = packaged(tool).parameters
    signature = inspect.signature(function).parameters
    assert [name for name in signature if name not in ("center", "region")] == list(parameters)
    for name, parameter in parameters.items():
        assert (signature[name].kind == inspect.Parameter.KEYWORD_ONLY) == parameter.is_hidden
        if parameter.is_hidden:
            # A function is quiet unless it is asked not to be.
            assert signature[name].default == (
                0 if name == "chatter" else parameter.parse(parameter.value)
            )
    assert all(name in function.__doc__ for name in signature)


def complaint(tool, **keywords):
    """Settings are checked before any file is read, so good ones get as far as a missing file."""
    files = ["missing.fits"] * (1 if tool == "gtbkgsim" else 2)
    keywords |= {"adjust": True} if "offrad" in keywords else {}
    keywords |= {"decay": "PL"} if "decaystart" in keywords else {}
    keywords |= {"spectrum": "CUTOFF"} if "index" in keywords else {}
    if tool == "gtbkgsearch" and keywords.get("panel", "time") != "time":
        keywords["trigtime"] = TRIGGER
    with pytest.raises(gtbkg.GtbkgError) as caught:
        FUNCTIONS[tool](*files, "out.fits", **keywords)
    return str(caught.value)


@pytest.mark.parametrize("tool", FUNCTIONS)
def test_a_par_file_has_its_functions_ranges_and_choices(tool):
    for name, parameter in packaged(tool).parameters.items():
        if parameter.choices:
            good, bad = [choice.lower() for choice in parameter.choices], ["other"]
            assert sorted(complaint(tool, **{name: "x"}).split()[-1][:-1].split("|")) == sorted(
                parameter.choices
            )
        elif parameter.type in "ir":
            kind, step = (int, 1) if parameter.type == "i" else (float, 1e-4)
            low, high = kind(parameter.minimum), parameter.maximum and kind(parameter.maximum)
            good, bad = [low, high or 10**12], [low - step, *([high + step] if high else [])]
        else:
            continue
        for value in good:
            assert "missing.fits" in complaint(tool, **{name: value}), (name, value)
        for value in bad:
            assert complaint(tool, **{name: value}).startswith(f"{name}="), (name, value)


@pytest.mark.parametrize("tool", FUNCTIONS)
@pytest.mark.parametrize(
    "value",
    [np.array([1.0, 2.0]), {"a": 1}, 1j, object(), 3 * u.kg, CENTRE],
    ids=lambda x: type(x).__name__,
)
def test_a_wrong_type_names_its_argument(tool, value):
    files = {"evfile": FT1, "scfile": FT2, "outfile": "out.fits"}
    signature = inspect.signature(FUNCTIONS[tool]).parameters
    fine = (
        {"center"}
        if value is CENTRE
        else {"tbinfile", "ebinfile", "exclude"}
        if type(value) is np.ndarray
        else set()
    )
    for name in signature.keys() - fine:
        keywords = {key: path for key, path in files.items() if key in signature} | {name: value}
        with pytest.raises(gtbkg.GtbkgError, match=name):
            FUNCTIONS[tool](**keywords)
    assert "'radius'" in complaint(tool, radius=5)


def test_none_and_indef_stand_for_the_default():
    found = example(
        roialg="psf", containment=None, locerr="INDEF", calfile=None, cmap="none", split=None
    )
    assert_same(found.counts, example(roialg="PSF").counts)


def test_quantities_coordinates_and_times():
    plain = example(
        ra=81,
        dec=-34,
        rad=6,
        emin=200,
        emax=1e4,
        zmax=90,
        trigtime=TRIGGER,
        tstart=0,
        tstop=120,
        dtime=30,
    )
    for trigtime in (
        Time(utc(TRIGGER)),
        Time(utc(TRIGGER)).tt,
        datetime.datetime.fromisoformat(utc(TRIGGER)),
    ):
        found = example(
            "out.bak",
            center=SkyCoord(81, -34, unit="deg").galactic,
            rad=360 * u.arcmin,
            emin=0.2 * u.GeV,
            emax=1e7 * u.keV,
            zmax=np.pi / 2 * u.rad,
            trigtime=trigtime,
            tstart=Time(trigtime),
            tstop=2 * u.min,
            dtime=Time(utc(TRIGGER + 30)) - Time(utc(TRIGGER)),
        )
        np.testing.assert_allclose(found.counts[:4], plain.counts, rtol=1e-5)
        assert found.observed.sum() == plain.observed.sum()
    with pytest.raises(gtbkg.GtbkgError, match="center and ra"):
        example(center=CENTRE, ra=80)


def test_a_region_object():
    disc, hole = (CircleSkyRegion(CENTRE, radius * u.deg) for radius in (8, 3))
    whole, core = (example(rad=rad).counts for rad in (8, 3))
    np.testing.assert_allclose(example(region=disc).counts, whole, rtol=1e-5)
    assert example(region=disc ^ hole).counts.sum() == pytest.approx(
        (whole - core).sum(), rel=0.003
    )


def test_bins_as_arrays():
    plain = example(trigtime=TRIGGER, tstart=0, tstop=120, dtime=60, emin=100, emax=1e4, enumbins=2)
    dates = Time([utc(TRIGGER + t) for t in (0, 60, 120)])
    for times, energies in (
        ([0, 60, 120], np.array([100, 1000, 10_000])),
        ([(0, 60), (60, 120)], [[100, 1000], [1000, 1e4]]),
        ([0, 1, 2] * u.min, [0.1, 1, 10] * u.GeV),
        (dates, [100 * u.MeV, 1 * u.GeV, 10 * u.GeV]),
    ):
        found = example(trigtime=TRIGGER, tbinfile=times, ebinfile=energies)
        np.testing.assert_allclose(found.counts, plain.counts, rtol=1e-6)
    for bad in ([3, 2, 1], [1], [[1, 2, 3]], [[1, 2], [3]], [1, np.nan], [1, 2] * u.m, 5):
        with pytest.raises(gtbkg.GtbkgError, match="^ebinfile"):
            example(ebinfile=bad)


def test_loaded_files_stand_in_for_paths():
    paths = [shutil.copy(path, ".") for path in (FT1, FT2, model_path())]
    events, orbit, model = (
        gtbkg.Events.read(paths[0]),
        gtbkg.Spacecraft.read(paths[1]),
        gtbkg.Model.read(paths[2]),
    )
    gtbkg.calibrate_model(
        events, orbit, "loaded.fits", infile=model, enumbins=2, exclude=[(TRIGGER, TRIGGER + 50)]
    )
    gtbkg.calibrate_model(FT1, FT2, "paths.fits", enumbins=2, exclude=f"{TRIGGER}:{TRIGGER + 50}")
    assert_same(*(load(name).isotropic.rate.values for name in ("loaded.fits", "paths.fits")), FIT)
    with pytest.raises(gtbkg.GtbkgError, match="outfile"):
        gtbkg.estimate_background(events, orbit, paths[0])
    for path in paths:
        os.remove(path)

    events, orbit, model = pickle.loads(pickle.dumps((events, orbit, model)))
    for request in ({}, {"rad": 5, "trigtime": TRIGGER, "tstart": 0, "tstop": 100, "dtime": 50}):
        found, plain = (
            gtbkg.estimate_background(events, orbit, calfile=model, **request),
            example(adjust=True, **request),
        )
        np.testing.assert_allclose(found.counts, plain.counts, rtol=1e-9)
        np.testing.assert_array_equal(found.observed, plain.observed)
    trials = (
        gtbkg.validate_model(*files, nobs=3, rad=10)["N_EST"]
        for files in ((events, orbit), (FT1, FT2))
    )
    np.testing.assert_allclose(*trials, rtol=1e-9)
    counts = [
        gtbkg.simulate_events(ft2, "sim.fits", center=CENTRE, rad=9, seed=1) for ft2 in (orbit, FT2)
    ]
    assert counts[0] == counts[1] > 0


def test_loaded_files_say_what_they_hold():
    assert f"{len(fits.getdata(FT1))} of P8R3 SOURCE, 100-100000 MeV, in CIRCLE(80,-35,15)" in repr(
        gtbkg.Events.read(FT1)
    )
    assert f"{len(fits.getdata(FT2))} rows" in repr(gtbkg.Spacecraft.read([FT2]))
    assert "P8R3 TRANSIENT020E model, 30-1e+06 MeV" in repr(gtbkg.Model.read("P8R3_TRANSIENT020E"))
    for kind, name in (
        (gtbkg.Events, "evfile"),
        (gtbkg.Spacecraft, "scfile"),
        (gtbkg.Model, "calfile"),
    ):
        for bad in (None, 3, "missing.fits"):
            with pytest.raises(gtbkg.GtbkgError, match=name):
                kind.read(bad)


def test_a_background_plots_itself():
    from matplotlib import pyplot

    result = example(enumbins=4)
    figure = result.plot()
    total = next(line for line in figure.axes[0].lines if line.get_label() == "total")
    np.testing.assert_allclose(total.get_ydata()[::2], result.counts[0])
    pyplot.close(figure)


def test_a_function_prints_nothing_and_logs_if_asked(capsys, caplog):
    with caplog.at_level(logging.INFO, "gtbkg"):
        example()
        assert not caplog.text
        example(chatter=2)
    assert "Predicted:" in caplog.text and not capsys.readouterr().out


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, gtbkg; print({'numpy', 'astropy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert all(hasattr(gtbkg, name) for name in gtbkg.__all__)
