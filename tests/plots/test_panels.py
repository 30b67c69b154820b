"""Each panel can be drawn alone or on a user's axes, and hides nothing."""

import re
from pathlib import Path

import numpy as np
import pytest
from localisations import write_skymap
from matplotlib.figure import Figure
from running import DEC, FT1, FT2, RA, TRIGGER

import gtbkg
from gtbkg.tools.par.pfiles import packaged

pytestmark = pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")


def burst(trigtime=TRIGGER, ra=RA, **parameters):
    return gtbkg.analyze_burst(FT1, FT2, None, trigtime, ra, DEC, adjust=False, **parameters)


def drawn(result, panel):
    axes = Figure().add_subplot()
    assert result.plot(panel, axes) is axes.figure
    return axes


def assert_legend_is_clear(axes):
    if legend := axes.get_legend():
        axes.figure.draw_without_rendering()
        assert legend.get_window_extent().y0 >= axes.get_window_extent().y1


def test_each_panel_of_a_burst_goes_on_a_users_axes():
    found = burst(tstop=40, dtime=10, sedbins=3, panel="LIGHTCURVE", plotfile="curve.pdf")
    size = re.search(rb"MediaBox \[ ?0 0 ([\d.]+)", Path("curve.pdf").read_bytes())[1]
    assert float(size) == 3.5 * 72
    for panel in packaged("gtbkgburst").parameters["panel"].choices[1:]:
        axes = drawn(found, panel.lower())
        assert axes.has_data() and axes.get_xlabel() and axes.get_ylabel()
        assert_legend_is_clear(axes)
    points = drawn(found, "INDEX").containers[-1].lines[0].get_ydata()
    assert np.array_equal(np.array(points, float), found.intervals["PL_INDEX"], True)
    assert np.abs(drawn(found, "RESIDUALS").containers[0].lines[0].get_ydata()).max() < 3.5
    for arguments in ("OTHER",), (None, Figure().add_subplot()):
        with pytest.raises(gtbkg.GtbkgError, match="LIGHTCURVE"):
            found.plot(*arguments)


def test_a_late_burst_is_no_sliver():
    found = burst(TRIGGER - 3000)
    axes = drawn(found, "PHOTONS")
    ends = axes.transData.transform([(found.tl0, 1000), (found.tl1, 1000)])[:, 0]
    assert found.best_t0 > 2900 and np.ptp(ends) > 0.1 * axes.get_window_extent().width


def test_a_non_detections_title_has_the_given_position():
    found = burst(TRIGGER + 500, RA + 1, locerr=2, tstop=300, name="$x^$")
    figure = Figure()
    found._page().draw(figure, "ALL")
    figure.draw_without_rendering()
    assert (
        found.ra != RA + 1 and f"({RA + 1:.2f}°, {DEC:.2f}°): no detection" in figure.get_suptitle()
    )


def test_a_searchs_panels_name_the_catalogued_sources():
    skymap = write_skymap("map.fits", RA + 2, DEC + 1, trigtime=TRIGGER)
    found = gtbkg.search_transients(FT1, FT2, skymap=skymap, tstop=50, adjust=False, hpx_order=4)
    for panel in "SKY", "COVERAGE", "PHOTONS", "LIMITS", "MAP":
        assert_legend_is_clear(axes := drawn(found, panel))
    brightest = found.sources["NAME"][np.argmax(found.sources["USUAL_FLUX"])]
    assert any(len(text.get_text()) > 3 and text.get_text() in brightest for text in axes.texts)
    with pytest.raises(gtbkg.GtbkgError, match="panel=TIME is for a blind search"):
        gtbkg.search_transients(FT1, FT2, skymap=skymap, panel="TIME")
