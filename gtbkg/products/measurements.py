"""Values with their errors, written with enough digits that no error reads as zero."""

import math


def with_error(value: float, error: float) -> str:
    """Return text such as "2.22 +- 0.11" or "2.113 +- 0.004"."""
    decimals = _decimals(error, 2)
    return f"{value:.{decimals}f} +- {error:.{decimals}f}"


def scientific(value: float, error: float) -> str:
    """Return text such as "(1.24 +- 0.14)e-5", for a positive value."""
    power = math.floor(math.log10(value))
    return f"({with_error(value / 10**power, error / 10**power)})e{power}"


def percent(fraction: float) -> str:
    """Return a fractional error as text such as "12.4%" or "0.03%"."""
    return f"{100 * fraction:.{_decimals(100 * fraction, 1)}f}%"


def _decimals(error: float, least: int) -> int:
    return max(least, -math.floor(math.log10(error))) if 0 < error < math.inf else least
