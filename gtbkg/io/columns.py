"""Columns with their units, which become a FITS table or an astropy one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gtbkg.estimators.flux import Flag
from gtbkg.lat.events import EventTable
from gtbkg.utils.arrays import Array

if TYPE_CHECKING:
    from astropy.table import Table

Columns = dict[str, tuple[Array, str | None]]
FLUX_UNIT, ENERGY_FLUX_UNIT = "cm-2 s-1", "erg cm-2 s-1"


def as_table(columns: Columns, meta: dict[str, float] | None = None) -> Table:
    """Return the columns as an astropy table, which has its own copy of them."""
    from astropy.table import Column, Table

    return Table(
        [Column(values, name, unit=unit) for name, (values, unit) in columns.items()], meta=meta
    )


def event_columns(events: EventTable) -> Columns:
    """Return the events' TIME (MET), ENERGY, RA and DEC."""
    return {
        "TIME": (events.time, "s"),
        "ENERGY": (events.energy.astype(np.float32), "MeV"),
        "RA": (events.ra.astype(np.float32), "deg"),
        "DEC": (events.dec.astype(np.float32), "deg"),
    }


def flag_column(in_bad_time: list[bool]) -> Columns:
    """Return the FLAG of a search's candidates, whose values are those of gtbkgburst's."""
    return {"FLAG": (np.where(in_bad_time, Flag.BAD_TIME, Flag.GOOD).astype(np.int16), None)}
