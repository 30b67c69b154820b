"""The Fermi-LAT background of a short observation, from the spacecraft's position and attitude.

The names here are the public interface; everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gtbkg.errors import GtbkgError, GtbkgWarning
from gtbkg.version import VERSION as __version__

if TYPE_CHECKING:
    from gtbkg.api.background import Background as Background
    from gtbkg.api.burst import analyze_burst as analyze_burst
    from gtbkg.api.burst import analyze_triggers as analyze_triggers
    from gtbkg.api.calibrate import calibrate_model as calibrate_model
    from gtbkg.api.dataset import UnbinnedDataset as UnbinnedDataset
    from gtbkg.api.estimate import estimate_background as estimate_background
    from gtbkg.api.fetch import fetch_data as fetch_data
    from gtbkg.api.model import Model as Model
    from gtbkg.api.search import search_transients as search_transients
    from gtbkg.api.simulate import simulate_events as simulate_events
    from gtbkg.api.validate import validate_model as validate_model
    from gtbkg.lat.events import Events as Events
    from gtbkg.lat.spacecraft import Spacecraft as Spacecraft
    from gtbkg.sources.point_source import PointSource as PointSource
    from gtbkg.sources.shapes import ShapeParameter as ShapeParameter
    from gtbkg.sources.shapes import SpectralShape as SpectralShape
    from gtbkg.stats.significance import significance as significance

_MODULES = {
    "Background": "api.background",
    "Events": "lat.events",
    "Model": "api.model",
    "PointSource": "sources.point_source",
    "ShapeParameter": "sources.shapes",
    "Spacecraft": "lat.spacecraft",
    "SpectralShape": "sources.shapes",
    "UnbinnedDataset": "api.dataset",
    "analyze_burst": "api.burst",
    "analyze_triggers": "api.burst",
    "calibrate_model": "api.calibrate",
    "estimate_background": "api.estimate",
    "fetch_data": "api.fetch",
    "search_transients": "api.search",
    "significance": "stats.significance",
    "simulate_events": "api.simulate",
    "validate_model": "api.validate",
}
__all__ = ["GtbkgError", "GtbkgWarning", "__version__"]
__all__ += _MODULES


def __getattr__(name: str) -> object:
    """Loaded on first use, so that importing gtbkg costs gtburst nothing."""
    if name not in _MODULES:
        raise AttributeError(f"module 'gtbkg' has no attribute '{name}'")
    return getattr(import_module(f"gtbkg.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
