"""A point source: where it is, its spectrum, and how its flux changes with time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.errors import ParameterError
from gtbkg.sources.energy_grid import EnergyRule
from gtbkg.sources.source_model import SourceModel
from gtbkg.sources.track import FixedPosition, SunTrack, Track
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import rejection

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord


@dataclass(frozen=True, eq=False)
class PointSource:
    """A point source, for an `UnbinnedDataset` to evaluate.

    Parameters
    ----------
    position : SkyCoord or "sun"
        A fixed position, or the Sun's, which is followed as it moves.
    spectrum : callable
        A function from an array of energies in MeV to photons cm⁻² s⁻¹ MeV⁻¹, or a gammapy
        spectral model.
    light_curve : callable, optional
        A function from an array of seconds after the trigger to factors on the spectrum.

    Examples
    --------
    >>> source = PointSource(SkyCoord("5h20m -35d"), lambda energy: 1e-2 * energy**-2.0)
    """

    position: SkyCoord | str
    spectrum: Callable[[Array], Array]
    light_curve: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        track_of(self.position)
        if not callable(self.spectrum):
            raise rejection("spectrum", self.spectrum, "a function of energy, or a gammapy model")
        if not (self.light_curve is None or callable(self.light_curve)):
            raise rejection("light_curve", self.light_curve, "a function of time, or None")


def track_of(position: SkyCoord | str) -> Track:
    """Return the track of a `PointSource`'s position."""
    if isinstance(position, str):
        if position.strip().lower() == "sun":
            return SunTrack()
    elif hasattr(position, "transform_to") and position.size == 1:
        # A fit makes a new source at every step, and astropy's conversion would outlast the step.
        cache = position.cache["gtbkg"]
        if "track" not in cache:
            icrs = position.icrs
            cache["track"] = FixedPosition(icrs.ra.deg.item(), icrs.dec.deg.item())
        return cache["track"]
    raise rejection("position", position, 'a SkyCoord of one position, or "sun"')


def source_model(source: object, rule: EnergyRule) -> SourceModel:
    """Return the source on a dataset's energies. Where its flux is negative, it is undefined."""
    if not isinstance(source, PointSource):
        raise rejection("source", source, "a gtbkg.PointSource, or a list of them")
    spectrum = source.spectrum
    if any(kind.__module__.startswith("gammapy") for kind in type(spectrum).__mro__):
        spectrum = partial(_in_mev, spectrum)
    fluxes = rule.integrate(_evaluated("spectrum", spectrum, "cm-2 s-1 MeV-1", rule.energy))
    light_curve = source.light_curve and partial(_evaluated, "light_curve", source.light_curve, "")
    return SourceModel(track_of(source.position), fluxes, light_curve=light_curve)


def _in_mev(spectrum: Callable[[Array], Array], energy: Array) -> Array:
    from astropy.units import MeV

    return spectrum(energy << MeV)


def _evaluated(name: str, function: Callable[[Array], Array], unit: str, argument: Array) -> Array:
    values = function(argument)
    try:
        plain = values.to_value(unit) if hasattr(values, "to_value") else values
        numbers = np.asarray(plain, float)
        if numbers.shape != argument.shape:
            numbers = np.full(argument.shape, numbers.item())
    except (ValueError, TypeError) as error:
        raise ParameterError(
            f"{name} must return one number{f' of {unit}' * bool(unit)} for each element of the "
            f"array that it is given ({error})."
        ) from None
    return np.where(numbers >= 0, numbers, np.nan)
