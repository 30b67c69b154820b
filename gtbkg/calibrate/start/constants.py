"""The few numbers of a starting model that data/fit_constants.py fits to flight data."""

import json
from functools import cache
from typing import Any

from gtbkg.utils.resources import shipped


@cache
def constants() -> dict[str, Any]:  # Any: a number, or the coefficients of a polynomial.
    """Return the contents of data/constants.json, by name."""
    return json.loads((shipped("data") / "constants.json").read_text())
