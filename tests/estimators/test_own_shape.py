"""A new spectral shape is one class: it is fitted, tabulated and drawn with no change to the package."""

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from matplotlib import pyplot

import gtbkg


class PlainCutoff(gtbkg.SpectralShape):
    """CUTOFF by another name and in other terms, so that the right answer is known."""

    name = "FOLDED"
    description = "folded power law"
    parameters = (
        gtbkg.ShapeParameter("INDEX", (-5, 8)),
        gtbkg.ShapeParameter("EFOLD", (3, 12), "MeV"),
    )

    def log_shape(self, energy, values):
        return np.log(energy ** -values[:, 0]) - energy / np.exp(values[:, 1])


def test_a_new_shape_is_fitted_tabulated_and_drawn():
    files = data_path("solar_flare/PH_0351.fits"), data_path("solar_flare/SC_0351.fits")
    request = {"source": "sun", "trigtime": 352785052, "tstop": 200, "sedbins": 5}
    own = gtbkg.analyze_burst(*files, "own.fits", spectrum=PlainCutoff, **request)
    known = gtbkg.analyze_burst(*files, spectrum="CUTOFF", **request).intervals[0]
    row = fits.getdata("own.fits", "INTERVALS")[0]
    assert row["SPECTRUM"] == "FOLDED" and "folded power law" in repr(own) and "EFOLD" in repr(own)
    for name, its_name in ("FLUX", "FLUX"), ("EFOLD", "ECUT"), ("EFOLD_ERRP", "ECUT_ERRP"):
        assert row[name] == pytest.approx(known[its_name], 0.02)
    figure = own.plot()
    labels = [
        text.get_text()
        for axes in figure.axes
        if axes.get_legend()
        for text in axes.get_legend().texts
    ]
    pyplot.close(figure)
    assert any(label == "folded power law" for label in labels)
