"""What the results say of the field's other sources: the table SOURCES, a line, and a sentence."""

import shlex
from collections.abc import Sequence

import numpy as np

from gtbkg.estimators.neighbours.listing import ListedSource
from gtbkg.io.columns import FLUX_UNIT, Columns, error_columns, float_column, text_column
from gtbkg.io.measurements import scientific
from gtbkg.sky.frames import separation
from gtbkg.sources.track import FixedPosition

# A source is announced if its change from the background has this TS, which is far beyond chance.
_ANNOUNCED_TS = 40.0
# A catalogued source is announced from so many times its usual flux.
_FLARING = 3.0
_MOST_ANNOUNCED = 3
_DATA_PARAMETERS = {
    "evfile",
    "scfile",
    "calfile",
    "irfs",
    "evclass",
    "evtype",
    "emin",
    "emax",
    "zmax",
    "thetamax",
    "adjust",
}


def source_columns(sources: Sequence[ListedSource]) -> Columns:
    """Return the SOURCES table. Its fluxes are total ones, and what was not measured is NaN."""
    return {
        "NAME": text_column([one.name for one in sources]),
        "RA": float_column((one.position.ra for one in sources), "deg"),
        "DEC": float_column((one.position.dec for one in sources), "deg"),
        "TSTART": float_column((one.span.low for one in sources), "s"),
        "TSTOP": float_column((one.span.high for one in sources), "s"),
        "TS": float_column(one.ts for one in sources),
        **error_columns("FLUX", [one.flux for one in sources], FLUX_UNIT, 2),
        "INDEX": float_column(one.index.value for one in sources),
        "FLUX_UL": float_column((one.flux_ul for one in sources), FLUX_UNIT),
        "USUAL_FLUX": float_column((one.usual_flux for one in sources), FLUX_UNIT),
    }


def announced(sources: Sequence[ListedSource]) -> list[ListedSource]:
    """Return the bright sources that are new or flaring."""
    bright = [one for one in sources if one.gain > _ANNOUNCED_TS and one.is_detection]
    return [one for one in bright if not one.flux.value < _FLARING * one.usual_flux][
        :_MOST_ANNOUNCED
    ]


def source_text(one: ListedSource, target: FixedPosition) -> str:
    """Return text such as "3C 279 (4FGL J1256.1-0547), 2.9 deg away, at 40 times its usual flux"."""
    away = f"{separation(one.position.direction, target.direction):.1f} deg away"
    if not one.name:
        return f"an uncatalogued source {away}, at RA, Dec = {one.position.ra:.3f}, {one.position.dec:.3f}"
    factor = float(f"{one.flux.value / one.usual_flux:.2g}")
    return f"{'the ' * (one.name == 'Sun')}{one.name}, {away}, at {factor:,g} times its usual flux"


def total_flux_text(one: ListedSource, unit: str = " ph/cm2/s") -> str:
    """Return a source's flux with its TS, or its limit, as in "under 2.1e-08 ph/cm2/s"."""
    if one.is_detection:
        return f"{scientific(*one.flux[:2])}{unit} (TS = {one.ts:.1f})"
    return f"under {one.flux_ul:.2e}{unit}" if np.isfinite(one.flux_ul) else "not measured"


def source_command(one: ListedSource, trigtime: float, parameters: dict[str, str]) -> str:
    """Return the gtbkgburst command that analyses a source, on the data that these `parameters` chose."""
    words = {name: text for name, text in parameters.items() if name in _DATA_PARAMETERS}
    start, stop = (f"{round(time - trigtime, 3):.12g}" for time in one.span)
    words |= {
        "outfile": "neighbour.fits",
        "trigtime": f"{trigtime:.3f}",
        "tstart": start,
        "tstop": stop,
    }
    if one.name and not one.name.startswith("source at"):
        words["source"] = one.name.split(" (")[-1].removesuffix(")")
    else:
        words |= {"ra": f"{one.position.ra:.3f}", "dec": f"{one.position.dec:.3f}", "locerr": "0.5"}
    return shlex.join(["gtbkgburst", *(f"{name}={text}" for name, text in words.items())])
