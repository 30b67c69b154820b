"""LLE backgrounds on flight data: left-out windows, the official CSPEC, and a fit in threeML."""

import importlib.util
import shutil

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from reference.lle_polynomial import polynomial_counts
from running import ROOT, edited, needs

import gtbkg
from gtbkg.files.inputs import InputFile
from gtbkg.lat.gti import Gti
from gtbkg.lat.lle_events import read_lle_events
from gtbkg.lle.prediction import predict_lle
from gtbkg.lle.selection import select_lle
from gtbkg.selection.channels import EnergyBinning
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.times import TimeSelection

BURSTS = {
    "080916C": ("bursts/gll_lle_bn080916009_v10.fit", "bursts/gll_pt_bn080916009_v10.fit"),
    "090323": ("lle/gll_lle_bn090323002_v01.fit", "bursts/gll_pt_bn090323002_v01.fit"),
    "190114C": ("lle/gll_lle_bn190114873.fit", "lle/gll_pt_bn190114873.fit"),
}
TRIGGER_080916C = 243216766.613


def files(burst):
    return [data_path(name) for name in BURSTS[burst]]


def left_out_windows(burst, widths, whole_fit, length, step, with_tails):
    """Each window's counts at 10-1,000 MeV: seen, ours, our error, the polynomial's, and in-sample.

    Windows run outwards from -20 s and from 200 s. Those kept have 20 events or more. The last
    column says if it lies in the time that a fit of the whole file finds free of emission.
    """
    evfile, scfile = files(burst)
    data, spacecraft = read_lle_events(InputFile("evfile", evfile)), gtbkg.Spacecraft.read(scfile)
    times = data.events.time[data.events.energy < 1000] - data.trigtime
    rows = fits.getdata(scfile)
    rows = rows[np.abs(rows["START"] + 0.5 - data.trigtime) < 999]
    low, high = rows["START"] - data.trigtime, rows["STOP"] - data.trigtime
    counts, middles = np.searchsorted(times, high) - np.searchsorted(times, low), (low + high) / 2

    def selected(start, stop):
        return select_lle(
            data=data, ft2=spacecraft, response=None, algorithm="PHA1", event_cuts=EventCuts(10, 1000),
            times=TimeSelection(data.trigtime, start, stop), binning=EnergyBinning(enumbins=1),
            excluded=Gti.union(0, 0),
        )  # fmt: skip

    in_sample = predict_lle(selected(None, None), widths=widths)
    for start in [*range(-20 - length, -980, -step), *range(200, 1001 - length, step)]:
        window = Gti.union(data.trigtime + start, data.trigtime + start + length)
        is_off_source = not len(window - whole_fit.gti)
        if (
            not (is_off_source or with_tails)
            or np.sum((times > start) & (times < start + length)) < 20
        ):
            continue
        ours = predict_lle(selected(start, start + length), widths=widths)
        distance = np.abs(middles - start - length / 2) - length / 2
        is_fitted = (
            (distance > 0) & (distance < 400) & whole_fit.gti.contains(middles + data.trigtime)
        )
        polynomial = polynomial_counts(
            middles, counts, rows["LIVETIME"].astype(float), is_fitted, distance < 0
        )
        yield (
            ours.observed.sum(),
            ours.counts().sum(),
            ours.error((0, 1)),
            polynomial,
            in_sample.totals(ours.livetimes)[0][0],
            is_off_source,
        )


