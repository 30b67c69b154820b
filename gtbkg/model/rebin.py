"""From the model's energy bins to any channels, conserving counts."""

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.model.components import Model
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range


class Rebin:
    """Shares counts in the model's energy bins among any channels.

    Within a bin, the spectrum is the isotropic component's power law times a linear tilt that follows
    the neighbouring bins. The tilt sums to zero, so any binning gives the same total.

    `bins` are the model's bins that the channels need, and `shares` (those bins, channels) are the
    fractions of each in each channel, without the tilt.
    """

    def __init__(self, model: Model, channels: Bins) -> None:
        edges = np.log(model.energy_edges)
        size = len(model.energy_bins)
        reference = model.isotropic.rate.values.mean(axis=0, dtype=float)
        if not np.all(reference > 0):
            reference = -np.diff(1 / model.energy_edges)
        width = np.diff(edges)
        slope = np.gradient(np.log(reference / width), edges[:-1] + width / 2) if size > 1 else -1.0
        steepness = slope * width + 1e-9

        def below(energy: Array) -> Array:
            """The fraction of each bin's power law that lies below each energy."""
            along = np.clip((np.log(np.maximum(energy, 1e-30))[:, None] - edges[:-1]) / width, 0, 1)
            return np.expm1(steepness * along) / np.expm1(steepness)

        low, high = below(channels.low), below(channels.high)
        used = np.flatnonzero((high > low).any(axis=0))
        first, last = (int(used[0]), int(used[-1])) if len(used) else (0, 0)
        self.bins = slice(max(first - 1, 0), min(last + 2, size))
        self.shares = (high - low).T[self.bins]
        self._tilts = ((high * (high - 1) - low * (low - 1)) / 2).T[self.bins]
        self._reference = reference[self.bins]

    def __call__(self, counts: Array) -> Array:
        """Return counts of shape (..., `bins`) as counts of shape (..., channels)."""
        if counts.shape[-1] == 1:
            return counts @ self.shares
        tilt = np.gradient(counts / self._reference, axis=-1) * self._reference
        # The limit keeps the spectrum from changing sign inside a bin.
        limit = 2 * np.abs(counts)
        return counts @ self.shares + np.clip(tilt, -limit, limit) @ self._tilts


def bin_shares(model: Model, energy: Range) -> Array:
    """Return the fraction of each model bin's counts that lies in an energy range (MeV), with no tilt."""
    rebin = Rebin(model, Bins.from_edges(np.array(energy)))
    shares = np.zeros(len(model.energy_bins))
    shares[rebin.bins] = rebin.shares[:, 0]
    return shares
