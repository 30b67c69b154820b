"""P8R2 models derived from the shipped one, against the LAT's own monitored rates of 2015."""

import runpy

import numpy as np
import pytest
from flight import data_path
from running import ROOT, load

import gtbkg
from gtbkg.calibrate.sky_planes import diffuse_on_cells
from gtbkg.calibrate.start.constants import constants
from gtbkg.model.coordinates import sky_cell_areas


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SOURCE", "TRANSIENT020"])
def test_the_shapes_against_l_and_rocking(name):
    isofile = data_path(f"sky/iso_P8R2_{name}_V6_v06.txt")
    gtbkg.calibrate_model(
        None, None, "p8r2.fits", infile="P8R3_SOURCE", irfs=f"P8R2_{name}_V6", isofile=isofile
    )
    model, script = load("p8r2.fits"), runpy.run_path(str(ROOT / "data" / "fit_constants.py"))
    monitor = script["Monitor"](data_path(), name, script["survey_rows"](data_path()))
    constants.cache_clear()
    monitor.sky = (diffuse_on_cells(model) * sky_cell_areas()).sum(
        axis=(1, 2)
    ) + model.sky.source_flux.sum(axis=0)
    inside, beyond, rocking = monitor.ratios(model)
    for label, ratios in (("inside 100°", inside), ("beyond", beyond)):
        print(
            f"\n{name} {label}: level {ratios.mean():.2f}, against L {(ratios / ratios.mean()).round(3)}"
        )
    print(f"at 30, 40 and 50° of rocking: {rocking.round(3)}")
    np.testing.assert_allclose(inside, inside.mean(), rtol=0.03)
    np.testing.assert_allclose(beyond, beyond.mean(), rtol=0.1)
    # The monitor also counts the limb's photons below 30 MeV, where the model has none.
    np.testing.assert_allclose(rocking, 1, atol=0.15)