@pytest.mark.slow
def test_left_out_windows_are_predicted_better_than_by_a_polynomial(full):
    """Each burst has prior widths fitted to the other two. With --full the windows overlap by 3/4."""
    spec = importlib.util.spec_from_file_location("widths", ROOT / "data" / "fit_lle_widths.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    whole = {burst: script.off_source_fit(*files(burst)) for burst in BURSTS}
    widths = {
        burst: script.best_widths([whole[b] for b in BURSTS if b != burst]) for burst in BURSTS
    }
    pulls = []
    for length in (100, 300):
        step = length // 4 if full else length
        parts = {
            b: np.array(list(left_out_windows(b, widths[b], whole[b][1], length, step, full)))
            for b in BURSTS
        }
        everything = np.concatenate(list(parts.values()))
        groups = {
            name: rows[rows[:, -1] > 0] for name, rows in (parts | {"all": everything}).items()
        }
        for name, rows in (({"with the tails": everything} if full else {}) | groups).items():
            seen, ours, error, polynomial, in_sample, _ = rows.T
            # The floor spares the polynomial where it falls to zero.
            chi2 = [
                np.mean((seen - x) ** 2 / np.maximum(x, seen / 2))
                for x in (ours, polynomial, in_sample)
            ]
            pull = (seen - ours) / np.sqrt(ours + error**2)
            print(
                f"{length} s, {name}, {len(rows)} windows: chi2/n {chi2[0]:.2f} (expected {np.mean(1 + error**2 / ours):.2f}), "
                f"polynomial {chi2[1]:.2f}, in-sample {chi2[2]:.2f}; pulls {pull.mean():+.2f}, width {np.sqrt(np.mean(pull**2)):.2f}"
            )
        assert chi2[0] < chi2[1]
        assert not full or chi2[0] <= {100: 1.4, 300: 2.5}[length]
        pulls += list(pull)
    assert 0.8 < np.sqrt(np.mean(np.square(pulls))) < 1.2


def test_srcfile_has_the_counts_and_exposure_of_the_official_cspec():
    cspec = data_path("lle/gll_cspec_bn080916009_v10.pha")
    rows = fits.getdata(cspec, "SPECTRUM")[980:1200]
    times = np.column_stack([rows["TIME"], rows["ENDTIME"]])
    gtbkg.estimate_background(*files("080916C"), "a.bak", tbinfile=times, srcfile="a.pha")
    ours = fits.getdata("a.pha", "SPECTRUM")
    np.testing.assert_array_equal(ours["COUNTS"], rows["COUNTS"])
    print(
        f"{ours['COUNTS'].sum()} counts; exposure / the CSPEC's: {ours['EXPOSURE'].sum() / rows['EXPOSURE'].sum():.5f}"
    )
    assert ours["EXPOSURE"].sum() == pytest.approx(rows["EXPOSURE"].sum(), rel=1e-3)
    np.testing.assert_allclose(
        fits.getdata("a.pha", "EBOUNDS")["E_MIN"], fits.getdata(cspec, "EBOUNDS")["E_MIN"], 1e-6
    )


@pytest.mark.slow
def test_the_tutorials_fit_of_grb_080916c_with_the_gbm():
    needs("threeML").threeML_config.interface.progress_bars = False
    for path in *files("080916C"), data_path("lle/gll_cspec_bn080916009_v10.rsp"):
        shutil.copy(path, ".")
    page, made = (ROOT / "docs" / "tutorial.md").read_text(), {}
    exec(page.split("```python flight")[1].split("```")[0], made)
    lle, band = made["plugins"][0], made["shape"]
    rows, header = fits.getdata("lle.bak", header=True)
    np.testing.assert_allclose(
        lle.background_counts * lle.scale_factor, rows["RATE"] * header["EXPOSURE"], rtol=1e-6
    )
    net = lle.current_observed_counts.sum() - lle.current_background_counts.sum()
    print(
        f"alpha {band.alpha.value:.2f}, Epeak {band.xp.value:.0f} keV, beta {band.beta.value:.2f}; LLE net {net:.0f}, model {lle.get_model().sum():.0f}"
    )
    assert (
        -1.2 < band.alpha.value < -0.8
        and 350 < band.xp.value < 800
        and -2.4 < band.beta.value < -2.0
    )
    assert lle.get_model().sum() == pytest.approx(net, rel=0.1)


def test_the_wrong_one_of_a_bursts_files_names_the_right_one(refused):
    events, pointing = (
        data_path(f"bursts/gll_{kind}_bn080916009_v10.fit") for kind in ("lle", "pt")
    )
    spectrum, response = (
        data_path(f"lle/gll_cspec_bn080916009_v10.{end}") for end in ("pha", "rsp")
    )
    for wrong in spectrum, response, pointing, data_path("formats/gtburst_lle.bak"):
        assert "gll_lle_*.fit" in refused(wrong, pointing, "a.bak")
    assert "gll_lle_*.fit" in refused("none", pointing, "a.bak", f"phafile={spectrum}")
    assert "gll_pt_*.fit" in refused(events, spectrum, "a.bak")
    assert "gll_cspec_*.rsp" in refused(events, pointing, "a.bak", f"llersp={spectrum}")
    with edited(events, "cut.fit") as hdus:
        hdus[1].header.update(NDSKEYS=2, DSTYP2="ENERGY", DSVAL2="30:100")
    assert "before gtselect" in refused("cut.fit", pointing, "a.bak", f"llersp={response}")
