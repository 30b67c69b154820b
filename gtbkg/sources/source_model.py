"""A source as the likelihood takes it: a track, a spectrum and a light curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gtbkg.sources.track import Track
from gtbkg.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class SourceModel:
    """A point source, for a `Dataset` to evaluate.

    Attributes
    ----------
    track : Track
        Where it is at each time.
    fluxes : array (time slice, true energy)
        Its photons cm⁻² s⁻¹ in the dataset's bins of true energy, such as a `SpectralShape`'s
        `weights` times a flux. There is one row unless the spectrum changes.
    slices : array (time slice + 1,), optional
        The edges of the rows' times, in seconds after the trigger.
    light_curve : callable, optional
        For a source with one row, a factor on it as a function of such seconds.
    """

    track: Track
    fluxes: Array
    slices: Array | None = None
    light_curve: Callable[[Array], Array] | None = None

    def slice_at(self, delays: Array) -> Array:
        """Return the row of `fluxes` for each of these seconds after the trigger."""
        if self.slices is None:
            return np.zeros(len(delays), int)
        return np.searchsorted(self.slices[1:-1], delays, "right")
