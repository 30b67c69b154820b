"""The estimator against the paper's own recipe."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from reference.paper_recipe import paper_estimate
from running import load, model_path, save, unadjusted

from gtbkg.calibrate.paper import instrument
from gtbkg.model.coordinates import EARTH_PLANE, MCILWAIN_L
from gtbkg.model.table import Axis, Table

BINS = [3, 8, 14]
GRB_090323, GRB_080916C = 259459364.6, 243216766.6
CASES = {
    "survey": ("gll_pt_bn080916009_v10.fit", GRB_080916C, 180, 119.8, -56.6, 12, 100),
    "slew": ("gll_pt_bn090323002_v01.fit", GRB_090323, 190, 190.71, 17.05, 12, 100),
    "repoint to the limb": (
        "gll_pt_bn090323002_v01.fit",
        GRB_090323 + 500,
        190,
        190.71,
        17.05,
        20,
        100,
    ),
}


def paper_style_model():
    """The shipped sky under the BKGE's own P_lat, with a lopsided Earth pattern and a drift."""
    model = load(model_path("P8R3_TRANSIENT020E"))
    size = len(model.energy_bins)
    counts = fits.getdata(data_path("bkge/p7rep_transient_v15.fits"), "THETA_PHI").astype(float)
    away = np.pad(counts, [(0, size - 20), (0, 0), (0, 10)])
    pattern = instrument.instrument_pattern(away, model.isotropic.instrument)
    x, y = np.meshgrid(EARTH_PLANE.nodes, EARTH_PLANE.nodes, indexing="ij")
    isotropic = replace(
        model.isotropic,
        instrument=pattern,
        earth=Table(
            (EARTH_PLANE, EARTH_PLANE), (1.3 + 0.4 * x + 0.3 * y**2)[..., None].repeat(size, 2)
        ),
        rate=Table((MCILWAIN_L,), model.isotropic.rate.on(MCILWAIN_L)),
        east_west=Table.constant(np.zeros(size)),
        efficiency=np.array([np.ones(size), np.zeros(size)]),
        occultation=instrument.occultation(pattern, 100),
    )
    drift = Table((Axis(2.4e8, 3e7, 2),), np.outer([0.9, 1.1], np.ones(size)))
    return replace(
        model, isotropic=isotropic, drift=drift, validity=replace(model.validity, zmax=100.0)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "case, style",
    [
        ("survey", "paper"),
        ("slew", "shipped"),
        ("repoint to the limb", "shipped"),
        ("repoint to the limb", "paper"),
    ],
)
def test_agrees_with_the_literal_recipe(case, style):
    name, start, length, ra, dec, rad, zmax = CASES[case]
    ft2 = data_path(f"bursts/{name}")
    path = model_path() if style == "shipped" else save(paper_style_model(), "paper.fits")
    edges = load(path).energy_edges
    ours = unadjusted(
        None, ft2, calfile=path, ra=ra, dec=dec, rad=rad, zmax=zmax, tstart=start, tstop=start + length,
        emin=edges[0], emax=edges[-1], enumbins=len(edges) - 1,
    ).counts[0, BINS]  # fmt: skip
    literal = paper_estimate(path, ft2, start, start + length, ra, dec, rad, zmax, BINS)
    print(f"\n{case}, {style} model: ours / literal - 1 = {np.round(ours / literal - 1, 4)}")
    assert literal.min() > 1e-3
    np.testing.assert_allclose(ours, literal, rtol=0.005)
