"""Time or energy bins that are given in Python as a list, an array, a Quantity, a Time or a table."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from gtbkg.files.inputs import InputFile
from gtbkg.lat.bins import ENERGIES, Bins, TimeBins, checked
from gtbkg.lat.trigger import Trigger
from gtbkg.utils import values
from gtbkg.utils.checks import Declaration, rejection


def bins_from_array(name: str, value: Any, declared: Declaration) -> Bins:  # Any: as it was given.
    """Return the bins in MeV or seconds, from their edges or from a row (low, high) for each.

    A table with TSTART and TSTOP, such as a burst's `blocks`, gives its intervals in MET.
    """
    wanted = "a file, an array of edges, or an array with a row (low, high) for each bin"
    dtype = getattr(value, "dtype", None)
    is_table = declared.unit == "MET" and {"TSTART", "TSTOP"} <= set(
        getattr(dtype, "names", ()) or ()
    )
    trigger = Trigger.from_headers(getattr(value, "meta", None) or {}) if is_table else Trigger()
    try:
        if is_table:
            value = np.column_stack([np.asarray(value[end]) for end in ("TSTART", "TSTOP")])
        elif getattr(dtype, "kind", "") in ("U", "O") and np.shape(value):
            value = value.tolist()
        array = np.asarray(values.numbers(name, value, declared.unit), float)
    except (ValueError, TypeError):
        raise rejection(name, value, wanted) from None
    if array.ndim == 0 or array.shape[1:] not in ((), (2,)):
        raise rejection(name, value, wanted)
    if not declared.takes_edges and array.ndim == 1 and len(array) % 2 == 0:
        array = array.reshape(-1, 2)
    bins, source = (
        Bins.from_edges(array) if array.ndim == 1 else Bins(*array.T),
        InputFile(name, "array"),
    )
    if declared.unit != "MET":
        return checked(source, bins, ENERGIES)
    dated = {values.is_date(part) for part in _parts(value)}
    if len(dated) > 1:
        raise rejection(name, value, "every time as a date, or none")
    has_unit = all(hasattr(part, "to") for part in _parts(value))
    return checked(
        source, TimeBins(bins.low, bins.high, "array", is_table or any(dated), has_unit, trigger)
    )


def is_list_of_dates(value: object) -> bool:
    """Return whether a list of strings holds dates, and not the paths of files."""
    return (
        isinstance(value, list | tuple)
        and len(value) > 1
        and all(values.is_date(part) and not os.path.exists(part) for part in value)
    )


def _parts(value: object) -> Iterator[object]:
    if isinstance(value, list | tuple):
        for part in value:
            yield from _parts(part)
    else:
        yield value
