"""Columns with their units, which become a FITS table or an astropy one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.lat.events import EventTable
from gtbkg.stats.measurement import Measurement
from gtbkg.utils.arrays import Array

if TYPE_CHECKING:
    from astropy.table import Table

Columns = dict[str, tuple[Array, str | None]]
FLUX_UNIT, ENERGY_FLUX_UNIT = "cm-2 s-1", "erg cm-2 s-1"


def as_table(columns: Columns, meta: dict[str, object] | None = None) -> Table:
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


def float_column(values: Iterable[object], unit: str | None = None) -> tuple[Array, str | None]:
    """Return a column of floating-point numbers."""
    return np.array(list(values), float), unit


def text_column(values: Sequence[str], least: int = 1) -> tuple[Array, None]:
    """Return a column of text, at least so many characters wide."""
    return np.array(values, f"U{max([least, *map(len, values)])}"), None


def error_columns(
    name: str, measured: Sequence[Measurement], unit: str | None, count: int = 4
) -> Columns:
    """Return the first `count` of the columns NAME, NAME_ERR, NAME_ERRN and NAME_ERRP."""
    columns = np.reshape(measured, (-1, 4)).T
    return {
        name + end: (columns[n], unit)
        for n, end in enumerate(("", "_ERR", "_ERRN", "_ERRP")[:count])
    }
