"""What the likelihood needs to know of the LAT's response to a point source."""

from typing import Protocol

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.utils.arrays import Array

# Less exposure than this (cm² s) is none.
LEAST_EXPOSURE = 1e-2
# Single precision must hold the squares of the ratios.
_LARGEST_RATIO = np.float32(1e15)


class SourceResponse(Protocol):
    """The response to a point source on one track, for each of some basic spectra.

    An `ExactResponse` has the IRFs themselves, and its spectra are one photon cm⁻² s⁻¹ in each bin of
    true energy. A `TabulatedResponse` is for trying many positions, and its spectra are a few power
    laws of that flux in the whole band.
    """

    @property
    def signal_to_background(self) -> Array:
        """The source's rate at each event over the background's, with shape (event, spectrum)."""

    def exposure(self, intervals: Bins) -> Array:
        """Return the source's counts (cm² s) in intervals of MET, with shape (interval, spectrum)."""


def per_count_in(response: SourceResponse, times: Array, windows: Bins) -> Array:
    """Return s / b for one count in each window (MET), with shape (spectrum, window, event).

    `times` are the METs of the response's events. One outside a window has 0 there.
    """
    inside = (times >= windows.low[:, None]) & (times < windows.high[:, None])
    ratios = response.signal_to_background.T[:, None] * inside
    return per_count(ratios, response.exposure(windows).T)


def per_count(signal_to_background: Array, exposure: Array) -> Array:
    """Return s / b for one count, from that for a unit flux (..., event) and the exposure (...)."""
    inverse = (exposure > LEAST_EXPOSURE) / np.maximum(exposure, LEAST_EXPOSURE)
    return np.minimum(signal_to_background * inverse[..., None].astype(np.float32), _LARGEST_RATIO)
