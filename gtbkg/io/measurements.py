"""Values with their errors, written with enough digits that no error reads as zero."""

import math

# Errors below and above a value are written apart if they differ, from each other or from the
# symmetric one, by this fraction of that.
_LOPSIDED = 0.15


def with_error(
    value: float, error: float, below: float = math.nan, above: float = math.nan, decimals: int = 2
) -> str:
    """Return text such as "2.22 +- 0.11" or "2.113 +- 0.004", with at least so many `decimals`.

    Where the errors `below` and `above` the value differ, it reads "2.70 +3.66 -1.88".
    """
    if abs(above - below) > _LOPSIDED * error or abs(above - error) > _LOPSIDED * error:
        decimals = _decimals(min(below, above), decimals)
        return f"{value:.{decimals}f} +{above:.{decimals}f} -{below:.{decimals}f}"
    decimals = _decimals(error, decimals)
    return f"{value:.{decimals}f} +- {error:.{decimals}f}"


def scientific(value: float, *errors: float) -> str:
    """Return text such as "(1.24 +- 0.14)e-5", for a positive value and errors as for `with_error`."""
    power = math.floor(math.log10(value))
    error, below, above = (number / 10**power for number in (*errors, math.nan, math.nan)[:3])
    return f"({with_error(value / 10**power, error, below, above)})e{power}"


def percent(fraction: float) -> str:
    """Return a fractional error as text such as "12.4%" or "0.03%"."""
    return f"{100 * fraction:.{_decimals(100 * fraction, 1)}f}%"


def _decimals(error: float, least: int) -> int:
    """Without decimals of its own, an error gets two digits."""
    return (
        max(least, -math.floor(math.log10(error)) + (not least)) if 0 < error < math.inf else least
    )
