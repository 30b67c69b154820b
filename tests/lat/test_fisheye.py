"""Soft photons are measured nearer the boresight than they came."""

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, field
from running import unadjusted
from scipy.stats import chi2

from gtbkg.lat.event_class import EventClass
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.lat.irfs.fisheye import angle_migration

COSINES = (np.arange(200) + 0.5) / 200


def migration(irfs, energy):
    data_path("caldb")
    front = load_irfs(irfs, EventClass.from_irfs(irfs)).types[0]
    return angle_migration(front.psf, np.array([energy]), COSINES)[0]


@pytest.mark.parametrize("row, column", [(2, 9), (4, 10), (6, 9)])
def test_the_mean_shift_is_the_caldbs(row, column):
    path = data_path("caldb/data/glast/lat/bcf/psf/psf_P8R3_SOURCE_V3_FB.fits")
    table = fits.getdata(path, "FISHEYE_CORRECTION_FRONT")[0]
    energy = np.sqrt(table["ENERG_LO"] * table["ENERG_HI"])[column]
    c0, c1, beta = fits.getdata(path, "PSF_SCALING_PARAMS_FRONT")[0][0]
    shift = table["MEAN"][row, column] * np.hypot(c0 * (energy / 100) ** beta, c1)
    true = np.searchsorted(COSINES, (table["CTHETA_LO"] + table["CTHETA_HI"])[row] / 2)
    shares = migration("P8R3_SOURCE_V3", energy)[true]
    assert shares.sum() == pytest.approx(1)
    # A spread to the sides takes a little off, on a sphere.
    assert np.arccos(COSINES[true]) - shares @ np.arccos(COSINES) == pytest.approx(shift, rel=0.2)


def test_pass_7_has_no_table_and_nothing_moves():
    np.testing.assert_array_equal(migration("P7REP_TRANSIENT_V15", 50), np.eye(len(COSINES)))


def test_field2021s_events_lie_at_the_predicted_angles():
    edges = np.array([30, 67, 100, 180, 320, 1000])
    results = [
        unadjusted(*field("field2021"), zmax=100, thetamax=theta, ebinfile=edges)
        for theta in (45, 55, 62, 68, 90)
    ]
    predicted, seen = (
        np.diff([getattr(result, name)[0] for result in results], axis=0, prepend=0)
        for name in ("counts", "observed")
    )
    shape = predicted * seen.sum(axis=0) / predicted.sum(axis=0)
    misfit = ((seen - shape) ** 2 / shape).sum(axis=0)
    print(f"\n{edges} MeV: chi2 {misfit.round(1)}\n{predicted.round().T}\n{seen.T}")
    assert misfit[1:].sum() < chi2.isf(0.01, 16)
    # Beyond 68°, where the shift is greatest.
    assert abs(predicted[-1, 1:4].sum() - seen[-1, 1:4].sum()) < 2 * seen[-1, 1:4].sum() ** 0.5
