"""The Fermi-LAT background of a short observation, from the spacecraft's position and attitude.

The names here are the public interface; everything in the subpackages may change.
"""

from typing import TYPE_CHECKING, Any

from gtbkg.api import calibrate_model, estimate_background, simulate_events, validate_model
from gtbkg.errors import GtbkgError, GtbkgWarning
from gtbkg.version import VERSION as __version__

if TYPE_CHECKING:
    from gtbkg.estimate.significance import significance
    from gtbkg.products.background import Background

__all__ = [
    "Background",
    "GtbkgError",
    "GtbkgWarning",
    "__version__",
    "calibrate_model",
    "estimate_background",
    "significance",
    "simulate_events",
    "validate_model",
]
# Loaded on first use, so that importing gtbkg costs gtburst nothing.
_LAZY = {"Background": "gtbkg.products.background", "significance": "gtbkg.estimate.significance"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'gtbkg' has no attribute '{name}'")
    from importlib import import_module

    return getattr(import_module(_LAZY[name]), name)
