"""Our fits and responses against those of gtlike, gtfindsrc, gtsrcprob, gtpsf and gtrspgen."""

import ast
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, field, week
from reference.burst_photons import Caldb
from reference.sky import Orbit, unit
from scipy.integrate import cumulative_trapezoid

import gtbkg

TRIGGER = 388741629.42
BURST = {"ra": 173.14, "dec": 27.73, "rad": 10}
PROMPT = {"tstart": 4.096, "tstop": 142.338}


def gt(name):
    return data_path(f"fermitools/{name}")


def gtlike_results(name):
    """By source and by name, a value and its error if it has one."""
    sources = ast.literal_eval(Path(gt(name)).read_text())
    return {
        source: {key: [float(x) for x in text.split("+/-")] for key, text in values.items()}
        for source, values in sources.items()
    }


def fit_grb_130427a(**parameters):
    files = data_path("bursts/grb130427a_ph.fits"), week(256)[1]
    gtbkg.analyze_burst(*files, "grb.fits", trigtime=TRIGGER, adjust=False, **BURST, **parameters)
    return fits.getdata("grb.fits", "INTERVALS", memmap=False)[0]


def test_gtlikes_norm_of_our_template_is_seen_over_predicted():
    fitted = gtlike_results("field_gtlike.dat")["background"]
    ours = gtbkg.estimate_background(gt("ft1.fits.gz"), field("field2021")[1], algorithm="GTLIKE")
    print(f"\nseen / predicted {ours.observed.sum() / ours.counts.sum():.4f}, gtlike {fitted}")
    assert ours.observed.sum() == fitted["Npred"][0]
    assert ours.counts.sum() * fitted["Normalization"][0] == pytest.approx(2797, rel=0.01)


@pytest.mark.parametrize("start, stop", [(4.096, 142.338), (440, 460), (460, 499)])
def test_grb_130427a_agrees_with_gtlike(start, stop):
    fitted = gtlike_results(f"grb_gtlike_{int(start)}_{int(stop)}.dat")
    (flux, flux_error), (index, index_error) = fitted["GRB"]["Flux"], fitted["GRB"]["Index"]
    row = fit_grb_130427a(tstart=start, tstop=stop)
    print(
        f"\nflux {row['FLUX']:.4g} ± {row['FLUX_ERR']:.3g} ({row['FLUX'] / flux - 1:+.1%}), index "
        f"{row['INDEX']:.3f} ± {row['INDEX_ERR']:.3f}, TS {row['TS']:.1f}, NBKG {row['NBKG']:.3f}"
    )
    assert row["FLUX"] == pytest.approx(flux, rel=0.03)
    assert abs(row["INDEX"] + index) < 0.25 * index_error
    assert [row["FLUX_ERR"], row["INDEX_ERR"]] == pytest.approx([flux_error, index_error], rel=0.07)
    # gtlike's background was the template of an earlier model.
    assert row["TS"] == pytest.approx(fitted["GRB"]["TS value"][0], rel=0.06)
    assert row["NBKG"] == pytest.approx(fitted["background"]["Npred"][0], rel=0.05)


def test_the_position_agrees_with_gtfindsrc():
    """It gives (173.169, 27.737) ± 0.028°."""
    fit_grb_130427a(locerr=0.5, **PROMPT)
    header = fits.getheader("grb.fits")
    position = header["RA_OBJ"], header["DEC_OBJ"]
    apart = np.degrees(np.linalg.norm(unit(*position) - unit(173.169, 27.737)))
    print(f"\n{np.round(position, 3)} ± {header['ERR_R68']:.3f}, {apart:.3f} deg from gtfindsrc's")
    assert apart < 0.014 and header["ERR_R68"] == pytest.approx(0.028, rel=0.15)


def density(rows, energy):
    """A fitted power law at these energies, per MeV."""
    slope = 1 - rows["INDEX"]
    return rows["FLUX"] * slope * energy ** (slope - 1) / (1e5**slope - 100**slope)


