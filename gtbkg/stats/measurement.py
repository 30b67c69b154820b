"""A fitted value with its errors."""

from __future__ import annotations

from math import nan
from typing import NamedTuple

import numpy as np

from gtbkg.utils.ranges import Range


class Measurement(NamedTuple):
    """A value with its symmetric `error`, and its errors `below` and `above` it, all at 68%.

    The last two are NaN where they were not worked out, and infinite where the data set no bound.
    """

    value: float = nan
    error: float = nan
    below: float = nan
    above: float = nan

    @classmethod
    def of(
        cls, value: float, sigma: float, interval: Range | None, is_logarithm: bool
    ) -> Measurement:
        """Return it from a fitted value, which may be a logarithm, and that value's errors."""
        low, high = interval or (nan, nan)
        if is_logarithm:
            value, low, high = np.exp([value, low, high])
            sigma *= value
        return cls(float(value), float(sigma), float(value - low), float(high - value))

    def times(self, factor: float) -> Measurement:
        """Return it in other units."""
        return Measurement(*(number * factor for number in self))

    def widened(self, fraction: float) -> Measurement:
        """Return a positive value with this fractional error added. Its lower end stays above zero."""
        value = self.value
        lower = np.hypot(np.log(max(1 - self.below / value, 1e-12)), fraction)
        upper = np.hypot(np.log1p(self.above / value), fraction)
        error = np.hypot(self.error, fraction * value)
        return Measurement(
            value, *map(float, [error, -value * np.expm1(-lower), value * np.expm1(upper)])
        )
