"""The likelihood of any number of point sources over the background, for another program to fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.errors import warn
from gtbkg.lat.bins import Bins
from gtbkg.response.position_lattice import PositionLattice
from gtbkg.sky.frames import separation, unit_vectors
from gtbkg.sources.energy_grid import energy_rule
from gtbkg.sources.track import FixedPosition, Track
from gtbkg.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class BinnedSource:
    """A point source whose `fluxes` (cm⁻² s⁻¹) have shape (time slice, bin of true energy).

    It is steady, with one slice, unless it has one of two things. `slices` are the edges of the
    slices in seconds after the trigger. `light_curve` gives a factor from such seconds.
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


class SourceSum:
    """ln L of the events of a `lattice`, as in `likelihood`, with s the sum of the sources' rates.

    A negative flux explains no event, and costs as much as a positive one. So ln L is finite and
    falls away there, and a minimiser that strays below zero comes back.
    """

    def __init__(self, lattice: PositionLattice) -> None:
        self.lattice, self.data, self.photons = lattice, lattice.data, lattice.photons
        self.background = self.data.background

    @classmethod
    def of(cls, data: Dataset) -> SourceSum:
        """Return the likelihood of a dataset's own events."""
        if not data.background.counts > 0:
            warn("The dataset has no exposure, so it cannot constrain a fit. Give other times.")
        return cls(PositionLattice(data, data.photons))

    def __deepcopy__(self, memo: dict) -> SourceSum:
        # It never changes, and its model and IRFs are large.
        return self

    @property
    def span(self) -> tuple[float, float]:
        """The dataset's first and last time, in seconds after the trigger."""
        start, stop = self.data.selection.observation.intervals.span
        return start - self.data.trigtime, stop - self.data.trigtime

    @cached_property
    def energy(self) -> Array:
        """The true energies (MeV) at which `in_bins` needs a spectrum."""
        return self._rule[0].ravel()

    def in_bins(self, spectrum: Array) -> Array:
        """Return `BinnedSource.fluxes`, from rows of photons cm⁻² s⁻¹ MeV⁻¹ at each of `energy`."""
        weights = self._rule[1]
        return (spectrum.reshape(-1, *weights.shape) * weights).sum(axis=1)

    def folded(self, sources: list[BinnedSource]) -> tuple[Array, float]:
        """Return the sources' rate at each event over the background's, and their predicted counts."""
        at_events, counts = np.zeros(len(self.photons)), 0.0
        with np.errstate(invalid="ignore", over="ignore"):
            for source in sources:
                rates, exposure = self._folded(source)
                at_events, counts = (
                    at_events + rates,
                    counts + np.sum(exposure * abs(source.fluxes)),
                )
        return at_events, float(counts)

    def log_likelihood(self, sources: list[BinnedSource], norm: float | None) -> float:
        """Return ln L at this norm of the background, without the norm's prior.

        If `norm` is None it is profiled, and its prior is included. An undefined flux gives NaN.
        """
        at_events, counts = self.folded(sources)
        if not (np.isfinite(counts) and np.isfinite(at_events).all()):
            return np.nan
        signal = at_events[None], np.array([counts])
        if norm is None:
            return float(self.background.log_likelihood(*signal)[0] + self._log_background)
        if norm <= 0:
            return np.nan
        return float(
            self.background.log_poisson(*signal, np.array([norm]))[0] + self._log_background
        )

    def warn_if_outside(self, name: str, track: Track) -> None:
        """Warn of a source outside the ROI, since spectral fits often leave a position at (0, 0)."""
        roi = self.data.selection.rois.bounds()
        if isinstance(track, FixedPosition):
            distance = float(separation(unit_vectors(track.ra, track.dec), roi.centre))
            if distance > roi.radius:
                warn(
                    f"The source {name!r}, at ({track.ra:g}, {track.dec:g}), is outside the dataset's "
                    f"{roi}, so few of its photons are in it. If it is your target, give its position."
                )

    def _folded(self, source: BinnedSource) -> tuple[Array, Array]:
        """s / b at each event, and the exposure (cm² s) to each of the source's fluxes."""
        response, fluxes = self.lattice.response(source.track), np.maximum(source.fluxes, 0)
        delays = self.photons.points.time - self.data.trigtime
        if source.slices is not None:
            rates = np.einsum(
                "ne,ne->n", response.signal_to_background, fluxes[source.slice_at(delays)]
            )
            return rates, response.history.exposure(
                Bins.from_edges(source.slices + self.data.trigtime)
            )
        rates, curve = response.signal_to_background @ fluxes[0], source.light_curve
        if curve is None:
            return rates, response.history.cumulative[-1]
        exposure = response.time_integral.exposure(lambda times: np.abs(curve(times)))
        return rates * np.maximum(curve(delays), 0), exposure

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        return energy_rule(self.data.power_laws.bins)

    @cached_property
    def _log_background(self) -> float:
        return float(np.log(self.photons.background).sum())
