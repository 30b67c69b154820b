"""gtlike's templates."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, week
from reference.burst_photons import Caldb
from reference.sky import Orbit, unit
from reference.truth import around
from running import DEC, FT2, RA, TRIGGER, example, unadjusted
from scipy.integrate import trapezoid


@pytest.mark.parametrize("name", ["SOURCE", "TRANSIENT020E", "TRANSIENT010E"])
def test_the_isotropic_template_returns_the_official_one(name):
    official = np.loadtxt(data_path(f"sky/iso_P8R3_{name}_V2_v1.txt"))
    ft2 = week(187)[1]
    request = {
        "rad": 180,
        "zmax": 100,
        "emin": 100,
        "emax": 1e5,
        "tstop": fits.getdata(ft2)["START"][0] + 15 * 5720,
    }
    unadjusted(
        None, ft2, "iso.txt", irfs=f"P8R3_{name}_V3", algorithm="GTLIKE", component="ISO", **request
    )
    energy, intensity, _ = np.loadtxt("iso.txt").T
    ratio = intensity / np.exp(np.interp(np.log(energy), *np.log(official[:, :2].T)))
    by_channel = ratio[1:-1].reshape(20, -1).mean(axis=1)
    for label, values in (("row", ratio), ("channel", by_channel)):
        print(f"\n{name}: ours / official by {label} from {values.min():.3f} to {values.max():.3f}")
    # The last five channels are above 18 GeV, where the fit to flight data is below the template.
    np.testing.assert_allclose(by_channel[:-5], 1, atol=0.1)
    np.testing.assert_allclose(by_channel[-5:], 1, atol=0.3)


def test_the_parts_of_a_template_add_up():
    example("bkg.txt", algorithm="GTLIKE")
    total, iso, sky = (np.loadtxt(f"bkg{part}.txt") for part in ("", "_iso", "_sky"))
    np.testing.assert_allclose(iso[:, 1] + sky[:, 1], total[:, 1], rtol=1e-5)


@pytest.mark.parametrize(
    "channels",
    [
        {"emin": 100, "emax": 1e5},
        {"emin": 100, "emax": 1e5, "enumbins": 1},
        {"emin": 1000 / 7, "emax": 1e4 / 3, "ebinalg": "LIN", "denergy": 500},
        {"emin": 30, "emax": 1e6},
        {"emin": 100, "emax": 1e4, "ebinfile": "bins.txt"},
    ],
)
def test_the_rows_span_the_whole_range(channels):
    Path("bins.txt").write_text("2000 10000\n100 500\n300 700\n")
    example("bkg.txt", algorithm="GTLIKE", trigtime=TRIGGER, tstart=0, tstop=50, **channels)
    for part in ("", "_iso", "_sky"):
        energy, intensity, _ = np.loadtxt(f"bkg{part}.txt").T
        assert energy[0] <= channels["emin"] and energy[-1] >= channels["emax"]
        assert energy[[0, -1]] == pytest.approx([channels["emin"], channels["emax"]])
        assert np.all(np.diff(energy) > 0) and np.all(intensity > 1e-25)


@pytest.mark.parametrize("channels", [{}, {"enumbins": 1}, {"enumbins": 6, "roialg": "PSF"}])
def test_power_laws_between_the_rows_give_back_the_counts(channels):
    """The exposure is the CALDB's, averaged over azimuth, from code that is not the package's."""
    result = example(
        "bkg.txt", algorithm="GTLIKE", rad=8, trigtime=TRIGGER, tstart=0, tstop=10, **channels
    )
    rows = np.log(np.loadtxt("bkg.txt")[:, :2].T)
    sides = [Caldb("P8R3_SOURCE_V3", side) for side in ("FRONT", "BACK")]
    state = Orbit(FT2).at(np.array([TRIGGER + 5]))
    rank = np.arange(200) + 0.5
    folded = []
    for low, high, radius in zip(result.e_min, result.e_max, result.radii, strict=True):
        depth = 1 - np.cos(np.radians(radius))
        directions = around(unit(RA, DEC), 1 - depth * rank / 200, 2.4 * rank)
        energy = np.geomspace(low, high, 200)
        mu, x = (grid.ravel() for grid in np.meshgrid(directions @ state.z[0], np.log10(energy)))
        area = sum(side.area(mu, x, 137.5 * np.tile(rank, 200)) for side in sides)
        area *= sides[0].efficiency(x, state.live_fraction)
        exposure = area.reshape(200, 200).mean(axis=1) * result.exposure[0] * 2 * np.pi * depth
        folded.append(trapezoid(np.exp(np.interp(np.log(energy), *rows)) * exposure, energy))
    print(f"\nfolded / predicted: {(folded / result.counts[0]).round(3)}")
    np.testing.assert_allclose(folded, result.counts[0], rtol=0.02)
