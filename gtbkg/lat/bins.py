"""Energy and time bins, and their columns in FITS tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gtbkg.files.columns import Columns
from gtbkg.files.inputs import InputFile
from gtbkg.files.units import ENERGY, Measure
from gtbkg.lat.trigger import Trigger
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# No bin reaches beyond these, in seconds and in MeV.
TIMES = Range(-1e10, 1e10)
ENERGIES = Range(0.0, 1e12)
# A time below this (s) is not the MET of any LAT data, so it was meant from a trigger.
EARLIEST_MET = 1e7


@dataclass(frozen=True, eq=False)
class Bins:
    """Bins low <= x < high. They may overlap, leave gaps and come in any order."""

    low: Array
    high: Array

    @classmethod
    def from_edges(cls, edges: Array) -> Bins:
        """Return the n adjoining bins between n + 1 edges."""
        edges = np.asarray(edges, float)
        return cls(edges[:-1], edges[1:])

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, rows: Array | slice) -> Bins:
        return Bins(self.low[rows], self.high[rows])

    @property
    def span(self) -> Range:
        """The range from the lowest edge to the highest."""
        return Range(float(self.low.min()), float(self.high.max()))

    @property
    def width(self) -> Array:
        return self.high - self.low

    @property
    def log_centre(self) -> Array:
        """The geometric mean of each bin's ends."""
        return np.sqrt(self.low * self.high)

    def clipped(self, bounds: Range) -> Bins:
        """Return the part of each bin inside `bounds`; a bin outside is left with no width."""
        return Bins(np.clip(self.low, *bounds), np.clip(self.high, *bounds))

    def count(self, values: Array) -> Array:
        """Return how many of the values lie in each bin."""
        ordered = np.sort(values)
        return np.searchsorted(ordered, self.high) - np.searchsorted(ordered, self.low)


@dataclass(frozen=True, eq=False)
class TimeBins(Bins):
    """Time bins in seconds as the user gave them, which may still count from a trigger.

    `form` is "text", "FITS", "array" or "value". `is_met` says that they are known to be METs, as
    dates are, and `has_unit` that they were marked as seconds or the like, and so are not MJDs.
    `trigger` is that of the result of gtbkgburst that they come from, if they do.
    """

    form: str = "array"
    is_met: bool = False
    has_unit: bool = False
    trigger: Trigger = Trigger()

    @staticmethod
    def of(bins: Bins) -> TimeBins:
        """Return the bins with what is known of them, which for plain `Bins` is nothing."""
        return bins if isinstance(bins, TimeBins) else TimeBins(bins.low, bins.high)


AnyBins = TypeVar("AnyBins", bound=Bins)


def energy_bins(file: InputFile, table: Columns) -> Bins:
    """Return the channels in MeV of an EBOUNDS or ENERGYBINS table, which is in keV unless it says."""
    return checked(file, from_columns(file, table, ("E_MIN", "E_MAX"), ENERGY, "keV"), ENERGIES)


def from_columns(
    file: InputFile, table: Columns, names: tuple[str, str], measure: Measure, usual: str
) -> Bins:
    """Return the bins whose low and high ends are in these two columns, in the measure's unit.

    A column with no TUNIT has that of the other, or else the `usual` one.
    """
    units = [table.unit(name).strip() for name in names]
    edges = []
    for name, own in zip(names, units, strict=True):
        unit = own or "".join(units) or usual
        if unit.lower() not in measure.factors:
            raise file.error(f"gives {name} in '{unit}'. {measure.remedy}")
        edges.append(table.read(name).ravel() * measure.factors[unit.lower()])
    return Bins(*edges)


def checked(file: InputFile, bins: AnyBins, allowed: Range = TIMES) -> AnyBins:
    """Return the bins, but raise if there are none, or one is empty or reaches outside `allowed`."""
    if not len(bins):
        raise file.error("defines no bins. Give at least one.")
    bad = np.flatnonzero(
        ~((bins.high > bins.low) & (bins.low >= allowed.low) & (bins.high <= allowed.high))
    )
    is_pairs = isinstance(bins, TimeBins) and bins.form == "text"
    if len(bad):
        raise file.error(
            f"has bin {bad[0] + 1} from {bins.low[bad[0]]:.12g} to {bins.high[bad[0]]:.12g}. "
            f"Each bin must end after it starts, and lie between {allowed.low:g} and {allowed.high:g}."
            + " If the second column holds durations, title the two 'start duration'."
            * is_pairs
        )
    return bins
