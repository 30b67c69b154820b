"""What a background model consists of. Every array's last dimension is the energy bin."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import UNBOUNDED
from gtbkg.lat.ephemeris import moon_direction, sun_direction
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.pointing import Pointing
from gtbkg.model.budget import COMPONENTS as COMPONENTS
from gtbkg.model.budget import Error
from gtbkg.model.coordinates import COS_THETA, TAN_PHI
from gtbkg.model.gaussians import gaussian_containment
from gtbkg.model.table import Table
from gtbkg.utils.arrays import Array, linear_weights, ratio
from gtbkg.utils.memo import remembered
from gtbkg.utils.ranges import Range

ISO, SKY, LIMB = range(3)
# Marks a field that has no energy dimension.
_NO_ENERGY = {"energy": False}


@dataclass(frozen=True, eq=False)
class Isotropic:
    """Particles and the extragalactic background, per unit livetime and solid angle:

    rate(L) × instrument(cos θ, tan φ) × earth(x, y) × (1 + east_west(L) sin ζ sin ψ)
    × (efficiency[0] + efficiency[1] × live fraction).

    With `occultation`, a function of the rocking angle, the pattern is instead scaled at each
    time so that its integral within the zenith cut is rate × occultation, as in the paper.
    `template` is the mean rate that the isotropic template gave, before any fit.
    """

    rate: Table
    instrument: Table
    earth: Table
    east_west: Table
    efficiency: Array
    occultation: Table | None = None
    template: Array | None = None


@dataclass(frozen=True, eq=False)
class Response:
    """What estimation needs of the IRFs.

    `area` (cm²) is for photons of a typical spectrum measured in each bin and at each angle, and
    `true_area` is the CALDB's at the bin's centre. The PSF is a mixture of Gaussians of `psf_widths` degrees.
    """

    area: Table
    true_area: Table
    efficiency: Array
    psf_widths: Array = field(metadata=_NO_ENERGY)
    psf_weights: Array

    def source_area(self) -> Table:
        """Return the effective area (cm²) for a point source, on (cos θ, tan φ).

        It is `true_area`, times the dependence on azimuth that only `area` holds.
        """
        area, true = (table.on(COS_THETA, TAN_PHI) for table in (self.area, self.true_area))
        return Table((COS_THETA, TAN_PHI), true * ratio(area, area.mean(axis=1, keepdims=True), 1))

    def widened_psf(self, sizes: Array) -> Array:
        """Return the PSF's weights (source, width, energy) for Gaussian sources of these σ, in degrees.

        Each Gaussian's variance grows by the source's, and is shared between the two nearest widths.
        """
        variances = self.psf_widths**2
        wider = np.add.outer(sizes**2, variances)
        moves = linear_weights(wider.ravel(), variances).reshape(*wider.shape, len(variances))
        return moves.swapaxes(1, 2) @ self.psf_weights

    def containment(self, radii: Array) -> Array:
        """Return the fraction of the PSF within each radius (degrees), with shape (radius, energy)."""
        return gaussian_containment(radii, self.psf_widths) @ self.psf_weights


@dataclass(frozen=True, eq=False)
class Body:
    """The SUN or the MOON. `flux` (cm⁻² s⁻¹) is that in each Gaussian of the PSF's widths.

    `cycle`, on MET, scales it with the Sun's activity, and `variability` is the fractional scatter.
    """

    name: str
    flux: Array
    cycle: Table = field(metadata=_NO_ENERGY)
    variability: float

    def track(self, pointing: Pointing) -> Array:
        """Return its J2000 unit vector, as the spacecraft sees it, with shape (time samples, 3)."""
        if self.name == "SUN":
            return sun_direction(pointing.time)
        return moon_direction(pointing.time, pointing.zenith * pointing.radius[:, None])

    def brightness(self, time: Array) -> Array:
        """Return the factor on its `flux` at each MET."""
        return self.cycle.at(time)[:, 0]

    @property
    def dwell(self) -> float:
        """The time, in seconds, in which it moves about 10° across the sky."""
        return 86400 * (10 if self.name == "SUN" else 0.75)


@dataclass(frozen=True, eq=False)
class Sky:
    """Celestial emission, in photons cm⁻² s⁻¹ sr⁻¹ per bin.

    The diffuse part is a sum of `planes` on Galactic (b, l) with `weights` (plane, energy).
    `blurs` says by how many degrees each plane is a smoothed copy of the first, or is 0.
    Those planes, the first and its copies, are multiplied by any `colour`: a sum of maps on (b, l) with
    `colour_weights` (map, energy), which gives each place its own spectrum.
    Sources have J2000 unit vectors and fluxes (source, energy), and are seen through the PSF.
    `source_variability` is each one's fractional scatter. Directions beyond the fluxes' number
    belong to `extended`, which has a flux (source, width, energy) in each of the PSF's Gaussians.
    `source_names` are the catalogue's, and empty in a model that was written without them, and
    `source_aliases` has each one's other names with ; between them. `source_sizes` is the σ in degrees
    of each, and is None if all are points.
    `coverage`, on (b, l), is 1 where data stand behind the diffuse part and 0 elsewhere.
    """

    planes: tuple[Table, ...] = field(metadata=_NO_ENERGY)
    blurs: Array = field(metadata=_NO_ENERGY)
    weights: Array
    source_directions: Array = field(metadata=_NO_ENERGY)
    source_flux: Array
    source_variability: Array = field(metadata=_NO_ENERGY)
    coverage: Table = field(metadata=_NO_ENERGY)
    bodies: tuple[Body, ...] = ()
    extended: Array | None = None
    source_names: tuple[str, ...] = ()
    source_aliases: tuple[str, ...] = ()
    source_sizes: Array | None = field(default=None, metadata=_NO_ENERGY)
    colour: Table | None = field(default=None, metadata=_NO_ENERGY)
    colour_weights: Array | None = None

    @property
    def is_coloured(self) -> Array:
        """Whether `colour` multiplies each plane."""
        return ((self.blurs > 0) | (np.arange(len(self.blurs)) == 0)) & (self.colour is not None)

    def sizes_of(self, numbers: Array) -> Array:
        """Return the σ (degrees) of these catalogued sources, which is 0 for a point."""
        return np.zeros(len(numbers)) if self.source_sizes is None else self.source_sizes[numbers]

    def with_sources(self, rows: Array | slice) -> Sky:
        """Return the sky with only these of the catalogued sources, unnamed, and no bodies."""
        return replace(
            self,
            source_directions=self.source_directions[: len(self.source_flux)][rows],
            source_flux=self.source_flux[rows],
            source_variability=self.source_variability[rows],
            bodies=(),
            extended=None,
            source_names=(),
            source_aliases=(),
            source_sizes=None if self.source_sizes is None else self.source_sizes[rows],
        )


@dataclass(frozen=True)
class Validity:
    """Where the model may be used (`zmax`), and where data stand behind it.

    `limb_error` is the fractional error of the limb component, on top of the model's own.
    `time` is the MET of the events that the particle rate was adjusted to, if they span only days.
    """

    zmax: float
    energy: Range
    mcilwain_l: Range
    max_rocking: float
    limb_error: float = 0.3
    provisional: bool = False
    time: Range = UNBOUNDED


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A background model for one pass, event class and event type.

    `limb` is a rate per steradian on (cos ζ, `limb_cos_theta`), times `limb_rate` and the dipole
    `limb_east_west`, both on L. If it `limb_follows_orbit`, cos ζ is less the `limb_lift`.
    `drift`, on MET, scales everything.
    `systematic` is a fractional error of everything, and `budget` holds further ones.
    `notes` say what the data constrained,
    and `history` how the model was made.
    """

    event_class: EventClass = field(metadata=_NO_ENERGY)
    irfs: str
    energy_edges: Array = field(metadata=_NO_ENERGY)
    isotropic: Isotropic
    response: Response
    sky: Sky
    limb: Table
    limb_rate: Table
    limb_east_west: Table
    drift: Table
    systematic: Array
    validity: Validity = field(metadata=_NO_ENERGY)
    method: str
    limb_follows_orbit: bool = True
    budget: tuple[Error, ...] = ()
    notes: tuple[str, ...] = ()
    history: tuple[str, ...] = ()
    name: str = ""

    def __repr__(self) -> str:
        return f"<Model: {self.describe()}, from {os.path.basename(self.name)}>"

    def describe(self) -> str:
        """Return one line that gives the model's class, energy bins and systematic error."""
        return (
            f"{self.event_class} model, {self.energy_bins.span} MeV in {len(self.energy_bins)} bins, "
            f"systematic error {self.typical_systematic:.1%}{', provisional' * self.validity.provisional}"
        )

    @cached_property
    def energy_bins(self) -> Bins:
        """The bins of measured energy (MeV) that every table's last dimension runs over."""
        return Bins.from_edges(self.energy_edges)

    @cached_property
    def typical_systematic(self) -> float:
        """The fractional error above 100 MeV of counts that are half isotropic and half steady sky."""
        band = Bins.from_edges(np.array([100.0, 1e9]))
        errors = [e for e in self.errors() if not e.is_per_l]
        sigmas = self.in_channels(np.array([e.sigma for e in errors]), band)[:, 0]
        return float(np.linalg.norm(sigmas * [e.applies[:2].mean() for e in errors]))

    def errors(self) -> list[Error]:
        """Return every entry of the error budget, except the variability of sources."""
        limb = np.full(len(self.systematic), self.validity.limb_error)
        return [Error("all", "TOTAL", self.systematic), Error("limb", "LIMB", limb), *self.budget]

    def in_channels(self, fractions: Array, channels: Bins) -> Array:
        """Return `fractions` of shape (..., energy bin) as fractions of shape (..., channel).

        Each is the mean over the channel's bins, weighted by the isotropic component's rate.
        """
        edges = np.log(self.energy_edges)
        size = len(self.systematic)
        rate = self.isotropic.rate.values.mean(axis=0, dtype=float) + 1e-30
        inside = channels.clipped(self.energy_bins.span)
        low, high = (
            np.interp(np.log(ends), edges, np.arange(size + 1))[:, None]
            for ends in (inside.low, inside.high)
        )
        weights = (
            np.clip(high - np.arange(size), 0, 1) - np.clip(low - np.arange(size), 0, 1)
        ) * rate
        return ratio(fractions @ weights.T, weights.sum(axis=1))

    def without_sky(self) -> Model:
        """Return the model without its diffuse sky, sources and bodies.

        It is cheap to copy or send, and serves work that needs only the exposure.
        """
        sky = self.sky.with_sources(slice(0))
        return replace(
            self,
            sky=replace(
                sky,
                planes=(),
                blurs=sky.blurs[:0],
                weights=sky.weights[:0],
                colour=None,
                colour_weights=None,
            ),
        )

    def restricted(self, bins: slice) -> Model:
        """Return the same model in only these consecutive energy bins."""

        def made() -> Model:
            part = map_energy(self, lambda values: np.ascontiguousarray(values[..., bins]))
            return replace(part, energy_edges=self.energy_edges[bins.start : bins.stop + 1])

        return remembered(self, (bins.start, bins.stop), made)


def map_energy(part: Any, change: Callable[[Array], Array]) -> Any:  # Any: it walks every type.
    """Return a model, or a part of one, with `change` applied to every array that runs over energy."""
    if isinstance(part, np.ndarray):
        return change(part)
    if isinstance(part, Table):
        return part.with_values(change(part.values))
    if isinstance(part, tuple) and all(map(is_dataclass, part)):
        return tuple(map_energy(item, change) for item in part)
    if not is_dataclass(part) or isinstance(part, type):
        return part
    names = [f.name for f in fields(part) if f.metadata.get("energy", True)]
    return replace(part, **{name: map_energy(getattr(part, name), change) for name in names})
