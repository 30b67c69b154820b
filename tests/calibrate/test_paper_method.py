"""method=PAPER's steps, against the BKGE's own tables."""

import numpy as np
import pytest
from astropy.io import fits
from flight import allsky, data_path
from running import unadjusted

import gtbkg
from gtbkg.calibrate.paper import instrument
from gtbkg.model.table import Table


def bkge(name):
    return fits.getdata(data_path("bkge/p7rep_transient_v15.fits"), name).astype(float)


def test_occultation_is_the_bkges():
    away = bkge("THETA_AWAY")[:, None].repeat(5, axis=1) * (np.arange(90) < 80)
    pattern = instrument.instrument_pattern(away, Table.constant(np.ones(20), 2))
    difference = np.abs(instrument.occultation(pattern, 100).values.T - bkge("OCCULTATION")).max()
    print(f"\nlargest difference in occultation: {difference:.4f}")
    assert difference < 0.005


def test_the_rate_polynomial_is_the_bkges():
    centres = np.convolve(bkge("L_EDGES"), [0.5, 0.5], "valid")
    ours = [
        instrument.rate_polynomial(centres, *row)(centres)
        for row in zip(bkge("RATE"), bkge("RATE_ERR"), strict=True)
    ]
    difference = np.abs(
        ours / np.polynomial.polynomial.polyval(centres, bkge("RATE_POLY").T) - 1
    ).max()
    print(f"\nlargest difference in R(L): {difference:.2%}")
    assert difference < 0.01


def test_the_papers_method_survives_thin_data():
    gtbkg.calibrate_model(*allsky(), "model.fits", method="PAPER", irfs="P7SOURCE_V6")
    result = unadjusted(*allsky(), calfile="model.fits", zmax=100, emax=1e6)
    assert result.counts.sum() == pytest.approx(result.observed.sum(), rel=0.01)