def test_the_photons_probabilities_are_gtsrcprobs():
    whole = fit_grb_130427a(**PROMPT)
    ours, theirs = fits.getdata("grb.fits", "PHOTONS"), fits.getdata(gt("grb_gtsrcprob.fits.gz"))
    ours, theirs = (rows[np.argsort(rows["TIME"])] for rows in (ours, theirs))
    np.testing.assert_array_equal(ours["TIME"], theirs["TIME"])
    assert ours["PROB"].sum() == pytest.approx(theirs["GRB"].sum(), rel=0.005)

    # PROB follows the Bayesian blocks, and gtsrcprob a steady source, so take the blocks out.
    blocks = fits.getdata("grb.fits", "BLOCKS")
    blocks = blocks[np.searchsorted(blocks["TSTART"], ours["TIME"], "right") - 1]
    steady = density(whole, ours["ENERGY"]) / density(blocks, ours["ENERGY"])
    odds = ours["PROB"] / (1 - ours["PROB"]) * steady
    ratio = np.nanpercentile(odds * theirs["background"] / theirs["GRB"], [25, 50, 75])
    largest = np.nanmax(np.abs(odds / (1 + odds) - theirs["GRB"]))
    print(
        f"\nPROB sums to {ours['PROB'].sum():.1f} against {theirs['GRB'].sum():.1f}, and differs by up "
        f"to {np.abs(ours['PROB'] - theirs['GRB']).max():.2f}; for a steady source by {largest:.3f}, "
        f"with quartiles of the odds' ratio of {ratio.round(2)}"
    )
    assert (
        np.isfinite(odds).sum() > 200 and largest < 0.1 and ratio[1] == pytest.approx(1, abs=0.15)
    )


def response(path):
    """The true energies' edges in MeV, and the matrix in cm² with its zeros filled in."""
    rows = fits.getdata(path, "MATRIX", memmap=False)
    matrix = np.zeros((len(rows), 20))
    for filled, row in zip(matrix, rows, strict=True):
        first, count = (np.ravel(row[name])[0] for name in ("F_CHAN", "N_CHAN"))
        filled[first - 1 :][:count] = row["MATRIX"][:count]
    return np.append(rows["ENERG_LO"], rows["ENERG_HI"][-1]) / 1e3, matrix


def our_response(**cuts):
    files = gt("grb_ft1.fits.gz"), week(256)[1]
    result = gtbkg.estimate_background(*files, rspfile="grb.rsp", **cuts)
    return *response("grb.rsp"), result.exposure[0]


def area_at(energy, edges, matrix):
    return np.interp(np.log(energy), np.log(edges[1:] * edges[:-1]) / 2, matrix.sum(axis=1))


@pytest.mark.parametrize("radius", [0.5, 2, 10])
def test_the_response_is_gtpsfs_exposure_times_its_containment(radius):
    """From 316 MeV to 32 GeV, where dispersion carries next to nothing out of the channels."""
    with fits.open(gt("grb_gtpsf.fits.gz")) as hdus:
        rows, theta = hdus["PSF"].data[2:-2], np.radians(hdus["THETA"].data["Theta"])
    within = cumulative_trapezoid(2 * np.pi * np.sin(theta) * rows["Psf"], theta, initial=0)
    theirs = rows["Exposure"] * [np.interp(np.radians(radius), theta, row) for row in within]
    edges, matrix, livetime = our_response(rad=radius)
    ratio = area_at(rows["Energy"], edges, matrix) * livetime / theirs
    print(f"\nours / gtpsf within {radius} deg: {ratio.round(3)}")
    np.testing.assert_allclose(ratio, 1, atol=0.03 if radius == 10 else 0.05)


def test_gtrspgen_with_azimuth_bins_differs_by_the_livetime_efficiency():
    edges, matrix = response(gt("grb_gtrspgen_phi.rsp.gz"))
    # gtrspgen takes the area at the arithmetic middle of each bin.
    energy = (edges[1:] + edges[:-1]) / 2
    ratio = area_at(energy, *our_response()[:2]) / matrix.sum(axis=1)
    live = Orbit(week(256)[1]).at(TRIGGER + np.linspace(*PROMPT.values(), 200)).live_fraction
    front = Caldb("P8R3_SOURCE_V3", "FRONT")
    efficiency = front.efficiency(np.log10(energy), np.average(live, weights=live))
    print(
        f"\nours / gtrspgen {ratio.round(3)}, over the efficiency {(ratio / efficiency).round(3)}"
    )
    np.testing.assert_allclose(ratio, efficiency, rtol=0.015)


def test_gtrspgens_default_gives_more_counts():
    """It has no livetime efficiency, and takes the area at one azimuth."""
    ours, theirs = (
        -np.diff(1 / edges) @ matrix
        for edges, matrix in (our_response()[:2], response(gt("grb_gtrspgen.rsp.gz")))
    )
    print(f"\nE^-2 counts by channel, ours / gtrspgen: {(ours / theirs).round(3)}")
    print(f"in all: {ours.sum() / theirs.sum():.3f}")
    assert np.all(ours < theirs) and 0.85 < ours.sum() / theirs.sum() < 0.96
