"""The Fermi-LAT background of a short observation, from the spacecraft's position and attitude.

The names here are the public interface; everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gtbkg.errors import GtbkgError, GtbkgWarning
from gtbkg.version import VERSION as __version__

if TYPE_CHECKING:
    from gtbkg.api import (
        Background,
        Events,
        Model,
        Spacecraft,
        analyze_burst,
        calibrate_model,
        estimate_background,
        significance,
        simulate_events,
        validate_model,
    )

__all__ = [
    "Background",
    "Events",
    "GtbkgError",
    "GtbkgWarning",
    "Model",
    "Spacecraft",
    "__version__",
    "analyze_burst",
    "calibrate_model",
    "estimate_background",
    "significance",
    "simulate_events",
    "validate_model",
]


def __getattr__(name: str) -> object:
    """Loaded on first use, so that importing gtbkg costs gtburst nothing."""
    if name not in __all__:
        raise AttributeError(f"module 'gtbkg' has no attribute '{name}'")
    return getattr(import_module("gtbkg.api"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
