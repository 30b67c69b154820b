"""A range of energies, angles or times."""

from __future__ import annotations

from typing import NamedTuple

from gtbkg.utils.arrays import Array


class Range(NamedTuple):
    """low < x <= high, as in gtselect."""

    low: float
    high: float

    def __and__(self, other: Range) -> Range:
        return Range(max(self.low, other.low), min(self.high, other.high))

    def __str__(self) -> str:
        return f"{self.low:g}-{self.high:g}"

    @property
    def is_empty(self) -> bool:
        return self.high <= self.low

    def covers(self, other: Range) -> bool:
        """Return whether `other` lies inside this range, allowing for single-precision rounding."""
        return other.low >= self.low * (1 - 1e-6) and other.high <= self.high * (1 + 1e-6)

    def gap_to(self, other: Range) -> float:
        """Return the distance between the two ranges, which is negative if they overlap."""
        return max(self.low - other.high, other.low - self.high)

    def holds(self, values: Array) -> Array:
        """Return whether each value lies in the range, both ends included."""
        return (values >= self.low) & (values <= self.high)

    def contains(self, values: Array) -> Array:
        """Return whether each value passes the cut. A range that starts at 0 includes 0."""
        above = values > self.low if self.low else values >= 0
        return above & (values <= self.high)
