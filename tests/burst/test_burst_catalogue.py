"""gtbkgburst against the second LAT burst catalogue (Ajello et al. 2019, ApJ 878, 52).

The FT2s of these two bursts are not telemetry: they were rebuilt from the events' own angles. The
catalogue used TRANSIENT020E events, and these files hold only the SOURCE events among them.
"""

import csv
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from reference.sky import unit

import gtbkg

NAMES = {"090510": "090510016", "131108a": "131108862"}


def catalogued(name):
    lines = Path(data_path("tables/lat_grb_catalogue.csv")).read_text().splitlines()
    (row,) = (row for row in csv.DictReader(lines) if row["GRBNAME"] == NAMES[name])
    return lambda column: float(row[column])


def analyze(name, **parameters):
    files = (data_path(f"bursts/grb{name}_{kind}.fits") for kind in ("ph", "rebuilt_ft2"))
    entry = catalogued(name)
    request = {"trigtime": entry("GRBMET"), "ra": entry("RA"), "dec": entry("DEC"), "rad": 10}
    gtbkg.analyze_burst(*files, "grb.fits", **request | parameters)
    return fits.getheader("grb.fits"), fits.getdata("grb.fits", "INTERVALS")[0]


@pytest.mark.parametrize(
    "name, window", [("090510", "GBM"), ("090510", "LAT"), ("131108a", "GBM"), ("131108a", "BEST")]
)
def test_the_flux_and_the_index_are_within_the_errors(name, window):
    def entry(column):
        return catalogued(name)(f"LIKE_{window}_{column}")

    _, row = analyze(name, tstart=entry("T0"), tstop=entry("T1"))
    print(
        f"\n{name}, {entry('T0')} to {entry('T1')} s: flux {row['FLUX']:.3g} ± {row['FLUX_ERR']:.2g}, "
        f"index {row['INDEX']:.2f} ± {row['INDEX_ERR']:.2f}, TS {row['TS']:.0f}"
    )
    # The events are a subset of the catalogue's, so most of the two errors is shared.
    assert abs(row["FLUX"] - entry("FLUX")) < 1.5 * row["FLUX_ERR"]
    assert abs(row["INDEX"] + entry("GRBindex")) < 1.5 * row["INDEX_ERR"]
    assert 0.5 < row["TS"] / entry("TS_GRB") < 1.2 and row["FLUX_ERR"] < 1.5 * entry("FLUX_ERR")


@pytest.mark.parametrize("name", NAMES)
def test_the_position_and_the_highest_photon(name):
    entry = catalogued(name)
    header, _ = analyze(name, dec=entry("DEC") + 1, locerr=1, tstop=170)
    position = header["RA_OBJ"], header["DEC_OBJ"]
    apart = np.degrees(np.linalg.norm(unit(*position) - unit(entry("RA"), entry("DEC"))))
    photons = fits.getdata("grb.fits", "PHOTONS")
    top = photons[np.argmax(photons["ENERGY"] * (photons["PROB"] > 0.9))]
    after = top["TIME"] - entry("GRBMET")
    print(
        f"\n{name}: {np.round(position, 3)} ± {header['ERR_R68']:.3f}, {apart:.3f} deg from the "
        f"catalogue's; {top['ENERGY']:.0f} MeV at {after:.2f} s"
    )
    assert apart < np.hypot(entry("ERR"), header["ERR_R68"]) and header["ERR_R68"] < 2 * entry(
        "ERR"
    )
    assert top["ENERGY"] == pytest.approx(entry("EXTENDED_MAXE"), rel=0.04)
    assert after == pytest.approx(entry("EXTENDED_MAXE_T"), abs=0.01)
