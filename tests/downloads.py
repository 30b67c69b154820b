"""Simulated downloads of gtburst's size, from truths that differ from the shipped model."""

from dataclasses import replace

import numpy as np
from astropy.io import fits
from flight import data_path
from reference.sky import Orbit, angles_of
from reference.truth import around
from running import load, model_path

import gtbkg
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.gti import Gti
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.model.coordinates import COS_THETA, EARTH_PLANE, MCILWAIN_L, TAN_PHI
from gtbkg.model.table import Axis, Table
from gtbkg.model.terms import with_tables

BEFORE, AFTER = 5000, 10_000
_X, _Y = np.meshgrid(EARTH_PLANE.nodes, EARTH_PLANE.nodes, indexing="ij")
ZENITH, AZIMUTH = 2 * np.degrees(np.arctan(np.hypot(_X, _Y))), np.arctan2(_X, _Y)
PHI = np.degrees(np.arctan(TAN_PHI.nodes))


def shipped():
    return load(model_path("P8R3_TRANSIENT020E"))


def pass_7_shapes(energy):
    """How the BKGE's real particles lie in the LAT, relative to photons, and round the Earth."""
    with fits.open(data_path("bkge/p7rep_transient_v15.fits")) as hdus:
        edges, counts, earth = (
            np.array(hdus[n].data, float) for n in ("ENERGY_EDGES", "THETA_PHI", "EARTH")
        )
    k = np.clip(np.searchsorted(edges, energy) - 1, 0, 12)
    theta = np.minimum(np.degrees(np.arccos(COS_THETA.nodes)), 72)
    ring = -np.diff(np.cos(np.radians(np.arange(81))))
    smooth = np.exp(-0.5 * ((theta[:, None] - np.arange(80) - 0.5) / 2.5) ** 2)
    centres = np.sqrt(edges[1:] * edges[:-1])[k]
    area = load_irfs("P7REP_TRANSIENT_V15", EventClass()).area(
        centres, np.cos(np.radians(np.arange(80) + 0.5))
    )
    photons = smooth @ (area * ring[:, None])
    particles = np.einsum("ct,kpt->cpk", smooth, counts[k])[:, np.minimum(PHI // 9, 4).astype(int)]
    in_lat = (
        particles / particles.sum(axis=(0, 1)) * len(PHI) / (photons / photons.sum(axis=0))[:, None]
    )
    x, y = (
        np.clip((np.minimum(ZENITH, 99) * f(AZIMUTH) + 110) * 30 / 220, 0, 29).astype(int)
        for f in (np.sin, np.cos)
    )
    round_earth = np.moveaxis(earth[k][:, x, y], 0, -1)
    return in_lat, np.where(round_earth > 0, np.minimum(round_earth, 2), 1)


def made_up_shapes(rng):
    """Ripples of 5% rms each, in forms that an adjustment has no parameter for."""

    def ripple(phase):
        return 1 + 0.05 * np.sqrt(2) * np.cos(phase + rng.uniform(0, 2 * np.pi))

    theta = np.degrees(np.arccos(COS_THETA.nodes))
    in_lat = np.outer(ripple(theta / 12), ripple(PHI / 10))
    return in_lat[..., None], (ripple(AZIMUTH + np.pi / 2) ** (ZENITH / 60))[..., None]


def differing_truth(rng, level, has_real_shapes):
    """Its isotropic part has another level, slope, curve against L, and pattern; all of it wanders."""
    model = shipped()
    iso, energy = model.isotropic, model.energy_bins.log_centre
    share = next(e.sigma for e in model.budget if e.name == "particle level") / 0.12
    in_lat, round_earth = pass_7_shapes(energy) if has_real_shapes else made_up_shapes(rng)
    offset = MCILWAIN_L.nodes[:, None] - 1.2
    against_l = np.exp(share * (rng.normal(0, 0.3) * offset + rng.normal(0, 0.3) * offset**2))
    slope = (np.clip(energy, 100, 1e4) / 400) ** rng.normal(0, 0.05)
    hours = Axis(6e8 - BEFORE, 6 * 3600, 40)
    tables = {
        "rate": iso.rate.with_values(iso.rate.values * level * slope * against_l),
        "instrument": iso.instrument.with_values(
            iso.instrument.values * (1 + share * (in_lat - 1))
        ),
        "earth": Table((EARTH_PLANE, EARTH_PLANE), 1 + share * (round_earth - 1)),
    }
    drift = Table((hours,), np.outer(1 + rng.normal(0, 0.01, hours.size), np.ones(len(energy))))
    return replace(with_tables(model, tables), drift=drift)


def downloads(truth, count, seed, length=600):
    """Each one's events, orbit and request. One all-sky simulation serves four fields at a time."""
    rng, windows = np.random.default_rng(seed), -(-count // 4)
    whole = {"tstart": 6e8 - BEFORE, "tstop": 6e8 - BEFORE + windows * (BEFORE + AFTER)}
    gtbkg.simulate_events(
        None,
        "all.fits",
        scoutfile="orbit.fits",
        calfile=truth,
        emin=100,
        emax=1e5,
        seed=seed,
        **whole,
    )
    events, spacecraft, orbit = (
        gtbkg.Events.read("all.fits"),
        gtbkg.Spacecraft.read("orbit.fits"),
        Orbit("orbit.fits"),
    )
    for n in range(count):
        first = 6e8 - BEFORE + n // 4 * (BEFORE + AFTER)
        while True:
            start = first + rng.uniform(BEFORE - 2500, BEFORE + 2500)
            state = orbit.at(np.array([start + length / 2]))
            centre = around(
                state.z, rng.uniform(np.cos(np.radians(65)), 1, 1), rng.uniform(0, 2 * np.pi, 1)
            )
            if (
                orbit.covers(start + np.arange(0.0, length + 1)).all()
                and state.angles(centre)[2] < 95
            ):
                break
        ra, dec = angles_of(centre[0])
        request = {"ra": ra, "dec": dec, "rad": 12, "trigtime": start, "tstart": 0, "tstop": length}
        yield (
            replace(events, gti=events.gti & Gti.union(first, first + BEFORE + AFTER)),
            spacecraft,
            request,
        )
