"""The FT1 and FT2 of a simulation, labelled as such."""

from collections.abc import Sequence

import numpy as np

from gtbkg.files.fits_output import fits_bytes, primary_hdu, table_hdu
from gtbkg.lat.dss import dss_cards
from gtbkg.lat.event_class import ALL_TYPES
from gtbkg.lat.events import COLUMNS
from gtbkg.lat.headers import J2000, MISSION, gti_hdu, time_cards
from gtbkg.simulate.orbit import ALTITUDE, EARTH_RADIUS
from gtbkg.simulate.simulation import Simulation
from gtbkg.sky.frames import galactic_lon_lat, lon_lat, separation
from gtbkg.utils.arrays import Array

# gtdiffrsp fills these columns, and stops unless they and keywords of the same names are there.
_DIFFUSE_RESPONSES = [f"DIFRSP{n}" for n in range(5)]


def _cards(simulation: Simulation) -> dict[str, object]:
    return {
        **MISSION,
        **time_cards(*simulation.gti.span),
        **J2000,
        "ORIGIN": "SIMULATED by gtbkgsim, not flight data",
        "SEED": simulation.seed,
    }


def ft1_bytes(simulation: Simulation, history: Sequence[str]) -> bytes:
    """Return the simulated events as an FT1 file, with their cuts and good time."""
    events = simulation.events
    chosen = simulation.cuts.event_class
    cards = _cards(simulation)
    columns: dict = {
        name: (getattr(events, field).astype(np.float32), "MeV" if field == "energy" else "deg")
        for field, name in COLUMNS.items()
        if field != "time"
    }
    columns |= {
        name: (x.astype(np.float32), "deg")
        for name, x in zip("LB", galactic_lon_lat(events.directions), strict=True)
    }
    columns |= {"TIME": (events.time, "s"), "EVENT_ID": np.arange(len(events), dtype=np.int32)}

    # A model does not tell its event types apart, so the events take each type in turn.
    masks = np.array([1 << bit for bit in range(10) if chosen.types >> bit & 1])
    types = masks[columns["EVENT_ID"] % len(masks)]
    back = (types == 2) if chosen.types <= ALL_TYPES else columns["EVENT_ID"] // len(masks) % 2 == 1
    columns["CONVERSION_TYPE"] = back.astype(np.int16)
    classes = simulation.classes.astype(np.int32)
    if chosen.pass_version == "P6":
        classes[:] = chosen.evclass or 0
    if chosen.is_pass_8:
        columns |= {
            "EVENT_CLASS": _bit_column(classes),
            "EVENT_TYPE": _bit_column(types | (1 + back)),
        }
    else:
        columns["EVENT_CLASS"] = classes

    columns |= {name: np.zeros(len(events), np.float32) for name in _DIFFUSE_RESPONSES}

    own = {"HDUCLASS": "OGIP", "HDUCLAS1": "EVENTS", "PASS_VER": chosen.pass_version or "NONE"}
    unfilled = {"NDIFRSP": len(_DIFFUSE_RESPONSES), **dict.fromkeys(_DIFFUSE_RESPONSES, "NONE")}
    table = table_hdu("EVENTS", columns, cards | own | unfilled | dss_cards(simulation.cuts))
    return fits_bytes(
        [primary_hdu("gtbkgsim", history, cards), table, gti_hdu(simulation.gti, cards)]
    )


def _bit_column(values: Array) -> Array:
    return values.astype(">u4").view(np.uint8).reshape(-1, 4)


def ft2_bytes(simulation: Simulation, history: Sequence[str]) -> bytes:
    """Return the generated orbit as an FT2 file. The simulation must have generated one."""
    orbit = simulation.orbit
    cards = _cards(simulation)
    assert orbit is not None
    rows = len(orbit["START"])
    angles = {name: orbit[name] for name in ("LAT_GEO", "LON_GEO")}
    for name in ("ZENITH", "SCZ", "SCX", "NPOLE", "SUN"):
        angles[f"RA_{name}"], angles[f"DEC_{name}"] = lon_lat(orbit[name])
    angles["ROCK_ANGLE"] = np.copysign(
        separation(orbit["SCZ"], orbit["ZENITH"]), angles["DEC_SCZ"] - angles["DEC_ZENITH"]
    )
    columns = {
        **{name: (orbit[name], "s") for name in ("START", "STOP", "LIVETIME")},
        "SC_POSITION": ((orbit["ZENITH"] * (EARTH_RADIUS + ALTITUDE)).astype(np.float32), "m"),
        "RAD_GEO": (np.full(rows, ALTITUDE), "m"),
        **{name: (values.astype(np.float32), "deg") for name, values in angles.items()},
        "L_MCILWAIN": orbit["L_MCILWAIN"].astype(np.float32),
        "IN_SAA": np.zeros(rows, bool),
        **{name: orbit[name].astype(np.int16) for name in ("LAT_CONFIG", "DATA_QUAL")},
    }
    return fits_bytes(
        [primary_hdu("gtbkgsim", history, cards), table_hdu("SC_DATA", columns, cards)]
    )


def simulation_summary(simulation: Simulation) -> str:
    """Return the line that gtbkgsim prints."""
    burst = f", {simulation.burst_events or 0:,} of them from the burst"
    return (
        f"Simulated {len(simulation.events):,} {simulation.cuts.event_class} events"
        f"{burst * (simulation.burst_events is not None)}, in {simulation.gti.duration:.6g} s of "
        f"good time (seed={simulation.seed})"
    )
